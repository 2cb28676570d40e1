"""What Save writes, what it leaves alone, and that no work is lost."""

import json
from dataclasses import replace

import openpyxl
import pytest
import shapely
from networks import deploy, plan_of
from PIL import Image

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.errors import InputError
from iwsn.plan.check import check_plan
from iwsn.site.instruments import Instrument
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.load import load_site
from iwsn.workflows.planning import prepare

pytestmark = pytest.mark.usefixtures("no_pictures")

SITE = """\
# Tank farm, as surveyed in May.
format = 1

[sensors]
file = "list.csv"   # from the instrument index

[rules]
sensor_range = 50   # tried with two boards

# The control room.
[[gateways]]
id = "G1"
x = 20
y = 20   # on the roof

# To be pulled down.
[[obstacles]]
name = "Shed"
line = [[100, 0], [100, 10]]
range_factor = 0.3

# Ask before climbing this one.
[[obstacles]]
name = "Stack"
circle = [90, 60, 3]

[instruments."TT-2"]   # the long probe
measurement = "ds18b20"
"""
TABLE = """\
# Revision C\r
Tag;Area;Easting (ft);Northing (ft);Service\r
TT-1;north;10,50;20,00;Inlet\r
# The next two share a bracket.\r
TT-2;north;100,00;30,00;"Outlet; hot"\r
TT-3;south;110,00;90,00;Drain\r
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "list.csv").write_bytes(TABLE.encode())
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


def places(site):
    return {p.id: pytest.approx((p.x, p.y), abs=0.01) for p in (*site.sensors, *site.gateways)}


def test_saving_with_no_change_leaves_the_files_as_they_are(open_editor, site):
    assert open_editor(site).save() == {}
    assert (site.read_text(), (site.parent / "list.csv").read_bytes()) == (SITE, TABLE.encode())


def test_only_what_was_edited_changes_and_every_comment_stays(open_editor, site):
    editor = open_editor(site)
    editor.edit("place", role="sensor", id="TT-3", figures=[120.25, 90])
    editor.edit("rename", role="sensor", id="TT-2", name="TT-20")
    editor.edit("remove", role="sensor", id="TT-1")
    editor.edit("tags", text="Tag\tService\n=A1+B2\t@Pump\n")
    editor.edit("add", role="sensor", at=[3.048, 6.096])
    editor.edit("move", role="gateway", id="G1", to=[30.48, 15.24])
    editor.edit("remove_shape", shape=0)
    editor.edit(
        "draw",
        kind="obstacles",
        form="line",
        corners=[[0, 91.44], [30.48, 91.44]],
        material="Brick",
    )
    editor.edit("set", key="sensor_range", value=200)
    editor.save()

    assert (site.parent / "list.csv").read_bytes().decode().split("\r\n") == [
        *TABLE.split("\r\n")[:2],
        "# The next two share a bracket.",
        'TT-20;north;100,00;30,00;"Outlet; hot"',
        "TT-3;south;120,25;90;Drain",
        "'=A1+B2;;10;20;'@Pump",
        "",
    ]
    text = site.read_text()
    assert [
        c for c in (line.partition("# ")[2] for line in SITE.splitlines()) if c not in text
    ] == []
    assert "sensor_range = 60.96   # tried with two boards" in text
    saved = load_site(site)
    assert places(saved) == editor.nodes
    assert [(o.name, o.range_factor) for o in saved.layout.obstacles] == [
        ("Stack", 0),
        ("Wall 1", 0.51),
    ]
    assert saved.instruments["TT-20"].measurement == "ds18b20"
    assert saved.settings_of("=A1+B2").description == "@Pump"
    assert not editor.state["unsaved"]


def test_undo_goes_back_past_a_save(open_editor, site):
    editor = open_editor(site)
    before = load_site(site)
    editor.edit("rename", role="sensor", id="TT-2", name="TT-20")
    editor.edit("remove_shape", shape=0)
    editor.edit("set", key="head_range", value=200)
    editor.save()
    for _ in range(3):
        editor.session.undo()
    editor.save()
    after = load_site(site)
    assert (after.sensors, after.instruments) == (before.sensors, before.instruments)
    assert after.rules == before.rules
    assert set(after.layout.obstacles) == set(before.layout.obstacles)


def test_the_command_line_plans_the_saved_folder_as_the_editor_left_it(open_editor, site, tmp_path):
    editor = open_editor(site)
    editor.plan()
    editor.shift("head", "H1", 0.61, 0)
    editor.edit("pin", role="head", id="H1", pinned=True)
    editor.save()
    saved = Deployment(tmp_path / "out").plan
    assert check_plan(saved) == []
    again = prepare(tmp_path / "out", tmp_path / "out", {}).solve()
    assert (again.heads, again.site.fixed_heads) == (saved.heads, (saved.points["H1"],))
    assert open_editor().state["pinned"] == ["H1"]


def test_a_workbook_is_never_written_over(open_editor, tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ("Tag", "x", "y", "Period", "Loop"),
        ("A", 0, 0, 30, "L-1"),
        ("B", 40, 30, 60, "L-2"),
    ]:
        book.active.append(row)
    book.save(path := tmp_path / "index.xlsx")
    content = path.read_bytes()
    editor = open_editor(path)
    editor.shift("sensor", "B", 5, 0)
    editor.save()
    assert path.read_bytes() == content
    rows = (tmp_path / "out/sensors.csv").read_text("utf-8-sig").splitlines()
    assert rows[-3:] == ["id,x (m),y (m),Period,Loop", "A,0,0,30,L-1", "B,45,30,60,L-2"]
    assert open_editor(path).nodes["B"] == (45, 30)


def test_a_site_in_degrees_stays_in_degrees(open_editor, tmp_path):
    (path := tmp_path / "wells.csv").write_text("id,lat,lon\nA,51.5,-0.1\nB,51.5004,-0.1003\n")
    editor = open_editor(path)
    editor.edit("place", role="sensor", id="B", figures=[-0.1005, 51.5002])
    editor.edit("draw", kind="keep_out", form="polygon", corners=[[50, 50], [60, 50], [60, 60]])
    editor.plan()
    editor.save()
    saved = load_site(tmp_path / "out/site.toml")
    assert (saved.sensors[1].lon, saved.sensors[1].lat) == (-0.1005, 51.5002)
    assert saved.layout.keep_out[0].shape.area == pytest.approx(50, abs=0.1)
    assert path.read_text().endswith("B,51.5004,-0.1003\n")


def drawing_of(path, sensors):
    import ezdxf

    document = ezdxf.new(units=4)  # millimetres
    space = document.modelspace()
    for x, y in sensors:
        space.add_point((x * 1000, y * 1000), dxfattribs={"layer": "SENSORS"})
    space.add_line((20_000, -50_000), (20_000, -30_000), dxfattribs={"layer": "OBSTACLES"})
    space.add_line((-9000, -9000), (90_000, -9000), dxfattribs={"layer": "ROADS"})
    document.saveas(path)
    return path


@pytest.mark.parametrize("sensors", [[(0, 0), (40, 30)], []])
def test_a_drawing_keeps_its_layers_and_is_not_written(open_editor, tmp_path, sensors):
    path = drawing_of(tmp_path / "plant.dxf", sensors)
    content = path.read_bytes()
    editor = open_editor(path)
    assert len(editor.nodes) == len(sensors)
    assert editor.session.backdrop()["drawing"]["lines"]
    for place in ([10, 10], [30, 5]):
        editor.edit("add", role="sensor", at=place)
    editor.edit(
        "draw", kind="obstacles", form="circle", corners=[[70, 0], [72, 0]], material="Steel"
    )
    editor.save()
    saved = load_site(tmp_path / "out/site.toml")
    assert places(saved) == editor.nodes
    assert (len(saved.layout.obstacles), bool(saved.drawing)) == (2, True)
    assert path.read_bytes() == content


def test_a_folder_that_has_only_its_plan_gets_files_of_its_own(open_editor, tmp_path):
    yard = shapely.box(200, 0, 260, 60).difference(shapely.box(220, 20, 240, 40))
    wall = Obstacle("Wall", shapely.LineString([(0, 90), (50, 90)]), 0.4)
    plan = plan_of(radio="xbee", period=30)
    instruments = {"A1": Instrument(measurement="ds18b20", period=60, description="Inlet")}
    site = replace(
        plan.site, layout=Layout(None, (Zone("Yard", yard),), (wall,)), instruments=instruments
    )
    deploy(tmp_path / "out", replace(plan, site=site))
    open_editor().save()
    saved = load_site(tmp_path / "out/site.toml")
    assert (saved.sensors, saved.network, saved.instruments) == (
        site.sensors,
        site.network,
        instruments,
    )
    assert saved.layout.keep_out[0].shape.equals(yard)
    assert Deployment(tmp_path / "out").plan.choices == plan.choices


def test_a_plan_with_a_fault_is_not_saved(open_editor, tmp_path):
    folder = deploy(tmp_path / "out").path
    before = (folder / "plan.json").read_bytes()
    editor = open_editor()
    editor.shift("head", "H3", 60, 0)
    assert {fault["rule"] for fault in editor.state["faults"]} >= {"out of range"}
    with pytest.raises(InputError, match="Nothing was saved"):
        editor.save()
    assert sorted(path.name for path in folder.iterdir()) == [".editor", "plan.json"]
    assert (folder / "plan.json").read_bytes() == before


def test_a_flashed_folder_first_lists_what_becomes_stale(open_editor, tmp_path):
    folder = deploy(tmp_path / "out").path
    Deployment(folder).book  # noqa: B018
    with changing_inventory(folder) as boards:
        boards["mac"] = BoardRecord("H1", "stamp")
    editor = open_editor()
    editor.edit("set", key="period", value=5)
    editor.shift("head", "H4", 0, -4)
    assert editor.state["work"]["headline"].startswith("Move H4. Update G1")
    listed = dict(editor.save()["consequences"])
    assert listed["Nodes to update"].startswith("11: G1, H1")
    assert Deployment(folder).plan.site.network.period == 0.5
    assert editor.save(confirmed=True) == {}
    assert Deployment(folder).plan.site.network.period == 5
    assert "Move H4" in (folder / "install.html").read_text()


def test_a_file_that_changed_meanwhile_is_noticed_and_taken_in(open_editor, site):
    editor = open_editor(site)
    editor.edit("describe", role="sensor", id="TT-1", text="Mine")
    editor.edit("remove_shape", shape=1)
    theirs = TABLE.replace("10,50", "50,00") + "TT-4;south;60,00;60,00;New\r\n"
    (site.parent / "list.csv").write_bytes(theirs.encode())
    site.write_text(SITE.replace("# To be", "[[obstacles]]\nline = [[0, 99], [9, 99]]\n# To be"))
    assert sorted(editor.save()["changedFiles"]) == ["list.csv", "site.toml"]
    assert (site.parent / "list.csv").read_bytes() == theirs.encode()
    editor.session.take_in_changes()
    assert editor.save() == {}
    saved = load_site(site)
    assert (saved.sensors[0].x, saved.settings_of("TT-1").description) == (15.24, "Mine")
    assert saved.sensors[-1].id == "TT-4"
    assert [each.name for each in saved.layout.obstacles] == ["obstacle 1", "Shed"]


def test_unsaved_work_is_there_next_time_and_in_no_other_file(open_editor, site, tmp_path):
    open_editor(site).shift("sensor", "TT-1", 7, 0)
    assert [path.name for path in (tmp_path / "out").iterdir()] == [".editor"]
    assert open_editor().nodes["TT-1"][0] == pytest.approx(10.2, abs=0.01)
    with pytest.raises(InputError, match="has an unsaved draft"):
        open_editor(tmp_path / "list.csv")
    assert open_editor(site, discard=True).nodes["TT-1"][0] == 3.2


def test_a_damaged_draft_is_named(open_editor, site, tmp_path):
    open_editor(site).shift("sensor", "TT-1", 7, 0)
    path = tmp_path / "out/.editor/draft.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"draft": {"nodes": [[1]]}}))
    with pytest.raises(InputError, match="--discard"):
        open_editor()


def test_a_page_of_a_pdf_is_scaled_in_feet(open_editor, tmp_path):
    pages = [Image.new("RGB", size, "white") for size in ((100, 100), (200, 100))]
    pages[0].save(path := tmp_path / "plot plan.pdf", save_all=True, append_images=pages[1:])
    with pytest.raises(InputError, match="has 2 pages"):
        open_editor(path, page=3)
    editor = open_editor(path, page=2)
    editor.edit("add", role="sensor", at=[100, 50])
    with pytest.raises(InputError, match="no scale"):
        editor.save()
    editor.edit("scale", **{"from": [0, 0], "to": [200, 0]}, length=1000, unit="ft", together=True)
    editor.save()
    assert (tmp_path / "out/sensors.csv").read_text("utf-8-sig") == "id,x (ft),y (ft)\nS1,500,250\n"
    assert load_site(tmp_path / "out/site.toml").floor_plan.bounds == (0, 0, 304.8, 152.4)
    assert not open_editor(path, page=2).state["unsaved"]


def test_a_head_takes_a_mounting_point_and_the_points_are_saved(open_editor, tmp_path):
    deploy(tmp_path / "out")
    editor = open_editor()
    for place in [(40, 20), (40, -20), (120, 20), (118, -22)]:
        editor.edit("add", role="mount", at=list(place))
    assert [(f["node"], f["rule"]) for f in editor.state["faults"]] == [
        ("H4", "not on a mounting point")
    ]
    editor.edit("move", role="head", id="H4", to=[119, -21], snap=3)
    editor.save()
    assert Deployment(tmp_path / "out").plan.mount_of("H4") == "M4"


@pytest.mark.parametrize(
    ("name", "details", "reason"),
    [
        ("rename", {"role": "sensor", "id": "TT-1", "name": "G1"}, "named G1 already"),
        ("rename", {"role": "sensor", "id": "TT-1", "name": " "}, "Give a name"),
        ("move", {"role": "sensor", "id": "TT-1", "to": [1e9, 0]}, "no place on Earth"),
        ("move", {"role": "head", "id": "H9", "to": [0, 0]}, "no head H9"),
        ("set", {"key": "sensor_range", "value": -1}, "sensor_range"),
        ("draw", {"kind": "keep_out", "form": "polygon", "corners": [[0, 0]] * 3}, "no size"),
        ("remove_shape", {"shape": 7}, "shape"),
        ("remove", {"role": "sensor", "id": "TT-1", "revision": 99}, "Another window"),
    ],
)
def test_a_bad_edit_is_explained_and_changes_nothing(open_editor, site, name, details, reason):
    editor = open_editor(site)
    with pytest.raises(InputError, match=reason):
        editor.edit(name, **details)
    assert not editor.state["unsaved"]

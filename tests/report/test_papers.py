"""The install sheet and the exports: the user's own coordinates, the parts, and the work to do."""

import csv
import re
from dataclasses import replace
from html import unescape

import pytest
from networks import HEADS, SENSORS, plan_of
from sites import table_of

from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.plan.plan_json import plan_to_json, read_plan
from iwsn.plan.summary import summary, whereabouts
from iwsn.report.exports import heads_csv
from iwsn.report.install_sheet import install_sheet, nodes_csv, parts_csv
from iwsn.report.mounted import MOUNTED_FILE, Mounted
from iwsn.report.report import report_page
from iwsn.report.work import headline, work_to_do
from iwsn.site.load import load_site
from iwsn.site.model import Point
from iwsn.site.readers.tables.links import read_links


def rows_of(text):
    return list(csv.DictReader(text.removeprefix("\ufeff").splitlines()))


def text_of(page):
    return unescape(re.sub(r"<[^>]+>", " ", page.partition("</head>")[2].partition("<script")[0]))


def plan_for(tmp_path, table, **flags):
    """One sensor from the table with a head 10 m east of it, as read back from plan.json."""
    (tmp_path / "sensors.csv").write_text(table)
    site = load_site(tmp_path / "sensors.csv", **flags)
    sensor = site.sensors[0]
    head = Point("H1", sensor.x + 10, sensor.y, sensor.z)
    choices = {"H1": ("H1",), **{each.id: ("H1",) for each in site.sensors}}
    plan = replace(plan_of(), site=site, heads=(head,), choices=choices)
    (tmp_path / "plan.json").write_text(plan_to_json(plan))
    return read_plan(tmp_path / "plan.json")


def test_a_site_in_feet_is_given_in_feet(tmp_path):
    table = "tag,x (ft),y (ft),z (ft),Description\nTT-1,1026,-2039,12,=Boiler\nTT-2,900,-2000,12,\n"
    plan = plan_for(tmp_path, table)
    assert whereabouts(plan, "TT-1") == "x 1026 ft, y -2039 ft, z 12 ft"
    assert re.search(r"TT-1 +=Boiler +1026 +-2039 +12 ", text_of(install_sheet(plan)))
    sensor = rows_of(nodes_csv(plan))[1]
    assert [sensor[key] for key in ("description", "x (ft)", "y (ft)")] == [
        "'=Boiler",
        "1026",
        "-2039",
    ]
    (head,) = rows_of(heads_csv(plan))
    assert (float(head["x"]), head["x (ft)"]) == (pytest.approx(322.7248), "1058.81")


@pytest.mark.parametrize(
    ("table", "crs", "heading", "expected"),
    [
        ("id,x,y\nA,530000,180000\nB,530040,180030\n", "EPSG:27700", "x (m)", 530010),
        ("id,x,y\nA,3114000,10070000\nB,3114100,10070100\n", "EPSG:2277", "x (US ft)", 3114032.81),
        ("id,lat,lon\nA,31,-100.3333333\nB,31.0004,-100.3332\n", "EPSG:2277", "x (US ft)", 2296616),
    ],
)
def test_every_node_is_on_the_grid_that_was_given(tmp_path, table, crs, heading, expected):
    head, *sensors = rows_of(nodes_csv(plan_for(tmp_path, table, crs=crs)))
    assert float(head[heading]) == pytest.approx(expected, abs=0.2)
    assert all(row[heading] and row["lat"] and row["lon"] for row in (head, *sensors))


def test_a_site_in_degrees_shows_no_metres_of_the_planner(tmp_path):
    plan = plan_for(tmp_path, "id,lat,lon\nA,51.5,-0.1\nB,51.5004,-0.1003\n")
    assert whereabouts(plan, "A") == "lat 51.5000000, lon -0.1000000"


def test_the_parts_are_counted_with_spares():
    plan = plan_of(radio="xbee")
    parts = {row["part"]: row for row in rows_of(parts_csv(plan))}
    boards = len(plan.points)
    assert [int(parts["ESP32 board"][key]) for key in ("quantity", "spares", "total")] == [
        boards,
        -(-boards // 10),
        boards + -(-boards // 10),
    ]
    assert parts["XBee module, with its antenna"]["quantity"] == str(boards)
    assert "XBee" not in parts_csv(plan_of())


class Network:
    """A folder whose boards have been flashed, with no more in it than the papers read."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "plan.json").write_text(plan_to_json(plan_of()))
        self.flash(plan_of().points, "first")

    def flash(self, nodes, stamp):
        with changing_inventory(self.folder) as boards:
            boards |= {f"mac of {node}": BoardRecord(node, stamp) for node in nodes}

    def plan_again(self, plan):
        mounted = Mounted.in_folder(self.folder, plan)
        (self.folder / MOUNTED_FILE).write_text(mounted.to_json())
        (self.folder / "plan.json").write_text(plan_to_json(plan))
        return work_to_do(mounted, plan)


def test_the_work_to_do_outlasts_further_plans_until_it_is_done(tmp_path):
    network = Network(tmp_path)
    heads = HEADS | {"H3": (124, 23, "H1", "H2"), "H6": (30, 30, "G1", "H1")}
    changed = plan_of(heads, SENSORS | {"A1": (*SENSORS["A1"][:2], "H6", "H2")})
    tasks = network.plan_again(changed)
    assert headline(tasks) == "Mount H6. Move H3. Update A1."
    assert [task.what for task in tasks] == [
        "at x 30, y 30",
        "by 5 m, from x 120, y 20 to x 124, y 23",
        "working from H1 to H6",
    ]
    for page in (install_sheet(changed, None, tasks), report_page(changed, None, tasks)):
        assert 0 < text_of(page).index("Mount H6") < text_of(page).index("Sensors")

    assert network.plan_again(changed) == tasks
    network.flash(["A1"], "second")
    assert headline(network.plan_again(changed)) == "Mount H6. Move H3."
    network.flash(["H6"], "second")
    assert network.plan_again(changed) == []


def test_an_update_names_the_link_that_the_survey_found_bad(tmp_path):
    plan = plan_of(sensors=SENSORS | {"A1": (*SENSORS["A1"][:2], "H2", "H3")})
    survey = replace(table_of({("A1", "H1"): (0.4, -88.0)}), simulated=True)
    plan = replace(plan, site=replace(plan.site, links=(survey,), former_heads=plan.heads[:1]))
    (task,) = Network(tmp_path).plan_again(plan)
    assert task.why == "In the simulated survey, A1 to H1 delivers 40% at -88 dBm."


def test_simulated_links_say_so_in_the_next_plan_and_its_papers(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,delivery,rssi,simulated\nA1,H1,1,-60,yes\n")
    notes, plan = [], plan_of()
    table = read_links(tmp_path / "links.csv", notes.append)
    assert "is simulated" in notes[-1]
    plan = replace(plan, site=replace(plan.site, links=(table,), former_heads=plan.heads[:1]))
    (tmp_path / "plan.json").write_text(plan_to_json(plan))
    plan = read_plan(tmp_path / "plan.json")
    assert dict(summary(plan))["Links"].startswith("1 simulated")
    for page in (report_page(plan), install_sheet(plan)):
        assert "The link figures from links.csv are simulated" in text_of(page)
        assert "Measured" not in text_of(page)

"""The deployment folder: what is in it, editing it, and planning into it again."""

import csv
import json
import stat
import subprocess
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from networks import SENSORS, deploy, plan_of
from sites import open_field, quick_plan

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.errors import InputError, IwsnError
from iwsn.placement.options import Listener
from iwsn.site.layout import Layout, Zone
from iwsn.site.load import load_site
from iwsn.site.model import Point
from iwsn.workflows import save
from iwsn.workflows.changes import Changes
from iwsn.workflows.save import save_plan

DEMO = Path(save.__file__).parents[1] / "demo_site/site.toml"
AWKWARD = ("=1+1", "<b>x</b>", "../a", "Δp-7", "$x^2$", "</script>", "\x1b[2J", "con", "CON")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def mark_flashed(deployment):
    with changing_inventory(deployment.path) as boards:
        for n, node in enumerate(deployment.plan.roles):
            boards[f"aa:{n}"] = BoardRecord(node, deployment.release(node).stamp)


def edit(path, change):
    data = json.loads(path.read_text(encoding="utf-8"))
    change(data)
    path.write_text(json.dumps(data))


@pytest.mark.slow
def test_a_saved_plan_opens_whole(tmp_path):
    plan = quick_plan(load_site(DEMO, radio="xbee", max_hops=3, origin={"lat": 50, "lon": 8}))
    opened = Deployment(save_plan(plan, tmp_path).path).plan
    assert replace(opened, search={}) == replace(plan, search={})
    config = json.loads((tmp_path / "nodes/FT-101.json").read_text())
    assert (config["working"], *config["redundant"]) == plan.choices["FT-101"]
    assert (config["role"], config["period"], config["radio"]["pan_id"]) == ("sensor", 1, 0x1A5E)
    assert json.loads((tmp_path / "nodes/H1.json").read_text())["max_load"] == 7


@pytest.mark.slow
def test_the_key_is_private_and_nowhere_else(tmp_path):
    deployment = save_plan(plan_of(), tmp_path / "a")
    key = deployment.path / "secret.key"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    secret = json.loads(key.read_text())["key"].encode()
    assert [path for path, data in contents(deployment.path).items() if secret in data] == [key]
    assert deployment.keyring.link_key != save_plan(plan_of(), tmp_path / "b").keyring.link_key
    subprocess.run(["git", "init", "-q", tmp_path], check=True)
    listed = subprocess.check_output(
        ["git", "-C", tmp_path, "status", "--porcelain", "-uall"], text=True
    )
    assert "plan.json" in listed
    assert "secret.key" not in listed


@pytest.mark.slow
def test_a_lost_key_is_not_replaced_behind_the_boards_backs(tmp_path):
    mark_flashed(deploy(tmp_path))
    (tmp_path / "secret.key").unlink()
    save_plan(plan_of(), tmp_path)
    with pytest.raises(InputError, match=r"secret\.key is missing"):
        Deployment(tmp_path).release("H1")


@pytest.mark.slow
@pytest.mark.parametrize("failure", [KeyboardInterrupt, OSError])
def test_a_failed_save_leaves_the_old_deployment_whole(tmp_path, monkeypatch, failure):
    save_plan(plan_of(), tmp_path)
    before = contents(tmp_path)

    def fail(config):
        raise failure

    monkeypatch.setattr("iwsn.report.documents.config_text", fail)
    with pytest.raises((failure, InputError)):
        save_plan(plan_of(period=7), tmp_path)
    assert contents(tmp_path) == before


def test_neither_a_faulty_plan_nor_a_strangers_folder_is_written(tmp_path):
    with pytest.raises(IwsnError, match="fails the check"):
        save_plan(plan_of(sensors={"A1": (999, 0, "H1", "H2")}), tmp_path)
    (tmp_path / "heads.csv").write_text("mine")
    with pytest.raises(InputError, match=r"holds heads\.csv"):
        save_plan(plan_of(), tmp_path)
    assert list(contents(tmp_path).values()) == [b"mine"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda plan: plan.update(format=2), "Upgrade iwsn"),
        (lambda plan: plan["heads"][0].update(x="40"), "heads H1: x is '40'"),
        (lambda plan: plan["heads"][0].update(x=float("nan")), "heads H1: x is nan"),
        (lambda plan: plan["sensors"][0].update(redundant="H2"), "sensors A1: redundant is 'H2'"),
        (lambda plan: plan["sensors"][0].update(id="H1"), "more than one node is named H1"),
        (lambda plan: plan["rules"].pop("max_load"), "max_load is missing"),
        (lambda plan: plan["rules"].update(max_lod=3), "Did you mean 'max_load'"),
        (lambda plan: plan.update(sensors=[]), "0 sensors"),
    ],
)
def test_a_bad_edit_is_named(tmp_path, change, message):
    edit(deploy(tmp_path).path / "plan.json", change)
    with pytest.raises(InputError, match=f"plan.json.*{message}"):
        Deployment(tmp_path)


def test_check_judges_an_edited_plan(iwsn, tmp_path):
    path = deploy(tmp_path).path / "plan.json"
    edit(path, lambda plan: [plan.pop(key) for key in ("network", "site", "search", "lower_bound")])
    assert "passed" in iwsn("check", tmp_path).stdout
    edit(path, lambda plan: plan["heads"][2].update(x=160))
    assert "H3: out of range: H1 is 120.00 m away" in iwsn("check", tmp_path, status=1).stdout


def test_an_edit_to_the_plan_or_to_a_config_reaches_the_board(tmp_path):
    save_plan(plan_of(), tmp_path)
    edit(tmp_path / "plan.json", lambda plan: plan["sensors"][0].update(redundant=["H3"]))
    edit(tmp_path / "nodes/A2.json", lambda config: config.update(redundant=["H4"]))
    deployment = Deployment(tmp_path)
    assert [deployment.board_config(node)["redundant"] for node in ("A1", "A2")] == [["H3"], ["H4"]]
    edit(tmp_path / "nodes/A2.json", lambda config: config.update(period=0))
    with pytest.raises(InputError, match=r"A2\.json: period is 0"):
        deployment.board_config("A2")


def test_status_follows_plan_and_measurement(tmp_path):
    assert set(deploy(tmp_path / "d").status().values()) == {"unflashed"}
    mark_flashed(Deployment(tmp_path / "d"))
    deployment = deploy(
        tmp_path / "d",
        plan_of(sensors=SENSORS | {"A1": (40, -9, "H2", "H1"), "N": (41, 9, "H1", "H2")}),
    )
    (tmp_path / "probe.py").write_text("def read():\n    return 1\n")
    deployment.set_measurement(tmp_path / "probe.py", ["B1"])
    differing = {node: state for node, state in deployment.status().items() if state != "current"}
    assert differing == {"A1": "stale", "B1": "stale", "N": "unflashed"}


@pytest.mark.parametrize(
    ("source", "message"),
    [("def measure(): pass", "defines no read"), ("def read(:", "not Python")],
)
def test_a_bad_measurement_is_refused_on_the_host(tmp_path, source, message):
    (tmp_path / "probe.py").write_text(source)
    with pytest.raises(InputError, match=message):
        deploy(tmp_path / "d").set_measurement(tmp_path / "probe.py")


def test_awkward_tags_stay_text_in_every_file(iwsn, tmp_path):
    with (tmp_path / "s.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(
            [("id", "lat", "lon"), *((tag, 50 + n / 1e4, 8) for n, tag in enumerate(AWKWARD))]
        )
    fixed = '[[fixed_heads]]\nid = "=H<i>"\nlat = 50.0004\nlon = 8.0001'
    (tmp_path / "site.toml").write_text(f'sensors.file = "s.csv"\n{fixed}')
    iwsn("plan", "site.toml", "-o", "d/out", "--iterations", 50_000, cwd=tmp_path)
    out = tmp_path / "d/out"
    assert [path.name for path in (tmp_path / "d").iterdir()] == ["out"]
    stems = {
        path.name.lower(): json.loads(path.read_text(encoding="utf-8"))["id"]
        for path in (out / "nodes").iterdir()
    }
    assert set(AWKWARD) <= set(stems.values())
    drawn = {text.text for text in ElementTree.parse(out / "map.svg").iterfind(".//{*}text")}
    assert {"<b>x</b>", "$x^2$", "Δp-7", "\\x1b[2J"} <= drawn
    assert (out / "heads.csv").read_text(encoding="utf-8-sig").splitlines()[1].startswith("'=H<i>,")
    assert ElementTree.parse(out / "heads.kml").findtext(".//{*}Placemark/{*}name") == "=H<i>"
    first = json.loads((out / "heads.geojson").read_text(encoding="utf-8"))["features"][0]
    assert (first["properties"]["id"], first["geometry"]["coordinates"]) == (
        "=H<i>",
        [8.0001, 50.0004],
    )
    listed = iwsn("status", out).stdout
    assert "\x1b" not in listed
    assert "<b>x</b>" in listed


def test_planning_again_keeps_what_is_installed(iwsn, tmp_path):
    site = open_field(np.random.default_rng(0))
    out = tmp_path / "out"
    table = "id,x,y\n" + "".join(f"{s.id},{s.x},{s.y}\n" for s in site.sensors)
    old = save_plan(quick_plan(site), out)
    mark_flashed(old)
    (tmp_path / "s.csv").write_text(table + "N1,100,101\nN2,330,100\n")
    flags = ("plan", tmp_path / "s.csv", "-o", out, "--iterations", 300_000)
    shown = iwsn(*flags).stdout
    new = Deployment(out)
    changes = Changes.between(old.plan, new.plan)
    assert new.plan.heads[: len(old.plan.heads)] == old.plan.heads
    assert (new.keyring.link_key, new.plan.site.gateways) == (old.keyring.link_key, site.gateways)
    assert old.book.addresses.items() <= new.book.addresses.items()
    assert [
        node for node, state in new.status().items() if state == "stale"
    ] == changes.nodes_to_reflash
    assert len(changes.nodes_to_reflash) <= 6
    assert shown.count("Head to add") == len(changes.heads_to_add) >= 2
    iwsn(*flags, "--fresh")
    assert Deployment(out).plan.site.fixed_heads == ()


def test_planning_again_with_no_change_changes_nothing():
    site = open_field(np.random.default_rng(1))
    old = quick_plan(site)
    assert Changes.between(old, quick_plan(site, installed=old, seed=9)) == Changes([], [], [], [])


def test_a_head_in_a_new_keep_out_area_goes_and_its_name_with_it():
    site = open_field(np.random.default_rng(1))
    notes = []
    old = quick_plan(site)
    zone = Zone("new road", shapely.Point(old.heads[-1].x, old.heads[-1].y).buffer(3))
    new = quick_plan(
        replace(site, layout=Layout(keep_out=(zone,))),
        installed=old,
        listener=Listener(notes.append),
    )
    assert Changes.between(old, new).nodes_to_remove == [old.heads[-1].id]
    assert notes == [f"{old.heads[-1].id} has to go: it is in keep-out area 'new road'."]
    with pytest.raises(InputError, match="H1 is the name of an installed head"):
        quick_plan(replace(site, sensors=(*site.sensors, Point("H1", 1, 1))), installed=old)

"""Planning on measured links, and mending an installed plan from a survey."""

import json
from dataclasses import replace

import numpy as np
import pytest
from sites import quick_plan, scatter, shadowed, site_of, table_of

from iwsn.errors import NoPlanError
from iwsn.plan.check import check_plan
from iwsn.plan.link_faults import bad_links
from iwsn.plan.plan_json import plan_to_json, read_plan
from iwsn.radio.links import Links
from iwsn.site.load import load_site
from iwsn.site.model import Point, Rules


def building(seed=0):
    random = np.random.default_rng(seed)
    mounts = tuple(Point(f"M{n}", *xy) for n, xy in enumerate(scatter(random, 50, 80).tolist()))
    site = site_of(scatter(random, 30, 80), [(40, 40)], Rules(35, 45), mounts=mounts)
    return site, shadowed((*site.sensors, *site.gateways, *mounts), exponent=3.2, sd=5)


def survey(plan, air, changes=None):
    heard = Links(plan.site, plan.heads, [air]).signals()
    signals = {(a, b): signal[:2] for a, row in heard.items() for b, signal in row.items()}
    for (a, b), signal in (changes or {}).items():
        signals[a, b] = signals[b, a] = signal
    return table_of(signals)


def changed(old, new):
    return [node for node, choices in old.choices.items() if new.choices[node] != choices]


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["nearest", "balanced"])
def test_only_good_links_are_used_and_the_file_stands_alone(tmp_path, assignment):
    site, air = building()
    plan = quick_plan(replace(site, links=(air,)), assignment=assignment)
    dbm = {(row.sender, row.receiver): row.rssi or -200 for row in air.rows}
    name = {head.id: plan.mount_names[head.x, head.y, 0] for head in plan.heads}
    assert min(dbm[name.get(a, a), name.get(b, b)] for a, b in plan.planned_links) >= -80
    for sensor in site.sensors if assignment == "nearest" else ():
        best = sorted((dbm[sensor.id, mount] for mount in name.values()), reverse=True)
        assert [dbm[sensor.id, name[head]] for head in plan.choices[sensor.id]] == best[:2]

    path, record = tmp_path / "plan.json", json.loads(plan_to_json(plan))
    path.write_text(json.dumps(record))
    assert check_plan(read_plan(path)) == []
    record["rules"]["min_rssi"] = -60
    path.write_text(json.dumps(record))
    assert "bad link" in {fault.rule for fault in check_plan(read_plan(path))}


@pytest.mark.slow
def test_no_plan_names_the_sensor_and_the_threshold_that_would_do():
    site, air = building()
    faint = [
        replace(row, rssi=-86.5) if "S7" in (row.sender, row.receiver) and row.rssi else row
        for row in air.rows
    ]
    with pytest.raises(NoPlanError, match="--min-rssi -87") as raised:
        quick_plan(replace(site, links=(replace(air, rows=tuple(faint)),)))
    assert raised.value.sensors == ("S7",)


@pytest.mark.slow
def test_a_plan_by_distance_is_mended_and_keeps_its_heads():
    site, air = building()
    first = plan = quick_plan(site)
    assert bad_links(plan, survey(plan, air))
    for _ in range(2):
        plan = quick_plan(replace(site, links=(survey(plan, air),)), installed=plan)
    assert bad_links(plan, survey(plan, air)) == []
    assert plan.heads[: len(first.heads)] == first.heads
    assert len(plan.heads) <= len(first.heads) + 4


@pytest.mark.slow
def test_a_hovering_link_is_left_once_and_not_taken_up_again():
    site, _ = building()
    site = replace(site, rules=Rules(200, 200, max_load=9))
    air = shadowed((*site.sensors, *site.gateways, *site.mounts), exponent=1, sd=0)
    plans = [quick_plan(site, assignment="balanced")]
    link = ("S1", plans[0].choices["S1"][1])
    for delivery in (0.91, 0.88, 0.92):
        table = survey(plans[-1], air, {link: (delivery, -50)})
        plans.append(quick_plan(replace(site, links=(table,)), installed=plans[-1]))
    assert list(map(changed, plans, plans[1:])) == [[], ["S1"], []]
    assert plans[-1].heads == plans[0].heads
    assert not plans[-1].links.judge([link]).good[0]


@pytest.mark.slow
def test_a_few_more_sensors_change_few_nodes_under_balanced():
    places = scatter(np.random.default_rng(0), 105, 250)
    old = quick_plan(site_of(places[:100], [(125, 125)]), 200_000, assignment="balanced")
    new = quick_plan(site_of(places, [(125, 125)]), 300_000, installed=old)
    assert len(changed(old, new)) + 2 * (len(new.heads) - len(old.heads)) <= 12


def test_a_table_that_names_the_heads_keeps_them_with_no_board_flashed(iwsn, tmp_path):
    (tmp_path / "s.csv").write_text("id,x,y\nA,0,0\nB,30,5\nC,10,30\n")
    command = ("plan", "s.csv", "-o", "d", "--gateway", "15,15", "--iterations", 20_000)
    iwsn(*command, cwd=tmp_path)
    old = read_plan(tmp_path / "d/plan.json")
    bad = {"A", old.choices["A"][0]}
    pairs = [(a, b) for a in old.points for b in old.points if a != b]
    rows = "".join(f"{a},{b},{0.2 if {a, b} == bad else 1}\n" for a, b in pairs)
    (tmp_path / "d/links.csv").write_text(f"from,to,delivery\n{rows}")
    iwsn(*command, "--links", "d/links.csv", cwd=tmp_path)
    new = read_plan(tmp_path / "d/plan.json")
    assert (new.heads[:2], len(new.heads), check_plan(new)) == (old.heads, 3, [])
    assert old.choices["A"][0] not in new.choices["A"]


@pytest.mark.slow
def test_a_real_building(shared):
    folder = shared / "links/grenoble"
    site = load_site(
        folder / "sensors.csv",
        mounts=str(folder / "mounts.csv"),
        links=[str(folder / "channel-26.csv")],
        gateways=[(18.95, 14.43, -0.04)],
        min_rssi=-85,
    )
    assert len(quick_plan(site, 250_000, assignment="balanced").heads) <= 35

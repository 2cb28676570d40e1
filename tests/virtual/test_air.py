"""The air as a links table or shadowing makes it, and what a drill on it shows."""

import random
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from networks import HEADS, deploy, plan_of

from iwsn.errors import InputError
from iwsn.operations.drill import run_drills
from iwsn.site.model import Point
from iwsn.virtual.air import Air
from iwsn.virtual.simulator.simulator import Simulation


def table(tmp_path, deliveries):
    """Measures every pair of the places named, as perfect unless it is given."""
    names = sorted({name for pair in deliveries for name in pair})
    rows = [f"{a},{b},{deliveries.get((a, b), 1)},-70\n" for a, b in permutations(names, 2)]
    (tmp_path / "air.csv").write_text("from,to,delivery,rssi\n" + "".join(rows))
    return tmp_path / "air.csv"


def test_a_table_holds_for_each_direction_at_any_distance_and_the_plan_for_the_rest(tmp_path):
    air = Air(plan_of(), table(tmp_path, {("A1", "H4"): 0.4, ("H4", "A1"): 0}))
    assert (air.hearers["A1"]["H4"], "A1" in air.hearers["H4"]) == ((0.4, -70), False)
    assert (air.delivery("A1", "H1"), air.delivery("A2", "H4")) == (1, 0)


def test_a_head_takes_the_links_of_its_mounting_point(tmp_path):
    plan = plan_of()
    plan = replace(plan, site=replace(plan.site, mounts=(Point("pole", 40, 20),)))
    assert Air(plan, table(tmp_path, {("A1", "pole"): 0.3})).delivery("A1", "H1") == 0.3


def test_only_unicast_is_retried(tmp_path):
    air, rng = Air(plan_of(), table(tmp_path, {("A1", "H1"): 0.3})), random.Random(0)
    for unicast, share in ((False, 0.3), (True, 1 - 0.7**6)):
        arrived = [air.carry("A1", "H1", rng, unicast=unicast)[0] for _ in range(3000)]
        assert np.mean(arrived) == pytest.approx(share, abs=0.03)


def test_shadowing_has_its_spread_and_belongs_to_the_places():
    sensors = {f"S{n}": (20 + n % 10, n // 10, "H1", "H2") for n in range(100)}
    plan = plan_of(sensors=sensors)
    plain, air = Air(plan), Air(plan, shadowing_db=4, seed=1)
    pairs = [(s, h) for s in sensors for h in ("H1", "G1")]
    deviations = [air.hearers[a][b].rssi - plain.hearers[a][b].rssi for a, b in pairs]
    assert (np.mean(deviations), np.std(deviations)) == pytest.approx((0, 4), abs=0.7)
    fewer = Air(plan_of(sensors={"other": sensors["S7"]}), shadowing_db=4, seed=1)
    assert fewer.hearers["other"]["H1"] == air.hearers["S7"]["H1"] == air.hearers["H1"]["S7"]
    assert Air(plan, shadowing_db=4, seed=2).hearers != air.hearers


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shadowing_db": -1}, "Give 0 to 20"),
        ({"shadowing_db": float("nan")}, "Give 0 to 20"),
        ({"shadowing_db": 3, "table": "air.csv"}, "Give only one"),
        ({"table": "missing.csv"}, "missing.csv"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Air(plan_of(), **settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "reason"),
    [(("A1", "H2"), "A1 reached no gateway"), (("A1", "H1"), "not drilled")],
    ids=["backup", "working"],
)
def test_a_deaf_link_fails_the_drill_and_is_named(tmp_path, link, reason):
    deployment = deploy(tmp_path)
    air = Air(deployment.plan, table(tmp_path, {link[::-1]: 0, ("H1", "G1"): 0.8}))
    (verdict,) = run_drills(Simulation(deployment, air=air), ["H1"])
    assert reason in verdict.reasons[0]
    assert air.links_at_fault("H1") == [f"A1 -> {link[1]} (100% up, 0% down)"]
    assert air.links_at_fault("H4") == ["H1 -> G1 (80% up, 100% down)"]  # on D1's way round
    assert [Air(deployment.plan).links_at_fault(head) for head in HEADS] == [[]] * 4


def trace(tmp_path, *rows):
    lines = ["from,to,channel,time,delivery", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "trace.csv").write_text("\n".join(lines))
    return tmp_path / "trace.csv"


def test_a_row_holds_until_its_links_next_on_its_own_channel(tmp_path):
    rows = [("A1", "H1", 1, 1000, 0.9), ("H1", "A1", 1, 1000, 1), ("A1", "H1", 1, 1060, 0)]
    rows += [("A1", "H1", 6, 1030, 0.6), ("A1", "H2", 6, 1090, 0.4), ("A1", "H1", 1, 1120, 0.3)]
    air, seen = Air(plan_of(), trace(tmp_path, *rows)), []
    for elapsed in (0, 59, 60, 90, 120, 0):
        air.advance(elapsed)
        seen.append([air.delivery("A1", *end) for end in (("H1", 1), ("H1", 6), ("H2", 6))])
    first = [0.9, 0.6, 0]
    assert seen == [first, first, [0, 0.6, 0], [0, 0.6, 0.4], [0.3, 0.6, 0.4], first]
    assert not any(air.on(11).values())


def test_a_single_other_channel_is_used_with_a_warning_and_several_are_refused(tmp_path):
    rows, notes = [("A1", "H1", 26, 0, 0.5), ("H1", "A1", 26, 0, 1)], []
    assert Air(plan_of(), trace(tmp_path, *rows), note=notes.append).delivery("A1", "H1") == 0.5
    assert "802.15.4's channel 26" in notes[0]
    with pytest.raises(InputError, match="channels 11, 26"):
        Air(plan_of(), trace(tmp_path, *rows, ("A1", "H1", 11, 0, 1)))

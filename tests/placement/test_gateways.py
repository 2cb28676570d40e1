"""Proposed gateways, the loss of one, and choices that stand apart."""

from dataclasses import replace

import numpy as np
import pytest
from judge import Judged
from sites import far_clumps, open_field, pipeline, quick_plan, scatter, site_of

from iwsn.errors import InputError
from iwsn.placement.options import Listener
from iwsn.plan.check import check_plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.plan.summary import summary
from iwsn.radio.capacity import sensors_per_gateway
from iwsn.site.model import Point, Rules
from iwsn.site.network import NetworkSettings

rng = np.random.default_rng
SURVIVE = Rules(survive_gateway=True)


def judged(site, iterations=20_000, **options):
    return Judged(plan_to_json(quick_plan(site, iterations, **options)))


def test_traffic_decides_how_many_gateways_are_proposed():
    network, notes = NetworkSettings(radio="xbee", period=1), []
    each = sensors_per_gateway(network, Rules())
    clumps = [scatter(rng(n), each - 2, 120, (900 * n, 0)) for n in range(3)]
    plan = judged(site_of(np.vstack(clumps), network=network), listener=Listener(notes.append))
    assert sorted(plan.places[gateway][0] // 900 for gateway in plan.gateways) == [0, 1, 2]
    assert f"one carries about {each} sensors" in notes[0]


@pytest.mark.slow
def test_a_hop_limit_decides_it_too():
    site, notes = replace(pipeline(rng(0)), gateways=(), rules=Rules(max_hops=6)), []
    plan = judged(site, 100_000, listener=Listener(notes.append))
    assert len(plan.gateways) == 3
    assert max(map(plan.hops, plan.heads)) <= 6
    assert "limit of 6 hops" in notes[0]


def test_sensors_that_can_reach_no_gateway_get_their_own():
    mounts = tuple(Point(f"M{x}{y}", x, y) for x in (0, 10, 900, 910) for y in (0, 10))
    assert len(judged(site_of([(5, 5), (6, 6), (905, 5)], mounts=mounts)).gateways) == 2


def test_a_count_is_made_up_around_the_gateways_given():
    plan = judged(replace(far_clumps(rng(1)), rules=Rules(gateway_count=4)))
    assert (len(plan.gateways), max(map(plan.hops, plan.heads)) <= 2) == (4, True)


def test_a_gateway_links_no_more_heads_than_the_firmware_can():
    site = site_of(scatter(rng(0), 300, 300), [(150, 150)], Rules(50, 400, max_load=3))
    plan = judged(site, assignment="balanced")
    assert len(plan.heads) >= 150
    assert 100 < plan.heads_on("G1") <= 120


def test_the_plan_says_what_one_more_gateway_would_save():
    site = site_of([*scatter(rng(0), 8, 40), *scatter(rng(1), 8, 40, (1000, 0))], [(20, 20)])
    one, two = quick_plan(site), quick_plan(replace(site, rules=Rules(gateway_count=2)))
    saving, rows = one.search["another_gateway"], dict(summary(one))
    assert saving["heads_saved"] == pytest.approx(len(one.heads) - len(two.heads), abs=3)
    assert f"about {saving['heads_saved']} heads" in rows["One more gateway"]
    assert "single point of failure" in rows["Gateways"]

    useless = saving | {"heads_saved": 0, "mean_hops": [1.0, 1.0], "most_hops": [1, 1]}
    assert "One more gateway" not in dict(
        summary(replace(one, search={"another_gateway": useless}))
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "site",
    [
        site_of(scatter(rng(0), 40, 200), rules=SURVIVE),
        site_of(scatter(rng(1), 80, 400), [(0, 0), (400, 400)], SURVIVE),
        site_of(scatter(rng(2), 60, 400), [(0, 0), (400, 0), (200, 400)], SURVIVE),
        site_of(scatter(rng(3), 12, 60), [(30, 30), (280, 30)], SURVIVE),
        site_of(scatter(rng(4), 30, 150), [(0, 0), (700, 0)], replace(SURVIVE, head_spacing=20)),
    ],
)
def test_any_one_gateway_can_be_lost(site):
    plan = quick_plan(site)
    verdict = Judged(plan_to_json(plan))
    assert len(verdict.gateways) >= 2
    assert all(map(verdict.survives, verdict.gateways + verdict.heads))
    assert plan.route("S1", dead="G1")[-1] != "G1"
    assert quick_plan(site, 20_000, installed=plan).choices == plan.choices


@pytest.mark.slow
def test_an_installed_plan_is_made_to_survive_a_gateway():
    site = site_of(scatter(rng(1), 60, 350), [(0, 0), (350, 350)])
    old = quick_plan(site, 20_000)
    faults = check_plan(replace(old, site=replace(old.site, rules=SURVIVE)))
    assert {fault.rule for fault in faults} == {"a gateway's loss cuts it off"}
    new = judged(replace(site, rules=SURVIVE), installed=old)
    assert all(map(new.survives, new.gateways))
    assert {head.id for head in old.heads} <= set(new.heads)


@pytest.mark.parametrize("rules", [SURVIVE, Rules(gateway_count=1, survive_gateway=True)])
def test_one_gateway_cannot_be_survived(rules):
    with pytest.raises(InputError, match="--gateway-count 2"):
        quick_plan(site_of([(0, 0)], [(5, 5)], rules))


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["nearest", "balanced"])
@pytest.mark.parametrize("shape", [open_field, far_clumps])
def test_choices_keep_their_spacing(shape, assignment):
    site = replace(shape(rng(0)), rules=Rules(head_spacing=25))
    assert min(judged(site, assignment=assignment).spacings) >= 25


@pytest.mark.slow
def test_choices_stand_apart_unasked():
    plan = quick_plan(open_field(rng(0)), 200_000)
    assert min(Judged(plan_to_json(plan)).spacings) > 10
    faults = check_plan(replace(plan, site=replace(plan.site, rules=Rules(head_spacing=60))))
    assert {fault.rule for fault in faults} == {"choices too close"}

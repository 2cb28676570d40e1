"""Choosing the channel and the thresholds, on a site small enough to work out by hand."""

from dataclasses import replace
from itertools import permutations

import pytest

from iwsn.errors import InputError, NoPlanError
from iwsn.placement.channels.choosing import plan_for_the_air
from iwsn.placement.options import PlanOptions
from iwsn.plan.check import check_plan
from iwsn.plan.summary import summary
from iwsn.plan.weak_links import most_helpful_point, weak_links
from iwsn.site.load import load_site
from iwsn.workflows.planning import prepare

pytestmark = pytest.mark.slow

PLACES = ("G1", "M1", "M2", "M3", "A", "B")
OPTIONS = PlanOptions(iterations=2000, assignment="balanced")


def air(usual, rssi=-60, **of_places):
    """Each link delivers the least of `usual` and what is given for either of its ends."""
    return {
        (a, b): (min(of_places.get(a, usual), of_places.get(b, usual), usual), rssi)
        for a, b in permutations(PLACES, 2)
    }


@pytest.fixture
def flags(tmp_path):
    (tmp_path / "sensors.csv").write_text("id,x,y\nA,30,10\nB,60,-8\n")
    (tmp_path / "mounts.csv").write_text("id,x,y\nM1,20,6\nM2,20,-6\nM3,26,0\n")

    def write(channels, **more):
        rows = [
            f"{a},{b},{delivery},{rssi},{channel}"
            for channel, links in channels.items()
            for (a, b), (delivery, rssi) in links.items()
        ]
        (tmp_path / "air.csv").write_text("\n".join(["from,to,delivery,rssi,channel", *rows]))
        files = {"mounts": str(tmp_path / "mounts.csv"), "links": [str(tmp_path / "air.csv")]}
        return {"gateways": [(0, 0)], "radio": "xbee", **files, **more}

    return write


@pytest.fixture
def plan(tmp_path, flags):
    def made(channels, installed=None, **more):
        site = load_site(tmp_path / "sensors.csv", **flags(channels, **more))
        found = plan_for_the_air(site, OPTIONS, installed=installed)
        assert check_plan(found) == []
        return found

    return made


def test_the_channel_with_a_plan_wins_over_one_that_is_better_on_average(plan):
    found = plan({20: air(1, B=0.5), 25: air(0.91), 26: air(0.6)}, channel="auto")
    assert found.site.network.channel == 25
    assert "no other has a plan" in dict(summary(found))["Channel"]


def test_among_equal_plans_the_most_good_pairs_win(plan):
    found = plan({20: air(1, M3=0.2), 25: air(0.95)}, channel="auto")
    assert found.site.network.channel == 25
    assert "next is channel 20" in found.search["why_channel"]


@pytest.mark.parametrize(
    ("own", "other", "effort", "channel"),
    [
        (air(0.92), air(1), False, 15),  # Nothing is wrong where it is.
        (air(0.85), air(0.95), False, 26),  # It has no plan there.
        (air(0.69), air(0.71), True, 15),  # A higher threshold, but by a hair.
        (air(0.62), air(0.68), True, 26),
        (air(1, B=0.3), air(0.92), True, 26),
    ],
)
def test_a_mounted_network_moves_only_for_a_clear_gain(plan, own, other, effort, channel):
    mounted = plan({15: air(1)})
    found = plan({15: own, 26: other}, mounted, channel="auto", best_effort=effort)
    assert (found.site.network.channel, found.heads) == (channel, mounted.heads)
    assert found.search["why_channel"].startswith("it stays" if channel == 15 else "it moves")


def test_what_was_bad_on_the_old_channel_is_forgotten_on_the_new(plan):
    mounted = plan({15: air(1, B=0.5)}, best_effort=True)
    found = plan({15: air(0.5), 26: air(0.93)}, mounted, channel=26, best_effort=True)
    assert (found.links.thresholds.delivery, weak_links(found)) == (0.9, [])


def test_a_best_effort_stops_at_the_first_tenth_and_names_the_weak_links(plan):
    with pytest.raises(NoPlanError, match="--best-effort") as refusal:
        plan({15: air(1, B=0.65)})
    assert refusal.value.sensors == ("B",)
    found = plan({15: air(1, B=0.65)}, best_effort=True)
    assert (found.site.rules.min_delivery, found.site.rules.min_rssi) == (0.6, -85)
    weak = weak_links(found)
    assert (len(found.heads), [link.node for link in weak]) == (2, ["B", "B"])
    point, helped = most_helpful_point(found, weak)
    assert 40 <= point.x <= 43 and helped == weak
    assert "B to H1 delivers 65%" in dict(summary(found))["Weak links"]


def test_a_best_effort_gives_up_the_signals_margin_before_delivery(plan):
    found = plan({15: air(1, rssi=-88)}, best_effort=True)
    assert str(found.links.thresholds) == "90% and any signal"


def test_a_best_effort_changes_nothing_on_good_air_and_fails_on_none(plan):
    assert "Best effort" not in dict(summary(plan({15: air(1)}, best_effort=True)))
    with pytest.raises(NoPlanError, match="went down to 10%"):
        plan({15: air(1, B=0), 26: air(1, A=0)}, best_effort=True, channel="auto")


def test_auto_needs_channels_of_its_own_radio(plan, tmp_path):
    with pytest.raises(InputError, match="ESP-NOW does not have"):
        plan({11: air(1), 26: air(1)}, channel="auto", radio="espnow")
    site = replace(load_site(tmp_path / "sensors.csv"), channel_is_auto=True)
    with pytest.raises(InputError, match="needs a links table"):
        plan_for_the_air(site)


@pytest.mark.parametrize("source", ["plant", "plant/plan.json"])
def test_planning_the_folder_again_keeps_the_channel_and_the_weak_links(tmp_path, flags, source):
    given = flags({15: air(0.3), 26: air(0.75)}, channel="auto", best_effort=True, iterations=2000)
    job = prepare(tmp_path / "sensors.csv", tmp_path / "plant", given)
    first = job.save(job.solve()).plan
    again = prepare(tmp_path / source, tmp_path / "plant", {}).solve()
    assert (again.site.network.channel, again.links.thresholds.delivery) == (26, 0.7)
    assert len(weak_links(again)) == len(weak_links(first)) == 8

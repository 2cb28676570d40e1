"""The check finds each kind of fault in a plan that is otherwise sound."""

from dataclasses import replace

import pytest
import shapely
from networks import HEADS, SENSORS, plan_of

from iwsn.plan.check import check_plan, gateway_losses
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.model import Point, Rules

WALL = shapely.LineString([(30, 0), (50, 0)])


def faults(plan):
    return {(fault.rule, fault.node) for fault in check_plan(plan)}


def with_site(**changes):
    plan = plan_of()
    return replace(plan, site=replace(plan.site, **changes))


def test_the_plan_starts_sound():
    assert check_plan(plan_of()) == []


@pytest.mark.parametrize(
    ("plan", "rule", "node"),
    [
        (plan_of(sensors=SENSORS | {"A1": (40, 10, "H1", "H9")}), "unknown head", "A1"),
        (plan_of(sensors=SENSORS | {"A1": (40, 10, "H1", "G1")}), "unknown head", "A1"),
        (plan_of(sensors=SENSORS | {"A1": (40, 10, "H1", "H1")}), "head listed twice", "A1"),
        (plan_of(sensors=SENSORS | {"A1": (40, 10, "H1")}), "too few heads", "A1"),
        (plan_of(sensors=SENSORS | {"A1": (40, 30.01, "H1", "H2")}), "out of range", "A1"),
        (plan_of(sensors=SENSORS | {"A1": (40, 10, "H2", "H1")}), "not the nearest head", "A1"),
        (plan_of(sensors=SENSORS | {"A1": (40, 20, "H1", "H2")}), "stands on another node", "H1"),
        (plan_of(HEADS | {"H3": (120, 20, "G1", "H2")}), "out of range", "H3"),
        (plan_of(HEADS | {"H1": (40, 20, "H3", "G1")}), "no route", "H3"),
        (
            plan_of(HEADS | {"H3": (120, 20, "H1", "H4"), "H4": (120, -20, "H1", "H3")}),
            "one failure cuts it off",
            "H3",
        ),
        (plan_of(rules=Rules(max_load=2)), "no spare slot", "H1"),
        (
            plan_of(sensors=SENSORS | {"B2": (45, -9, "H2", "H1")}, rules=Rules(max_load=3)),
            "failure overloads a backup",
            "H1",
        ),
        (plan_of(rules=Rules(max_hops=1)), "too many hops", "H4"),
        (with_site(layout=Layout(obstacles=(Obstacle("wall", WALL),))), "link blocked", "A1"),
        (with_site(layout=Layout(obstacles=(Obstacle("wall", WALL, 0.5),))), "out of range", "B1"),
        (
            with_site(layout=Layout(keep_out=(Zone("z", shapely.box(100, 0, 130, 30)),))),
            "forbidden place",
            "H3",
        ),
        (with_site(layout=Layout(boundary=shapely.box(0, -50, 100, 50))), "forbidden place", "H4"),
        (with_site(area=(0, 0, 200, 50)), "outside the area", "H2"),
        (with_site(mounts=(Point("M", 40, 20),)), "not on a mounting point", "H2"),
        (with_site(fixed_heads=(Point("H1", 41, 20),)), "fixed head moved", "H1"),
    ],
)
def test_each_fault_is_found(plan, rule, node):
    assert (rule, node) in faults(plan)


def test_a_distance_equal_to_the_range_is_in_range_and_a_tie_goes_either_way():
    sensors = SENSORS | {
        "A1": (40, 30, "H1", "H2"),
        "A2": (45, 0, "H2", "H1"),
        "B1": (35, 0, "H1", "H2"),
    }
    assert check_plan(plan_of(sensors=sensors)) == []


def test_nearest_means_nearest_through_the_walls():
    screen = Obstacle("screen", shapely.LineString([(39, 15), (41, 15)]), 0.25)
    plan = with_site(layout=Layout(obstacles=(screen,)))
    assert ("not the nearest head", "A1") in faults(plan)


def test_the_loss_of_a_gateway_is_judged_by_the_links():
    gateways = {"G1": (0, 0), "G2": (0, 10)}
    assert gateway_losses(plan_of(gateways=gateways)) == {"G1": list(SENSORS), "G2": []}
    heads = HEADS | {"H1": (40, 20, "G2", "H2")}
    assert gateway_losses(plan_of(heads, gateways=gateways)) == {"G1": [], "G2": []}


def test_the_firmwares_limits_are_rules():
    crowd = {f"H{n}": (n / 2, 20 + n % 2, "G1", "H1" if n > 1 else "H2") for n in range(1, 122)}
    sensors = {"A1": (0, 19, "H1", "H2")}
    assert ("too many heads on a gateway", "G1") in faults(plan_of(crowd, sensors))
    names = ["H2", "G1", *(f"H{n}" for n in range(1, 253))]
    chain = {names[n + 1]: (n, 20, names[n], names[n - 1]) for n in range(1, 253)}
    too_long = {node for rule, node in faults(plan_of(chain, sensors)) if "firmware" in rule}
    assert too_long == {"H251", "H252"}

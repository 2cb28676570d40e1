"""Nodes that have lost every planned parent, in the simulator."""

import random

import pytest
from networks import assert_unbroken, deploy, plan_of

from iwsn.monitor.source import health, wait_until
from iwsn.operations.drill import run_drills
from iwsn.plan.check import check_plan
from iwsn.site.model import Rules
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import wire

ROWS = "abcd"


def grid(**settings):
    """Four chains of four heads, in pairs that back each other up. Failover fills a head.

    A head's backup lies further out, so two deaths can close a ring of planned links.
    """
    heads, sensors = {}, {}
    for row, name in enumerate(ROWS):
        mate = ROWS[row ^ 1]
        for column in range(4):
            x, y = 50 * column, 50 * row
            working = f"{name}{column - 1}" if column else "G1"
            backup = f"{mate}{column + 1 if column < 3 else 2}"
            heads[f"{name}{column}"] = (x, y, working, backup)
            for n in range(2):
                place = (x + 5 * n - 2, y + (-10 if row % 2 else 10))
                sensors[f"S{name}{column}{n}"] = (*place, f"{name}{column}", f"{mate}{column}")
    rules = Rules(sensor_range=70, max_load=4)
    return plan_of(heads, sensors, {"G1": (-40, 75)}, rules, **{"period": 2} | settings)


@pytest.fixture
def start(tmp_path):
    def simulation(plan, **settings):
        network = Simulation(deploy(tmp_path, plan), **settings)
        network.events = []
        network.view.watchers.append(network.events.append)
        assert wait_until(network, lambda: is_as_planned(network), 200)
        return network

    return simulation


def is_as_planned(network):
    view = network.view
    return all(view.nodes[node].head == first for node, (first, *_) in view.plan.choices.items())


def flagged(network, flag):
    return {node for node, flags in network.view.drift(network.now).items() if flag in flags}


def heard_within(network, seconds):
    began = network.now
    readings = [event for event in network.poll(seconds) if event["event"] == "reading"]
    return {reading["node"] for reading in readings if reading["time"] >= began}


def rings(network):
    """The rings round which heads would pass a message now: each is a list of their links."""
    heads = [network.boards[head.id].node for head in network.view.plan.heads]
    serving = [
        head
        for head in heads
        if head and head.uplinks.route.link and not head.uplinks.route.is_unproven()
    ]
    links = {head.address: head.uplinks.route.link for head in serving}
    found = []
    for first in links:
        path = [first]
        while (step := links[path[-1]].address) in links and step not in path:
            path.append(step)
        # Of two heads that have chosen each other, neither takes anything from the other.
        if step == first == min(path) and len(path) > 2:
            found.append([links[address] for address in path])
    return found


def assert_nothing_lost(network):
    taken = {name: board.readings_taken for name, board in network.boards.items()}

    def caught_up():
        states = ((network.view.nodes[name].reading, count) for name, count in taken.items())
        return all(r and r.kind == "reading" and r.seq >= n - 1 for r, n in states if n)

    assert wait_until(network, caught_up, 200)
    assert_unbroken([{"event": e.kind, "node": e.node, "boot": e.boot, "seq": e.seq}
                     for e in network.events if e.kind == "reading"])  # fmt: skip
    assert not any(state.lost for state in network.view.nodes.values())


def test_the_grid_is_a_sound_plan():
    assert check_plan(grid()) == []


@pytest.mark.slow
@pytest.mark.parametrize("sleep", [None, "light", "deep"])
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_sensors_with_both_heads_dead_are_heard_flagged_and_go_back(start, sleep, radio):
    network = start(plan_of(rules=Rules(sensor_range=90), period=2, sleep=sleep, radio=radio))
    orphans = {"C1", "Δp-7", "D1"}
    network.power_off("H3")
    network.power_off("H4")
    network.poll(30)
    assert heard_within(network, 10) >= orphans
    assert flagged(network, "rescued") == orphans
    assert not flagged(network, "on backup")
    assert orphans <= set(health(network))
    network.power_on("H4")
    assert wait_until(network, lambda: {network.view.nodes[n].head for n in orphans} == {"H4"}, 60)
    network.power_on("H3")
    assert wait_until(network, lambda: not network.view.drift(network.now), 90)
    assert [network.view.nodes[head].status.load for head in ("H1", "H2")] == [2, 1]
    assert_nothing_lost(network)


@pytest.mark.slow
def test_a_head_behind_two_bad_links_is_rescued_with_all_behind_it(start):
    network = start(grid())
    for parent in ("a0", "b2"):
        network.cut("a1", parent)
    network.cut("a2", "b3")
    network.poll(30)
    assert len(heard_within(network, 5)) == 32
    assert "a1" in flagged(network, "rescued")
    network.mend("a1", "a0")
    assert wait_until(network, lambda: is_as_planned(network), 30)
    assert not any(board.node.uplinks.rescue for n, board in network.boards.items() if n != "G1")
    assert_nothing_lost(network)


@pytest.mark.slow
def test_a_head_that_was_rescued_with_no_host_serves_once_one_comes(start):
    network = start(grid())
    network.host_present = False
    for head in ("a0", "b0"):
        network.power_off(head)
    network.poll(40)
    network.host_present = True
    network.poll(40)
    assert heard_within(network, 5) >= {f"S{row}{column}0" for row in "ab" for column in "123"}


def test_a_gateway_takes_the_sensors_that_it_can_hear(start):
    network = start(plan_of())
    for head in ("H1", "H2"):
        network.power_off(head)
    network.poll(20)
    assert heard_within(network, 5) == flagged(network, "rescued") == {"A1", "A2", "B1"}
    assert network.view.nodes["A1"].head == "G1"


def test_a_site_can_turn_it_off(start):
    network = start(plan_of(rules=Rules(sensor_range=90), rescue=False))
    network.power_off("H3")
    network.power_off("H4")
    network.poll(30)
    assert heard_within(network, 10) == {"A1", "A2", "B1"}


@pytest.mark.slow
@pytest.mark.parametrize("sleep", [None, "deep"])
def test_a_rescued_sensor_gives_its_seat_up_to_the_plans_failover(start, sleep):
    network = start(plan_of(rules=Rules(sensor_range=90, max_load=3), period=2, sleep=sleep))
    for sensor in ("C1", "Δp-7", "D1"):
        network.cut(sensor, "H1")
    network.power_off("H3")
    network.power_off("H4")
    network.poll(30)
    assert len(flagged(network, "rescued")) == 2
    assert network.view.nodes["H2"].status.load == 3
    network.power_off("H1")
    network.poll(4)
    assert heard_within(network, 10) == {"A1", "A2", "B1"}
    statuses = [event for event in network.events if event.kind == "status"]
    assert max(status.peak_load or 0 for status in statuses) == 3
    assert not any(status.turned_away for status in statuses)


@pytest.mark.parametrize(
    ("bad_link", "rescued"),
    [(("C1", "H4"), "C1"), (("H3", "H2"), "C1, H3")],
    ids=["sensor", "head"],
)
def test_a_drill_does_not_pass_on_a_rescue(start, bad_link, rescued):
    sensors = {"C1": (120, 10, "H3", "H4"), "A1": (40, 10, "H1", "H2")}
    network = start(plan_of(sensors=sensors, rules=Rules(sensor_range=90), period=40))
    network.cut(*bad_link)
    network.cut("C1", "H4")
    network.poll(90)
    [verdict] = run_drills(network, [network.view.plan.choices[bad_link[0]][0]])
    assert not verdict.passed
    assert f"{rescued} got through only by a rescue, outside the plan" in verdict.reasons


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_no_rescue_closes_a_ring_and_one_of_backups_soon_breaks(start, seed):
    network, rng = start(grid(), seed=seed, loss=0.1 * (seed % 2)), random.Random(seed)
    heads = [head.id for head in network.view.plan.heads]
    ringed_s = longest_s = 0
    for _ in range(2):
        column, pair = rng.randrange(3), rng.choice(("ab", "cd"))
        dead = {f"{row}{column}" for row in pair} | set(rng.sample(heads, 2))
        for head in dead:
            network.after(rng.choice((0, rng.uniform(0, 10))), network.power_off, head)
            network.after(rng.uniform(20, 30), network.power_on, head)
        for _ in range(1600):
            network.poll(0.02)
            found = rings(network)
            assert not any(link.role == wire.STRAY for ring in found for link in ring)
            ringed_s = ringed_s + 0.02 if found else 0
            longest_s = max(longest_s, ringed_s)
    rescued = {event.node for event in network.events if event.kind == "status" and event.rescued}
    assert rescued.intersection(heads)
    assert 0 < longest_s < 3
    network.loss = 0
    assert wait_until(network, lambda: is_as_planned(network), 60)
    assert_nothing_lost(network)

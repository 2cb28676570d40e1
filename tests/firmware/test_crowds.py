"""A crowded network whose heads cannot all hear each other, in the simulator."""

from dataclasses import replace

import pytest
from networks import assert_unbroken, deploy, plan_of, tap

from iwsn.operations.drill import run_drills
from iwsn.site.instruments import Instrument
from iwsn.site.model import Rules
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import messages, wire

pytestmark = pytest.mark.slow


def spokes(period=2):
    """Four ladders of heads, three rungs long, that meet at the gateway. Five sensors to a head."""
    heads, sensors = {}, {}
    for arm, (dx, dy) in enumerate([(1, 0), (0, 1), (-1, 0), (0, -1)]):
        for rung in range(3):
            for side in (0, 1):
                name, mate = f"H{arm}{rung}{side}", f"H{arm}{rung}{1 - side}"
                links = [f"H{arm}{rung - 1}{each}" for each in (side, 1 - side)]
                out, across = 85 * (rung + 1), 20 * side - 10
                x, y = out * dx - across * dy, out * dy + across * dx
                heads[name] = x, y, *(links if rung else ("G1", mate))
                sensors |= {f"S{name[1:]}{n}": (x + n + 1, y + 3, name, mate) for n in range(5)}
    return plan_of(heads, sensors, rules=Rules(max_load=10), period=period)


@pytest.fixture
def network(tmp_path):
    return Simulation(deploy(tmp_path, spokes()))


def test_a_backlog_drains_with_hardly_a_false_failover(network):
    """None at all would be a claim about one seed, and not about the protocol.

    Heads that cannot hear each other collide by chance, so four tries in a row can be lost on a
    sound link. More tries would slow every true failover. What the protocol does promise is that a
    false one does not spread, loses nothing, and is undone. Most seeds have none.
    """
    network.host_present = False
    network.poll(15)
    network.host_present = True
    readings = [event for event in network.poll(15) if event["event"] == "reading"]
    assert_unbroken(readings)
    assert sum("rerouted" in reading for reading in readings) < 0.03 * len(readings)
    plan, nodes = network.view.plan, network.view.nodes
    assert all(nodes[node].head == choices[0] for node, choices in plan.choices.items())
    assert not any(state.queued for state in nodes.values() if state.reading)


def test_the_busiest_heads_pass_their_drills_in_300_ms(network):
    verdicts = list(run_drills(network, ["H000", "H111", "H201"]))
    assert [verdict.reasons for verdict in verdicts] == [[]] * 3
    assert max(verdict.failover_ms for verdict in verdicts) < 300


def test_the_drill_allows_for_a_crowd_that_sensors_own_periods_make(tmp_path):
    plan = spokes(period=60)
    own = {sensor.id: Instrument(period=2) for sensor in plan.site.sensors}
    plan = replace(plan, site=replace(plan.site, instruments=own))
    verdict = next(run_drills(Simulation(deploy(tmp_path, plan)), ["H000"]))
    assert verdict.reasons == []
    assert verdict.outage_s == 2 + 3 + 4  # The period, a second in each of 3 heads, the margin.


def test_a_heads_repeats_leave_the_messages_out(network):
    network.poll(20)
    heard, dead = tap(network), [f"H{arm}00" for arm in range(4)]
    for name in dead:
        network.boards[name].hang()
    network.poll(2)
    tries = {}
    for frame in (wire.Frame(data[:-4]) for name in dead for data in heard[name]):
        if frame.kind == wire.UP and frame.flags & wire.USING:
            count = len(messages.split(frame.payload, True))
            tries.setdefault((frame.source, frame.batch), []).append(count)
    repeated = [counts for counts in tries.values() if counts[0] > 1 and len(counts) > 1]
    assert repeated
    assert all(counts[1:] == [0] * len(counts[1:]) for counts in repeated)

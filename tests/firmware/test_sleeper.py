"""Sensors that sleep, in the simulator. There a reading's value equals its seq."""

import numpy as np
import pytest
from networks import HEADS, assert_unbroken, deploy, plan_of, sequences, tiny_plan

from iwsn.monitor import source
from iwsn.operations.calls import Ask, run_tasks
from iwsn.operations.drill import run_drills
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import messages

pytestmark = pytest.mark.parametrize("sleep", ["light", "deep"])


def readings_of(events, node="A1"):
    return [event for event in events if event["event"] == "reading" and event["node"] == node]


def note_true_times(network, node="A1"):
    times, board = [], network.boards[node]

    def read():
        times.append(board.processor.ms / 1000)
        return board.readings_taken - 1

    board.read = read
    return times


@pytest.mark.slow
@pytest.mark.parametrize("period", [10, 60, 600])
def test_a_wake_has_the_radio_on_briefly_and_writes_nothing(tmp_path, sleep, period):
    network = Simulation(deploy(tmp_path, tiny_plan(period=period, sleep=sleep)))
    board = network.boards["A1"]
    events = network.poll(2 * period + 130)
    wakes, on_ms, changes = board.readings_taken, board.radio.on.ms, board.files.changes
    events += network.poll(12 * period)
    assert (board.radio.on.ms - on_ms) / (board.readings_taken - wakes) <= 1.5 * 49
    assert (board.files.changes, board.boots) == (changes, 1)
    assert sequences(events)["A1", 1] == list(range(board.readings_taken))
    assert network.view.drift(network.now) == {}


@pytest.mark.slow
def test_it_can_send_every_nth_reading(tmp_path, sleep):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10, sleep=sleep, send_every=6)))
    network.poll(200)
    before = network.boards["A1"].radio.on.ms
    readings = readings_of(network.poll(600))
    assert (len(readings), len({e["received"] for e in readings})) == (60, 10)
    assert network.boards["A1"].radio.on.ms - before < 10 * 90
    assert network.view.drift(network.now) == {}


def test_it_fails_over_within_one_wake_and_comes_back(tmp_path, sleep):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10, sleep=sleep)))
    events = network.poll(60)
    network.power_off("H1")
    later = readings_of(network.poll(40))
    assert [e["head"] for e in later] == ["H2"] * 4
    assert max(e["received"] - e["time"] for e in later) < 0.5
    network.power_on("H1")
    events += later + network.poll(90)
    assert readings_of(events)[-1]["head"] == "H1"
    assert_unbroken(events)


@pytest.mark.slow
@pytest.mark.parametrize("away", ["heads", "host"])
def test_with_nobody_there_it_backs_off_and_loses_nothing(tmp_path, sleep, away):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10, sleep=sleep)))
    board = network.boards["A1"]
    events = network.poll(100)
    before = board.radio.on.ms
    events += network.poll(300)
    usual = (board.radio.on.ms - before) / 300
    network.host_present = away != "host"
    for head in ("H1", "H2", "G1") if away == "heads" else ():
        network.power_off(head)
    events += network.poll(400)
    before = board.radio.on.ms
    events += network.poll(1600)
    assert (board.radio.on.ms - before) / 1600 < usual
    network.host_present = True
    for head in ("H1", "H2", "G1") if away == "heads" else ():
        network.power_on(head)
    events += network.poll(300)
    assert sequences(events)["A1", 1] == list(range(board.readings_taken))


@pytest.mark.slow
@pytest.mark.parametrize("error", [-0.02, 0.02])
@pytest.mark.parametrize("host_at_first", [True, False])
def test_times_are_right_although_the_sleep_clock_is_not(tmp_path, sleep, error, host_at_first):
    network = Simulation(deploy(tmp_path, tiny_plan(period=20, sleep=sleep, send_every=4)))
    network.boards["A1"].sleep_error = error
    times = note_true_times(network)
    events = network.poll(300) if host_at_first else []
    network.host_present = False
    events += network.poll(2000)
    network.host_present = True
    readings = readings_of(events + network.poll(1000))
    assert len(readings) > 140
    for reading in readings:
        true = times[reading["seq"]]
        assert abs(reading["time"] - true) <= max(1, 0.01 * (reading["received"] - true))
        assert "time_estimated" not in reading


@pytest.mark.slow
def test_loss_dying_heads_and_a_host_that_comes_and_goes_lose_nothing(tmp_path, sleep):
    network = Simulation(deploy(tmp_path, plan_of(period=5, sleep=sleep)), loss=0.1, seed=2)
    events = []
    for step, node in enumerate([*HEADS, "G1"] * 2):
        network.host_present = step % 3 != 1
        network.power_off(node)
        events += network.poll(30)
        network.power_on(node)
        events += network.poll(20)
    taken = {name: board.readings_taken for name, board in network.boards.items()}
    network.host_present = True
    found = sequences(events + network.poll(200))
    assert len(found) == 6
    for (node, _), numbers in found.items():
        assert numbers[: taken[node]] == list(range(taken[node]))


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "period"), [("espnow", 5), ("xbee", 10), ("espnow", 200)])
def test_health_and_the_drill_pass(tmp_path, sleep, radio, period):
    network = Simulation(deploy(tmp_path, plan_of(period=period, sleep=sleep, radio=radio)))
    network.poll(60)
    assert source.health(network) == {}
    (verdict,) = run_drills(network, ["H1"])
    assert (verdict.reasons, verdict.moved) == ([], {"A1": "H2", "A2": "H2", "H3": "H2"})


def test_a_request_waits_for_it_and_keeps_it_awake_for_the_next(tmp_path, sleep):
    network = Simulation(deploy(tmp_path, tiny_plan(period=30, sleep=sleep)))
    network.poll(100)

    def ask_often():
        answered = []
        for _ in range(5):
            yield Ask("A1", messages.PING)
            answered.append(network.now)
        return answered

    answered = run_tasks(network, {"A1": ask_often()})["A1"]
    assert answered[0] < 100 + 31
    assert np.diff(answered).max() < 0.5
    network.poll(7)
    assert not network.boards["A1"].driver or not network.boards["A1"].node.is_listening()


def test_a_low_battery_is_flagged(tmp_path, sleep):
    plan = tiny_plan(period=5, sleep=sleep, battery_pin=34, battery_low=3.4)
    network = Simulation(deploy(tmp_path, plan))
    network.poll(40)
    assert (network.view.nodes["A1"].status.battery, network.view.drift(network.now)) == (3.6, {})
    network.boards["A1"].hardware.microvolts = lambda pin: 1_650_000 * (pin == 34)
    network.poll(40)
    assert network.view.drift(network.now) == {"A1": ["low battery"]}

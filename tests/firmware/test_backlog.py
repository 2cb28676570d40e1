"""Readings that wait in flash, in the simulator. There a reading's value equals its seq."""

import numpy as np
import pytest
from networks import assert_unbroken, deploy, plan_of, sequences, tiny_plan

from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import backlog
from iwsn_node.clock import Dating
from iwsn_node.readings import LOG_FOLDER, Readings, pack_record


def of_kind(events, kind, node="A1"):
    return [event for event in events if event["event"] == kind and event["node"] == node]


def without_host(network, seconds):
    network.host_present = False
    events = network.poll(seconds)
    network.host_present = True
    return events


def test_a_healthy_network_writes_nothing(tmp_path):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10)))
    network.poll(20)
    before = [board.files.changes for board in network.boards.values()]
    network.poll(700)
    assert [board.files.changes for board in network.boards.values()] == before


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_a_full_queue_goes_to_flash_and_all_of_it_comes_in_order(tmp_path, radio):
    network = Simulation(deploy(tmp_path, tiny_plan(period=0.2, queue=64, radio=radio)))
    board, taken_at = network.boards["A1"], []
    board.read = lambda: taken_at.append(board.processor.ms / 1000) or len(taken_at) - 1
    events = network.poll(10) + without_host(network, 200)
    assert network.boards["A1"].files.names(LOG_FOLDER)
    events += network.poll(80)
    assert_unbroken(events)
    readings = of_kind(events, "reading")
    assert [e["value"] for e in readings] == list(range(len(readings)))
    assert network.now - readings[-1]["time"] < 1
    assert [e["time"] for e in readings] == pytest.approx(taken_at[: len(readings)], abs=0.1)
    # A save that makes littlefs compact its folder holds the next reading up.
    assert np.percentile(abs(np.diff(taken_at) - 0.2), 99) < 0.12
    assert network.boards["A1"].files.names(LOG_FOLDER) == []


def test_a_power_cut_loses_at_most_five_minutes_and_says_so(tmp_path):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10)))
    events = network.poll(60) + without_host(network, 1100)
    taken = network.boards["A1"].readings_taken
    first = of_kind(events, "reading")[0]["time"]
    network.power_on("A1")
    events += network.poll(90)
    kept = [e for e in of_kind(events, "reading") if e["boot"] == 1]
    assert 0 < taken - len(kept) <= 30
    assert [e["time"] for e in kept] == pytest.approx(first + 10 * np.arange(len(kept)), abs=0.2)
    assert not any(e.get("time_estimated") for e in kept)
    (gap,) = of_kind(events, "gap")
    assert (gap["boot"], gap["seq"], gap["estimated"]) == (1, len(kept), True)
    assert gap["lost"] == pytest.approx(taken - len(kept), abs=1)
    assert sequences(events)["A1", 2][0] == 0


def test_readings_of_a_boot_that_never_heard_the_host_say_that_their_time_is_a_guess(tmp_path):
    network = Simulation(deploy(tmp_path, tiny_plan(period=10)))
    without_host(network, 400)
    network.power_on("A1")
    readings = of_kind(network.poll(90), "reading")
    assert {(e["boot"], bool(e.get("time_estimated"))) for e in readings} == {(1, True), (2, False)}
    assert [e["time"] for e in readings] == sorted(e["time"] for e in readings)


def test_an_orderly_restart_loses_nothing(tmp_path):
    network = Simulation(deploy(tmp_path, tiny_plan(period=1)))
    events = network.poll(10) + without_host(network, 30)
    board = network.boards["A1"]
    board.node.restart(board.hardware.now())
    events += without_host(network, 10) + network.poll(30)
    values = [e["value"] for e in of_kind(events, "reading")]
    assert values == list(range(len(values)))
    assert len(values) > 75
    assert (board.boots, of_kind(events, "gap")) == (2, [])


@pytest.mark.slow
@pytest.mark.parametrize("change", range(1, 7))
def test_a_cut_during_any_write_leaves_a_backlog_that_is_read_right(tmp_path, change):
    network = Simulation(deploy(tmp_path, tiny_plan(period=0.1, queue=16)))
    events = network.poll(8)
    network.boards["A1"].files.cut_power_at(change)
    events += without_host(network, 15)
    assert not network.boards["A1"].powered
    network.power_on("A1")
    events += network.poll(15)
    assert_unbroken(events)
    assert all(e["value"] == e["seq"] for e in of_kind(events, "reading"))
    assert len(sequences(events)["A1", 2]) > 100


@pytest.mark.slow
def test_current_values_and_other_sensors_get_through_while_a_backlog_drains(tmp_path):
    network = Simulation(deploy(tmp_path, plan_of(period=1)))
    events = network.poll(10)
    network.power_off("G1")
    network.poll(2)
    for name in ("A1", "A2", "C1"):
        node = network.boards[name].node
        for _ in range(3000):
            node.sender.on_reading(node.readings.add(pack_record(node.clock.now(), [0])), 0)
    network.power_on("G1")
    network.poll(10)
    events = network.poll(10)
    assert of_kind(events, "reading")[-1]["queued"] > 100
    for kind, node in (("current", "A1"), ("current", "C1"), ("reading", "B1"), ("reading", "D1")):
        waits = [e["received"] - e["time"] for e in of_kind(events, kind, node)]
        assert len(waits) >= 8
        assert max(waits) < 2
    assert of_kind(network.poll(30), "reading")[-1]["queued"] == 0


@pytest.mark.parametrize("width", [1, 8])
def test_flash_holds_three_days_at_10_s_and_then_drops_the_oldest(tmp_path, width):
    board = Simulation(deploy(tmp_path, tiny_plan())).boards["A1"]
    board.node.board.config["values_id"] = width - 1 << 12
    readings = Readings(board.node.board, Dating(), 4096)
    record = pack_record(0, [1.5] * width)
    for count in range(3 * 8640):
        readings.add(record)
        if count % 29 == 0:
            readings.save()
    assert (len(readings), readings.overflow, readings.oldest().seq) == (3 * 8640, 0, 0)
    board.files.blocks -= (board.files.free() - backlog.RESERVE_BYTES) // 4096
    for _ in range(3000):
        readings.add(record)
    assert readings.oldest().seq == readings.overflow == 3 * 8640 + 3000 - len(readings) > 0
    assert board.files.free() > backlog.RESERVE_BYTES - 3 * 4096

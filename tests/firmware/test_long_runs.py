"""No stored tick outlives its half range, and a sleeper's clock holds in any use."""

import sys

import pytest
from networks import deploy, plan_of, tiny_plan

from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import timing

pytestmark = pytest.mark.slow
DAY_MS = 86_400_000
SENSORS = {"A1": (40, 10, "H1", "H2"), "C1": (120, 10, "H3", "H4")}


def rescued(network):
    for node, parents in (("A1", ("H1", "H2")), ("H4", ("H2", "H1"))):
        for parent in parents:
            network.cut(node, parent)


STATES = {
    "well": lambda network: None,
    "rescued": rescued,
    "no host": lambda network: setattr(network, "host_present", False),
    "cut off": lambda network: network.partition(["A1", "H3"]),
}


@pytest.mark.parametrize(
    ("state", "sleep"), [*((state, None) for state in STATES), ("rescued", "light")]
)
def test_no_tick_is_compared_after_more_than_half_its_range(tmp_path, monkeypatch, state, sleep):
    """Five days pass in one state, and then all changes. A tick so old would soon wrap."""
    stale, real_since = set(), timing.since

    def since(now, ticks):
        if (elapsed := real_since(now, ticks)) > 4 * DAY_MS:
            caller = sys._getframe(1)
            stale.add(f"{caller.f_code.co_filename}:{caller.f_lineno}")
        return elapsed

    network = Simulation(deploy(tmp_path, plan_of(sensors=SENSORS, period=2, sleep=sleep)))
    network.poll(8)
    STATES[state](network)
    network.poll(15)
    for name, module in list(sys.modules.items()):
        if name.startswith("iwsn_node.") and getattr(module, "since", None) is real_since:
            monkeypatch.setattr(module, "since", since)
    for _ in range(5):
        for board in network.boards.values():
            board.hardware.jump(DAY_MS)
        network.poll(35 if sleep else 7)
    network.host_present = True
    network.partition([])
    for node in (network.view.nodes["A1"].head, "H2"):
        network.power_on(node)
    events = network.poll(60)
    assert stale == set()
    assert {event["node"] for event in events if event["event"] == "reading"} == set(SENSORS)


@pytest.mark.parametrize(("sleep", "error"), [("light", 0.02), ("deep", -0.02)])
def test_a_clock_that_was_measured_while_mostly_awake_still_dates_a_backlog(tmp_path, sleep, error):
    network = Simulation(deploy(tmp_path, tiny_plan(period=4, sleep=sleep)), seed=1)
    board, taken = network.boards["A1"], []
    board.sleep_error = error
    board.read = lambda: taken.append(board.processor.ms / 1000) or len(taken) - 1
    for _ in range(12):  # Each request keeps it awake.
        network.ask(0, "A1", 0, b"")
        network.poll(3)
    network.poll(30)
    network.host_present = False
    network.poll(400)
    network.host_present = True
    readings = [event for event in network.poll(120) if event["event"] == "reading"]
    assert readings[0]["received"] - readings[0]["time"] > 390
    assert not any(reading.get("time_estimated") for reading in readings)
    assert max(abs(reading["time"] - taken[reading["value"]]) for reading in readings) < 1

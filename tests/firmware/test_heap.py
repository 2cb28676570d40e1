"""The heap budget, on real MicroPython. The lab's 96 kB stand for the 72 of an ESP32-C2.

docs/internals/firmware.md says how to make room. `tools/bench_flash.py heap` shows what is left.
"""

import pytest
from networks import assert_unbroken, deploy, plan_of

from iwsn.boards.flash import flash_boards
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.update.fleet import update_nodes
from iwsn.site.model import Rules
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow


def cluster(children, period):
    sensors = {f"S{n}": (30 + n, 10, "H1", "H2") for n in range(children)}
    heads = {"H1": (40, 20, "G1", "H2"), "H2": (40, -20, "G1", "H1")}
    return plan_of(heads, sensors, rules=Rules(max_load=children + 1), period=period)


def run_and_update(folder, children, heap_kb, nodes, *, watch):
    """Returns the least free heap of H1 during the update, if that is watched."""
    deployment, events = deploy(folder, cluster(children, period=1)), []
    with Lab(deployment, heap_kb=heap_kb) as lab:
        gauge = lab.boards["H1"].gauge
        gauge.watches_heap = watch
        assert not any(result.error for result in flash_boards(deployment, lab.ports))
        with Monitor(deployment, [lab.ports["G1"]], [events.extend]) as monitor:
            head = monitor.view.nodes["H1"]
            assert wait_until(monitor, lambda: head.status and head.status.load == children, 90)
            assert (head.status.boot, head.status.radio_errors) == (1, 0)
            gauge.least_free_bytes = None
            results = update_nodes(monitor, deploy(folder, cluster(children, period=1.5)), nodes)
            assert [(r.outcome, r.reason) for r in results] == [("updated", "")] * len(nodes)
            readings = monitor.view.readings
            assert wait_until(monitor, lambda: monitor.view.readings > readings + 2 * children, 60)
    assert_unbroken(events)
    assert {event["boot"] for event in events if event["event"] == "status"} <= {1, 2}
    return gauge.least_free_bytes


def test_in_116_kb_a_sensor_and_a_head_with_7_children_run_and_take_an_update(tmp_path):
    """The budget asks for this in 96 kB. That is not reached, and this holds what is."""
    run_and_update(tmp_path, 7, 116, ["H1", "S0"], watch=False)


def test_in_128_kb_a_head_with_28_children_keeps_15_kb_free_during_an_update(tmp_path):
    assert run_and_update(tmp_path, 28, 128, ["H1"], watch=True) >= 15 * 1024

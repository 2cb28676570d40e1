"""Whether the firmware keeps up at an ESP32's speed. All times are the simulator's."""

import numpy as np
import pytest
from networks import HEADS, deploy, plan_of

from iwsn.operations.drill import run_drills
from iwsn.site.model import Rules
from iwsn.virtual.simulator.simulator import Simulation

pytestmark = pytest.mark.slow


def crowd(sensors, period):
    """Ten heads around one gateway, all in earshot of each other."""
    heads = {f"H{n}": (10, 2 * n, "G1", f"H{(n + 1) % 10}") for n in range(10)}
    crowded = {f"S{n}": (20, n / 5, f"H{n % 10}", f"H{(n + 1) % 10}") for n in range(sensors)}
    return plan_of(heads, crowded, rules=Rules(max_load=25), period=period)


def failovers(tmp_path, **settings):
    network = Simulation(deploy(tmp_path, plan_of(period=2)), **settings)
    verdicts = list(run_drills(network, list(HEADS) * 3))
    assert all(verdict.passed for verdict in verdicts)
    return [verdict.failover_ms for verdict in verdicts]


def test_a_gateway_keeps_up_with_100_readings_a_second(tmp_path):
    network = Simulation(deploy(tmp_path, crowd(100, 1)))
    network.poll(30)
    waits = [e["received"] - e["time"] for e in network.poll(15) if e["event"] == "reading"]
    assert np.percentile(waits, 99) < 2
    assert len(waits) > 0.98 * 15 * 100
    assert network.boards["G1"].console.dropped == 0


def test_a_slow_read_costs_no_extra_frames(tmp_path):
    def frames(read_ms):
        network = Simulation(deploy(tmp_path, plan_of(period=2)), read_ms=read_ms)
        network.poll(30)
        before = network.frames_sent
        network.poll(60)
        return network.frames_sent - before

    assert frames(750) < 1.05 * frames(0)


def test_failover_with_a_slow_read_takes_under_1200_ms(tmp_path):
    assert max(failovers(tmp_path, read_ms=750)) < 1200


def test_failover_takes_under_300_ms(tmp_path):
    assert max(failovers(tmp_path)) < 300

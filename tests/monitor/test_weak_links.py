"""The flags for links that have become weak, in the simulator."""

import pytest
from networks import HEADS, SENSORS, deploy, plan_of

from iwsn.operations.drill import run_drills
from iwsn.virtual.air import Reception
from iwsn.virtual.simulator.simulator import Simulation


@pytest.fixture
def network(tmp_path):
    # E1 is at the very end of its range, where the assumed signal is faintest.
    plan = plan_of(sensors=SENSORS | {"E1": (40, 30, "H1", "H2")}, period=1)
    simulation = Simulation(deploy(tmp_path, plan))
    simulation.poll(20)
    return simulation


def flags_with(network, a, b, *, delivery=1.0, rssi=-60, seconds=30):
    network.air.hearers[a][b] = network.air.hearers[b][a] = Reception(delivery, rssi)
    network.poll(seconds)
    return network.view.drift(network.now)


@pytest.mark.slow
def test_a_sound_plan_raises_no_alarm_even_when_drilled(network):
    raised = set()
    network.view.watchers.append(lambda e: raised.update(*network.view.drift(network.now).values()))
    assert all(verdict.passed for verdict in run_drills(network, list(HEADS)))
    assert "on backup" in raised
    assert not {"weak link", "weak backup"} & raised
    assert network.view.nodes["E1"].status.links["H2"]["rssi"] == -77


@pytest.mark.slow
@pytest.mark.parametrize(("head", "flag"), [("H3", "weak link"), ("H4", "weak backup")])
def test_a_fading_link_is_flagged_while_it_works_and_until_it_has_clearly_recovered(
    network, head, flag
):
    assert flags_with(network, "C1", head, rssi=-79) == {}
    assert flags_with(network, "C1", head, rssi=-84) == {"C1": [flag]}
    assert flags_with(network, "C1", head, rssi=-79) == {"C1": [flag]}
    assert flags_with(network, "C1", head, rssi=-76) == {}


def test_one_faint_frame_is_no_alarm(network):
    state = network.view.nodes["C1"]
    while state.status.links["H3"]["rssi"] != -88:
        assert flags_with(network, "C1", "H3", rssi=-88, seconds=0.1) == {}
    assert flags_with(network, "C1", "H3", seconds=1) == {}


@pytest.mark.slow
def test_a_strong_link_that_loses_frames_is_flagged(network):
    assert flags_with(network, "C1", "H4", delivery=0.25, seconds=150) == {"C1": ["weak backup"]}
    assert flags_with(network, "C1", "H4", seconds=200) == {}

"""The capacity estimate, held against the simulator."""

import pytest
from networks import deploy, plan_of

from iwsn.radio.airtime import busiest, capacity_warnings
from iwsn.simulation.simulator import Simulation


@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_the_airtime_estimate_is_near_the_simulated_channel(tmp_path, radio):
    plan = plan_of(period=1, radio=radio)
    network = Simulation(deploy(tmp_path, plan))
    network.poll(60)
    before = network.channel.airtime_ms
    network.poll(60)
    # The busiest head of this plan hears everyone.
    spent = network.channel.airtime_ms - before
    assert busiest(plan)[0].channel == pytest.approx(spent / 60_000, rel=0.2)


def test_too_short_a_period_is_warned_of_with_one_that_fits():
    assert capacity_warnings(plan_of(period=1, radio="xbee")) == []
    assert "Use --period 0.5" in capacity_warnings(plan_of(period=0.1, radio="xbee"))[0]

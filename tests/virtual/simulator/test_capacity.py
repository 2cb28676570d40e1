"""The capacity estimate, held against the simulator."""

import numpy as np
import pytest
from networks import deploy, plan_of

from iwsn.plan.capacity import busiest, capacity_warnings
from iwsn.radio.capacity import sensors_per_gateway
from iwsn.site.model import Rules
from iwsn.site.network import NetworkSettings
from iwsn.virtual.simulator.simulator import Simulation


def two_wings(sensors, **network):
    """Five sensors to a head. Those on one side of the gateway cannot hear those on the other."""
    count = sensors // 5
    places = [((-1) ** n * 60, n) for n in range(count)]
    heads = {f"H{n}": (*places[n], "G1", f"H{(n + 2) % count}") for n in range(count)}
    homes = {
        f"S{n}": (1.1 * places[n % count][0], n / 5, f"H{n % count}", f"H{(n + 2) % count}")
        for n in range(sensors)
    }
    return plan_of(heads, homes, **network)


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_the_estimate_is_near_the_simulated_channel_and_processor(tmp_path, radio):
    plan = plan_of(period=1, radio=radio)
    network = Simulation(deploy(tmp_path, plan))
    processor = network.boards["G1"].processor
    network.poll(30)
    airtime, work = network.channel.airtime_ms, processor.worked_ms
    network.poll(60)
    head, gateway = busiest(plan).values()
    # The busiest head of this plan hears everyone.
    assert head.channel == pytest.approx((network.channel.airtime_ms - airtime) / 60_000, rel=0.2)
    assert gateway.processor == pytest.approx((processor.worked_ms - work) / 60_000, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_the_simulator_keeps_up_with_the_heaviest_load_that_is_passed(tmp_path, radio):
    plans = (two_wings(40, radio=radio, period=tenths / 10) for tenths in range(1, 100))
    plan = next(plan for plan in plans if not capacity_warnings(plan))
    assert max(load.fullness for load in busiest(plan).values()) > 0.75
    network = Simulation(deploy(tmp_path, plan))
    network.poll(40)
    waits = [e["received"] - e["time"] for e in network.poll(20) if e["event"] == "reading"]
    assert len(waits) > 0.95 * 40 * 20 / plan.site.network.period
    assert np.percentile(waits, 99) < 2


@pytest.mark.parametrize(
    ("radio", "period", "part"),
    [
        ("xbee", 0.5, "airtime on the XBee channel"),
        ("espnow", 0.2, "ESP-NOW channel at G1"),
    ],
)
def test_too_short_a_period_is_warned_of_with_one_that_fits(radio, period, part):
    (warning,) = capacity_warnings(two_wings(40, radio=radio, period=period))
    assert part in warning
    fits = float(warning.partition("--period ")[2].partition(",")[0])
    assert capacity_warnings(two_wings(40, radio=radio, period=fits)) == []


@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_a_plan_with_as_many_sensors_as_a_gateway_is_said_to_carry_gets_no_warning(radio):
    count = sensors_per_gateway(NetworkSettings(radio, period=2), Rules())
    assert capacity_warnings(two_wings(count, radio=radio, period=2)) == []
    assert capacity_warnings(two_wings(3 * count, radio=radio, period=2)) != []


@pytest.mark.slow
def test_a_channel_outside_the_default_country_is_warned_of():
    assert capacity_warnings(plan_of(period=2, channel=11)) == []
    assert "refuses channel 12" in capacity_warnings(plan_of(period=2, channel=12))[0]

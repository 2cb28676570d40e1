"""A sensor and its instrument in a simulated network: reasons, supplies, contacts and pulses."""

from dataclasses import replace

import pytest
from networks import deploy, tiny_plan

from iwsn.operations.update.fleet import update_nodes
from iwsn.site.instruments import Instrument
from iwsn.virtual.simulator.simulator import Simulation

pytestmark = pytest.mark.slow


def plan_with(instrument, **network):
    plan = tiny_plan(**{"period": 2} | network)
    return replace(plan, site=replace(plan.site, instruments={"A1": instrument}))


@pytest.fixture
def simulate(tmp_path):
    def start(instrument, settle_s=10, **network):
        simulation = Simulation(deploy(tmp_path, plan_with(instrument, **network)))
        simulation.poll(settle_s)
        return simulation

    return start


def readings(simulation, seconds):
    return [e for e in simulation.poll(seconds) if e["event"] == "reading" and e["node"] == "A1"]


@pytest.mark.parametrize("sleep", ["none", "deep"])
def test_a_reason_comes_with_each_null_reading_and_its_alarm_and_ends_with_the_fault(
    simulate, sleep
):
    simulation = simulate(Instrument("pt100", sleep=sleep))
    simulation.instrument("A1").fail()
    events = simulation.poll(30)
    failed = [e for e in events if e["event"] == "reading" and e["value"] is None]
    assert len(failed) > 10
    assert {reading["reason"] for reading in failed} == {"open circuit"}
    assert any(e["event"] == "alarm" and "open circuit" in str(e) for e in events)
    simulation.instrument("A1").mend()
    assert "reason" not in readings(simulation, 8)[-1]


def test_a_backlog_keeps_each_readings_own_reason(simulate):
    simulation = simulate(Instrument("pt100"))
    simulation.host_present = False
    for fault in ("open", "short", None):
        simulation.instrument("A1").fail(fault) if fault else simulation.instrument("A1").mend()
        simulation.poll(20)
    simulation.host_present = True
    reasons = [e["reason"] for e in readings(simulation, 30) if e["value"] is None]
    assert reasons == ["open circuit"] * 10 + ["short circuit"] * 10


def test_values_that_fail_differently_are_each_named(simulate):
    values = {"flow": {"address": 3, "register": 0}, "level": {"address": 4, "register": 0}}
    simulation = simulate(Instrument("modbus", options={"values": values, "timeout_ms": 100}))
    simulation.instrument("A1").fail()
    assert readings(simulation, 6)[-1]["reason"] == (
        "flow: no reply from address 3; level: no reply from address 4"
    )


def test_a_users_own_reason_travels_too_and_an_xbee_keeps_its_cause(simulate):
    def read():
        raise OSError("the probe is dry: " + "wet it " * 20)

    simulation = simulate(Instrument(), radio="xbee")
    simulation.boards["A1"].read = read
    assert readings(simulation, 6)[-1]["reason"] == "the probe is dry"
    simulation.boards["A1"].read = lambda: 1 / 0
    assert readings(simulation, 6)[-1]["reason"].startswith("ZeroDivisionError")


@pytest.mark.parametrize("sleep", ["none", "light", "deep"])
def test_a_switched_instrument_is_on_only_for_its_warm_up_and_keeps_its_period(simulate, sleep):
    loop = Instrument("4-20ma", supply_pin=25, warm_up=2, period=10, sleep=sleep)
    simulation = simulate(loop, settle_s=25)
    pins, on, found = simulation.boards["A1"].pins, [], []
    for _ in range(200):
        found += readings(simulation, 0.2)
        on.append(pins.levels.get(25) == 1)
    assert None not in [e["value"] for e in found]
    assert found[2]["time"] - found[0]["time"] == pytest.approx(20, abs=0.6)
    assert sum(on) / len(on) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(("sleep", "within_s"), [("none", 0.4), ("light", 0.5), ("deep", 1.5)])
def test_a_contacts_change_is_sent_at_once_whatever_the_period(simulate, sleep, within_s):
    simulation = simulate(Instrument("contact", period=3600, sleep=sleep), 0, send_every=4)
    contact = simulation.instrument("A1")
    contact.set(0)
    simulation.poll(40)
    for state in (1, 0, 1):
        contact.set(state)
        assert [e["value"] for e in readings(simulation, within_s)] == [state]
        assert readings(simulation, 10) == []


def test_a_closing_that_is_over_before_a_deep_sleeper_has_started_is_still_told(simulate):
    simulation = simulate(Instrument("contact", period=3600, sleep="deep"), 0)
    contact = simulation.instrument("A1")
    contact.set(0)
    simulation.poll(40)
    contact.set(1)
    simulation.after(0.2, contact.set, 0)
    assert [e["value"] for e in readings(simulation, 10)] == [1, 0]


@pytest.mark.parametrize("sleep", ["light", "deep"])
def test_chatter_does_not_keep_a_sleeper_awake(simulate, sleep):
    contact = Instrument("contact", period=3600, sleep=sleep, options={"changes_per_minute": 2})
    simulation = simulate(contact, 40)
    simulation.instrument("A1").switch.alternate(0.7, simulation.elapsed)
    board = simulation.boards["A1"]
    board.pins.on_change()
    before = board.wakes
    assert 4 <= len(readings(simulation, 120)) <= 8
    assert board.wakes - before < 25


def test_a_pulse_total_survives_an_update_and_owns_up_to_the_restart(simulate, tmp_path):
    meter = Instrument("pulse", options={"scale": 0.5, "unit": "l"})
    simulation = simulate(meter, 0)
    simulation.instrument("A1").set(0)
    simulation.poll(2)
    simulation.instrument("A1").switch.closings = 0  # It has turned while the board first started.
    simulation.instrument("A1").set(None)
    simulation.poll(20)
    [result] = update_nodes(
        simulation, deploy(tmp_path, plan_with(replace(meter, period=3))), ["A1"]
    )
    assert result.outcome == "updated"
    simulation.poll(10)
    simulation.instrument("A1").set(0)
    last = readings(simulation, 10)[-1]
    assert last["units"] == {"total": "l", "rate": "l/s", "missed": "l"}
    lost = simulation.instrument("A1").switch.closings / 2 - last["value"]
    assert 0 < lost <= last["values"]["missed"] < 6


def test_a_file_with_several_values_gets_a_count_for_each(tmp_path):
    (own := tmp_path / "own.py").write_text('VALUES = {"a": "", "b": ""}\nread = dict\n')
    deployment = deploy(tmp_path / "d", tiny_plan())
    deployment.set_measurement(own)
    last = readings(Simulation(deployment), 10)[-1]
    assert last["values"] == {"a": last["seq"], "b": last["seq"]}

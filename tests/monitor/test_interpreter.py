"""Values are corrected by the host, and marked while they may not mean what the plan says."""

import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from networks import tiny_plan

from iwsn.deployment.corrections import doubted_corrections, record_corrections
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.events import Quantity, Reading, from_plain, to_plain
from iwsn.monitor.interpreter import Interpreter
from iwsn.operations.update.fleet import update_nodes
from iwsn.site.calibration import calibration_from
from iwsn.site.instruments import Instrument, Range
from iwsn.site.settings.by_value import ByValue
from iwsn.virtual.simulator.simulator import Simulation
from iwsn.workflows.save import save_plan

LOOP = Instrument("4-20ma", range=Range(0, 10, "bar"))
# This board reads half a milliampere too low.
CALIBRATED = replace(LOOP, calibration=ByValue.first(calibration_from([[3.5, 4], [19.5, 20]])))
WIDER = Range(0, 50, "bar")


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Save the plan with this instrument on its one sensor."""
    monkeypatch.setattr("iwsn.report.map.draw_map", lambda *_, **__: (b"", b""))

    def save(instrument):
        made = tiny_plan()
        return save_plan(
            replace(made, site=replace(made.site, instruments={"A1": instrument})), tmp_path
        )

    return save


def flash(deployment, mac="aa:01"):
    record_corrections(deployment)
    stamp = deployment.release("A1").stamp
    with changing_inventory(deployment.path) as boards:
        boards.clear()
        boards[mac] = BoardRecord("A1", stamp)


def heard(deployment, *values, units=None, taken=None):
    """What users get of a reading. Two values are a loop's, unless `units` says otherwise."""
    units = units or ({"value": "bar", "current": "mA"} if len(values) == 2 else {})
    quantities = tuple(Quantity(*each) for each in units.items())
    now = time.time()
    reading = Reading("A1", 1, 0, "H1", values, taken or now, 0, now, 0, quantities=quantities)
    return Interpreter(Deployment(deployment.path)).interpret(reading)


def test_an_offset_is_added_and_the_raw_value_is_kept(plan):
    offsets = ByValue((("", 0.1), ("humidity", -2.0)))
    deployment = plan(Instrument("sht3x", offset=offsets, description="Store room"))
    reading = heard(deployment, 21.3, 40.0, units=deployment.measurement("A1").units)
    assert (reading.values, reading.uncertain) == ((21.4, 38), None)
    plain = to_plain(reading)
    assert (plain["raw"], plain["description"]) == (21.3, "Store room")
    assert plain["raw_values"] == {"temperature": 21.3, "humidity": 40}
    assert from_plain(plain) == reading


@pytest.mark.parametrize(
    ("sent", "values", "reason"),
    [
        ((4.6875, 11.5), (5, 12), None),
        ((None, 3.5), (0, 4), None),
        ((10.4, 20.6), (None, 21.1), "21 mA or more"),
        ((None, 0.0), (None, 0.5), "open circuit"),
    ],
)
def test_a_loops_scale_and_faults_go_by_the_corrected_current(plan, sent, values, reason):
    reading = heard(plan(CALIBRATED), *sent)
    assert (reading.values, reading.raw) == (values, sent)
    assert reason in reading.reason if reason else reading.reason is None


def test_a_backlog_gets_the_correction_of_its_own_time(plan):
    def offset(by, **more):
        return plan(Instrument(offset=ByValue.first(by), **more))

    before = time.time()
    offset(1.0)
    between = time.time()
    deployment = offset(2.0)
    assert [heard(deployment, 20.0, taken=t).value for t in (before, between, None)] == [20, 21, 22]
    deployment = offset(3.0, calibrated_at=datetime.fromtimestamp(before - 10, UTC))
    assert [heard(deployment, 20.0, taken=t).value for t in (before - 11, before)] == [20, 23]
    assert heard(plan(Instrument()), 20.0).raw == ()


def test_calibrating_needs_no_update(plan):
    flash(plan(LOOP))
    deployment = plan(CALIBRATED)
    assert deployment.status()["A1"] == "current"
    assert heard(deployment, 4.6875, 11.5).uncertain is None


def test_a_new_range_is_uncertain_until_the_board_has_it(plan):
    flash(plan(LOOP))
    deployment = plan(replace(LOOP, range=WIDER))
    reading = heard(deployment, 5.0, 12.0)
    assert "from 0 to 10 bar to 0 to 50 bar, and the board is not updated" in reading.uncertain
    assert heard(plan(replace(LOOP, range=WIDER, period=5)), 5.0, 12.0).uncertain
    assert heard(plan(replace(LOOP, period=5)), 5.0, 12.0).uncertain is None
    flash(deployment := plan(replace(LOOP, range=WIDER)))
    assert heard(deployment, 25.0, 12.0).uncertain is None


def test_a_changed_file_is_uncertain_however_it_was_given(plan, tmp_path_factory):
    file = tmp_path_factory.mktemp("user") / "level.py"
    file.write_text("def read():\n    return 1\n")
    flash(deployment := plan(Instrument(file)))
    file.write_text("def read():\n    return 100\n")
    assert heard(deployment, 1.0).uncertain is None
    deployment.set_measurement(file, ["A1"])
    assert "the measurement has changed" in heard(deployment, 1.0).uncertain
    deployment.set_measurement(None, ["A1"])
    assert heard(deployment, 1.0).uncertain is None
    assert "the measurement has changed" in heard(plan(Instrument(file)), 1.0).uncertain


def test_a_sensor_that_is_to_have_an_instrument_never_gives_its_chips_temperature(plan):
    flash(plan(Instrument()))
    reading = heard(plan(Instrument("ds18b20")), 40.1)
    assert reading.value is None
    assert "from the chip's temperature to ds18b20" in reading.reason


def test_a_board_of_which_nothing_is_known_is_judged_by_its_units(plan):
    units = {"value": "mA", "current": "mA"}
    assert "not the planned ones" in heard(plan(LOOP), 5.03, 12.05, units=units).uncertain


@pytest.mark.slow
@pytest.mark.parametrize(
    ("instrument", "mac", "doubt"),
    [
        (CALIBRATED, "aa:02", "its board has been replaced"),
        (replace(CALIBRATED, range=WIDER), "aa:01", "the range has changed"),
    ],
)
@pytest.mark.parametrize("way_out", ["confirm", "remove", "date"])
def test_a_correction_is_doubted_until_it_is_confirmed_or_removed(
    plan, instrument, mac, doubt, way_out
):
    flash(plan(CALIBRATED))
    flash(deployment := plan(instrument), mac)
    assert doubt in heard(deployment, 4.6875, 11.5).uncertain
    assert doubt in doubted_corrections(plan(instrument))[0]
    if way_out == "confirm":
        record_corrections(deployment, confirmed=["A1"])
    else:
        now = datetime.now(UTC)
        change = {"calibration": None} if way_out == "remove" else {"calibrated_at": now}
        deployment = plan(replace(instrument, **change))
    assert heard(deployment, 4.6875, 11.5).uncertain is None
    assert doubted_corrections(deployment) == []


def test_a_real_board_takes_over_the_correction_from_the_labs(plan):
    flash(deployment := plan(CALIBRATED), "02:1a:00:00:00:01")
    flash(deployment, "aa:01")
    assert heard(deployment, 4.6875, 11.5).uncertain is None


@pytest.mark.slow
def test_a_running_network_is_marked_at_once_and_is_good_from_its_update(plan):
    network = Simulation(plan(LOOP))
    assert not any("uncertain" in event for event in network.poll(5))
    network.follow(deployment := plan(replace(LOOP, range=WIDER)))
    events = [event for event in network.poll(3) if event["event"] in ("reading", "current")]
    assert len(events) > 3 and all(event["uncertain"] for event in events)
    assert "uncertain" in network.flags()["A1"]
    update_nodes(network, deployment)
    boot = events[-1]["boot"]
    after = [e for e in network.poll(5) if e["event"] == "reading" and e["boot"] > boot]
    assert after and not any("uncertain" in event for event in after)
    assert "uncertain" not in network.flags().get("A1", ())

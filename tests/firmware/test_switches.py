"""The contact and the pulse meter, against a switch that bounces."""

import pytest
from bench import HARD_RESET, POWER_ON, Bench


def contact(**options):
    bench = Bench("contact", **options)
    bench.instrument.set(0)
    assert [state for _, state in bench.watch(1)][-1] == 0
    return bench


@pytest.mark.parametrize("invert", [False, True])
def test_a_change_is_read_once_and_at_once(invert):
    bench = contact(invert=invert)
    bench.instrument.set(1)
    began = bench.ms / 1000
    [(at, state)] = bench.watch(5)
    assert (state, bench.instrument.switch.closed) == (1, not invert)
    assert at - began < 0.2


@pytest.mark.parametrize(("closed_s", "states"), [(0.02, []), (0.07, [1, 0])])
def test_a_closing_between_two_looks_counts_if_it_outlasts_the_debounce(closed_s, states):
    bench = contact()
    bench.instrument.switch.alternate(closed_s, bench.ms / 1000, first_after_s=0.01, changes=2)
    assert [state for _, state in bench.watch(1)] == states


def test_chatter_is_limited_and_the_last_state_still_comes():
    bench = contact(changes_per_minute=6)
    bench.instrument.switch.alternate(0.3, bench.ms / 1000)
    assert 6 <= len(bench.watch(60)) <= 12
    last = bench.first()
    bench.instrument.set(1 - last)
    assert [state for _, state in bench.watch(12)] == [1 - last]


def test_a_contact_that_never_settles_has_no_state():
    bench = contact()
    bench.instrument.fail("chatter")
    bench.watch(1)
    assert bench.first() == "the contact chatters, and does not settle"


def meter(hz, **options):
    bench = Bench("pulse", **options)
    bench.instrument.set(hz * float(bench.measurement.values["rate"].scale))
    return bench


def run(bench, seconds):
    bench.watch(seconds)
    return bench.read()


def stop(bench):
    bench.instrument.set(0)
    return run(bench, 10)


@pytest.mark.parametrize(("hz", "options"), [(0.05, {}), (10, {}), (10_000, {"debounce_ms": 0})])
def test_every_pulse_is_counted_and_the_rate_is_steady(hz, options):
    bench = meter(hz, scale=0.001, unit="m3", rate_per="h", **options)
    assert bench.measurement.units == {"total": "m3", "rate": "m3/h", "missed": "m3"}
    rates = [run(bench, 7)["rate"] for _ in range(10)]
    assert rates[5:] == pytest.approx([hz * 3.6] * 5, rel=0.002)
    bench.instrument.set(0)
    total = bench.instrument.switch.closings / 1000
    assert run(bench, 70) == {"total": total, "rate": 0, "missed": 0}


def test_the_total_is_exact_beyond_32_bits():
    bench = meter(30_001, debounce_ms=0)
    bench.wait(3 * 86_400_000)
    assert stop(bench)["total"] == bench.instrument.switch.closings > 2**32


def test_pulses_too_fast_are_said_to_be_missed():
    bench = meter(100)
    found = run(bench, 10)
    assert found["rate"] == "pulses too fast to count"
    assert found["total"] + found["missed"] >= 0.95 * bench.instrument.switch.closings


def test_a_reset_keeps_the_total_and_says_what_passed_meanwhile():
    bench = meter(5)
    run(bench, 10)
    bench.watch(3)
    bench.restart(HARD_RESET, off_ms=4000)
    run(bench, 10)
    found = stop(bench)
    lost = bench.instrument.switch.closings - found["total"]
    assert 19 <= lost <= found["missed"] <= 22


def test_a_power_cut_keeps_the_saved_total_and_says_that_pulses_were_not_counted():
    bench = meter(5)
    saved = run(bench, 10)["total"]
    bench.restart(POWER_ON, off_ms=3_600_000)
    found = bench.read()
    assert (found["total"], found["missed"]) == (saved, "pulses in a power cut were not counted")
    assert run(bench, 10)["missed"] > 0


def test_a_damaged_total_is_not_believed():
    bench = meter(5)
    run(bench, 10)
    [(path, saved)] = bench.files.items()
    bench.files[path] = saved[:4] + b"\x01" + saved[5:]
    bench.restart(POWER_ON)
    found = bench.read()
    assert (found["total"], found["missed"]) == (0, "the saved total was damaged, and starts at 0")

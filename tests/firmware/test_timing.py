"""The protocol's intervals, by table. The figures are in docs/internals/protocol.md."""

import pytest

from iwsn_node import timing, wire

MINUTE, DAY = 60_000, 86_400_000

# For each function: its arguments, and then its result.
TABLES = {
    "after": [(5, 10, 15), (timing.TICKS_MASK, 1, 0), (0, -1, timing.TICKS_MASK)],
    "since": [(15, 5, 10), (5, 15, -10), (2, timing.TICKS_MASK, 3), (timing.TICKS_MASK, 2, -3)],
    "probe_interval_ms": [(100, 3000), (2000, 6000), (10_000, 30_000), (DAY, MINUTE)],
    "status_interval_ms": [(100, 5000), (2000, 12_000), (DAY, 2 * MINUTE)],
    "is_congested": [(0, False), (29.9, False), (30, True)],
    "ask_interval_ms": [(False, 4000), (True, 2 * MINUTE)],
    "ack_timeout_ms": [(0, 6000, False, 1000), (4, 6000, False, 2000), (4, 6000, True, 7000)],
    "status_shares_frame": [
        (2000, False, True),
        (2001, False, False),
        (15_000, True, True),
        (15_001, True, False),
    ],
    "first_readings_spread_ms": [(6000, False, 2000), (6000, True, 3000)],
    "packing_ms": [(3000, 250), (30_000, 750), (MINUTE, 1000)],
    "sensor_packing_ms": [(10, 500), (61, 3000)],
    "backup_probe_ms": [(3000, 12_000), (MINUTE, 2 * MINUTE), (DAY, DAY)],
    "head_rest_ms": [(10, 30, 0), (20, 30, 600), (500, 30, 2000)],
    "sensor_rest_ms": [(3000, 2000), (30_000, 5000)],
    "sleeper_probe_ms": [(2 * MINUTE, 5000, 2 * MINUTE), (MINUTE, MINUTE, 6 * MINUTE), (DAY,) * 3],
    "ack_ride_ms": [(2000, 0, 2000), (2001, 0, 0), (1000, MINUTE, 90_000)],
    "most_readings_unsent": [(1000, 1, 16), (1000, 4, 64), (MINUTE, 1, 10), (DAY, 1, 1)],
    "readings_after_failure": [(1, 1000, 1, 2), (1, 1000, 4, 8), (8, MINUTE, 1, 10)],
    "longest_sleep_ms": [(2, MINUTE, 132_000)],
}


@pytest.mark.parametrize("name", TABLES)
def test_each_function_gives_its_table(name):
    function = getattr(timing, name)
    assert [(*row[:-1], function(*row[:-1])) for row in TABLES[name]] == TABLES[name]


def test_no_function_lacks_a_table():
    assert {name for name, value in vars(timing).items() if callable(value)} == set(TABLES)


@pytest.mark.parametrize("ms", [0, 3999, 4000, 10 * MINUTE, DAY])
@pytest.mark.parametrize("stays_awake", [False, True])
def test_a_head_is_never_told_a_shorter_sleep_than_the_true_one(ms, stays_awake):
    told_ms, told_awake = wire.unpack_sleep(wire.pack_sleep(ms, stays_awake))
    assert ms < told_ms <= ms + 4000
    assert told_awake == stays_awake

"""Milliseconds that wrap, as an ESP32's do every 12.4 days, and the intervals of the protocol."""

TICKS_MASK = 0x3FFFFFFF
_HALF = 0x1FFFFFFF

# Long enough to drill the head of a sensor that sleeps for an hour.
MAX_SILENCE_S = 3660
# A gateway whose host has been quiet for this long takes no more readings.
HOST_TIMEOUT_MS = 3000


def after(ticks: int, ms: int) -> int:
    return (ticks + ms) & TICKS_MASK


def since(now: int, ticks: int) -> int:
    """Milliseconds from `ticks` to `now`, negative if that is still to come. Good for 6 days."""
    elapsed = (now - ticks) & TICKS_MASK
    return elapsed - TICKS_MASK - 1 if elapsed > _HALF else elapsed


def probe_interval_ms(period_ms: int) -> int:
    """How long a link may lie idle before it is tested."""
    return min(max(3 * period_ms, 3000), 60_000)


def status_interval_ms(period_ms: int) -> int:
    """How long a node with no news goes between reports on itself."""
    return min(max(6 * period_ms, 5000), 120_000)


def most_readings_unsent(period_ms: int, send_every: int) -> int:
    """How far a sleeper backs off while it finds no head or no host."""
    return max(send_every, min(16 * send_every, 600_000 // period_ms))


def packing_ms(probe_ms: int) -> int:
    """How long a head in a crowded network may hold a message back, for others to join it."""
    return min(max(probe_ms // 40, 250), 1000)

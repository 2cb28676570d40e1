"""Every interval of the protocol, as pure functions: in a quiet network, under congestion, asleep.

Nothing here reads a clock or draws a number. A function whose name has `spread` gives a span, from
which its caller draws a moment. The host plans with these same functions.
"""

# Ticks are milliseconds that wrap, as an ESP32's do every 12.4 days.
TICKS_MASK = 0x3FFFFFFF
_HALF_OF_TICKS = 0x1FFFFFFF
# What a `tick` returns when it has nothing to wait for.
NOTHING_DUE_MS = 60_000


def after(ticks: int, ms: int) -> int:
    return (ticks + ms) & TICKS_MASK


def since(now: int, ticks: int) -> int:
    """Milliseconds from `ticks` to `now`, negative if that is still to come. Good for 6 days."""
    elapsed = (now - ticks) & TICKS_MASK
    return elapsed - TICKS_MASK - 1 if elapsed > _HALF_OF_TICKS else elapsed


# Any network.

# This is long enough to drill the head of a sensor that sleeps for an hour.
MAX_SILENCE_S = 3660
# A gateway whose host has been quiet for this long takes no more readings.
HOST_TIMEOUT_MS = 3000
# A parent tells its children that it is busy with its flash until this long after it last was.
WRITING_MS = 3000
# A sensor that reads this often has answers coming so often that its acks can ride on them.
OFTEN_MS = 2000
_PERIODS_PER_PROBE = 3
_SHORTEST_PROBE_MS = 3000
_LONGEST_PROBE_MS = 60_000
_PERIODS_PER_STATUS = 6
_SHORTEST_STATUS_MS = 5000
_LONGEST_STATUS_MS = 120_000
_ASK_EVERY_MS = 4000
_ACK_TIMEOUT_MS = 1000
_ACK_TIMEOUT_PER_HOP_MS = 250


def probe_interval_ms(period_ms: int) -> int:
    """How long a link may lie idle before it is tested."""
    return min(max(_PERIODS_PER_PROBE * period_ms, _SHORTEST_PROBE_MS), _LONGEST_PROBE_MS)


def status_interval_ms(period_ms: int) -> int:
    """How long a node with no news goes between reports on itself."""
    return min(max(_PERIODS_PER_STATUS * period_ms, _SHORTEST_STATUS_MS), _LONGEST_STATUS_MS)


# Congestion.

# At this rate, senders who cannot hear each other start to jam the channel.
_CONGESTED_MESSAGES_PER_S = 30
# Nodes go on filling their frames for this long after the last busy second.
CONGESTION_HOLD_S = 60
# A sensor whose readings flow then sends only one in so many of its statuses that have no news.
CONGESTED_STATUS_EVERY = 4
_CONGESTED_ASK_EVERY_MS = 120_000
_CONGESTED_OFTEN_MS = 15_000
_CONGESTED_ACK_TIMEOUTS = 3
_PACKINGS_PER_PROBE = 40
_SHORTEST_PACKING_MS = 250
_LONGEST_PACKING_MS = 1000
_SENSOR_PACKING_ROUND_TRIPS = 50
_LONGEST_SENSOR_PACKING_MS = 3000
_BACKUP_PROBE_INTERVALS = 4
_LONGEST_BACKUP_PROBE_MS = 120_000
_REST_PER_SLOW_MS = 60
_LONGEST_HEAD_REST_MS = 2000
_SENSOR_RESTS_PER_PROBE = 6
_SHORTEST_SENSOR_REST_MS = 2000


def is_congested(messages_per_s: float) -> bool:
    """The one judge: a gateway asks it of what it counts, and the host of what a plan foresees."""
    return messages_per_s >= _CONGESTED_MESSAGES_PER_S


def ask_interval_ms(congested: bool) -> int:
    """How long a sensor sends readings without asking the host for an ack."""
    return _CONGESTED_ASK_EVERY_MS if congested else _ASK_EVERY_MS


def ack_timeout_ms(hops: int, probe_ms: int, congested: bool) -> int:
    """How long a sensor waits for an ack at first. Under congestion each head holds it back."""
    usual = _ACK_TIMEOUT_MS + hops * _ACK_TIMEOUT_PER_HOP_MS
    return _CONGESTED_ACK_TIMEOUTS * usual + hops * packing_ms(probe_ms) if congested else usual


def status_shares_frame(period_ms: int, congested: bool) -> bool:
    """Whether a sensor's readings go so often that its status can wait for the next of them."""
    return period_ms <= (_CONGESTED_OFTEN_MS if congested else OFTEN_MS)


def first_readings_spread_ms(probe_ms: int, congested: bool) -> int:
    """When a host comes, every sensor has a backlog, and they must not all start at once."""
    return probe_ms // (2 if congested else 3)


def packing_ms(probe_ms: int) -> int:
    """How long a head in a congested network may hold a message back, for others to join it."""
    return min(max(probe_ms // _PACKINGS_PER_PROBE, _SHORTEST_PACKING_MS), _LONGEST_PACKING_MS)


def sensor_packing_ms(round_trip_ms: int) -> int:
    """The slower the answers, the fuller the channel, and the more readings share a frame."""
    return min(_SENSOR_PACKING_ROUND_TRIPS * round_trip_ms, _LONGEST_SENSOR_PACKING_MS)


def backup_probe_ms(probe_ms: int) -> int:
    """How long a backup link may lie idle under congestion."""
    return max(probe_ms, min(_BACKUP_PROBE_INTERVALS * probe_ms, _LONGEST_BACKUP_PROBE_MS))


def head_rest_ms(round_trip_ms: int, reply_ms: int) -> int:
    """How long a congested head leaves alone a parent that has refused its batch.

    Only slow answers call for a long rest, because rests choke a long chain of heads.
    """
    return min(_REST_PER_SLOW_MS * (round_trip_ms - reply_ms // 3), _LONGEST_HEAD_REST_MS)


def sensor_rest_ms(probe_ms: int) -> int:
    """The same for a sensor. It rests longer, so that what the heads hold can drain first."""
    return max(probe_ms // _SENSOR_RESTS_PER_PROBE, _SHORTEST_SENSOR_REST_MS)


# Sleep. A contact is the time for which a sleeper has its radio on.

# A sleeper stays up this long after a reset, so that `iwsn flash` can catch it, and after a
# request, for the next one.
AWAKE_MS = 5000
# A contact that gets nowhere ends after this long.
CONTACT_TIMEOUT_MS = 1500
# A sleeper sits out a pause that the host asks for only if it is no longer than this.
LONGEST_AWAKE_PAUSE_MS = 500
# A sleeper that is heard less often than this stays awake for the trial of a new release.
LONGEST_TRIAL_SLEEP_S = 60
_CONTACTS_PER_PROBE = 6
_DAY_MS = 86_400_000
_MOST_CONTACTS_SKIPPED = 16
_LONGEST_BACK_OFF_MS = 600_000
_SLEEP_CLOCK_MARGIN_PERCENT = 110


def sleeper_probe_ms(status_ms: int, contact_ms: int) -> int:
    """How long a sleeper, whose contacts are `contact_ms` apart, leaves its backups untested."""
    return min(max(status_ms, _CONTACTS_PER_PROBE * contact_ms), _DAY_MS)


def ack_ride_ms(period_ms: int, contact_ms: int) -> int:
    """How long an ack may wait in the head for an answer to ride on. `contact_ms` is 0 if awake."""
    if contact_ms:
        return contact_ms * 3 // 2
    return OFTEN_MS if period_ms <= OFTEN_MS else 0


def most_readings_unsent(period_ms: int, send_every: int) -> int:
    """How far a sleeper backs off while it finds no head or no host."""
    within_limit = _LONGEST_BACK_OFF_MS // period_ms
    return max(send_every, min(_MOST_CONTACTS_SKIPPED * send_every, within_limit))


def readings_after_failure(readings: int, period_ms: int, send_every: int) -> int:
    """How many readings a sleeper takes before its next contact, if one fails after `readings`."""
    return min(2 * max(readings, send_every), most_readings_unsent(period_ms, send_every))


def longest_sleep_ms(readings: int, period_ms: int) -> int:
    """What a sleeper tells its head, which keeps its slot for that long."""
    return readings * period_ms * _SLEEP_CLOCK_MARGIN_PERCENT // 100

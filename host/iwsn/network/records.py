"""What nodes say to the host, whichever version of the wire format carried it."""

from dataclasses import dataclass

from iwsn.network.events import Quantity, Value

SEQ_MODULUS = 1 << 24


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    address: int
    # Tells one boot of one board from every other. `boots` is that board's own count.
    session: bytes
    boots: int
    delay_ms: int
    rerouted: bool = False
    # Its route has a link that is not in the plan.
    rescued: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch(Record):
    """Consecutive readings of one boot, each a tuple of values, with `behind` more after them."""

    head: int
    first: int  # a seq, modulo SEQ_MODULUS
    readings: tuple[tuple[Value, ...], ...]
    behind: int
    quantities: tuple[Quantity, ...] = ()
    # The seconds before it was sent at which each reading was taken.
    ages: tuple[float, ...] | None = None
    # Without those: the age of the last reading in periods, and the period if the sensor says it.
    age: float = 0.0
    period: float | None = None
    # The ages or the delay are only a guess.
    rough: bool = False
    # It starts with the oldest reading that the sensor has of this boot.
    oldest: bool = True
    # Sent ahead of a backlog. It comes again in its turn.
    ahead: bool = False
    # From the backlog of a boot that has ended.
    ended: bool = False
    # The boot before this one ended in good order, and lost nothing.
    whole: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Report(Record):
    """A node's status."""

    number: int  # counts up, modulo 256
    parent: int
    live: int  # a bit for each of its choices
    rssi: int
    load: int
    peak_load: int
    turned_away: bool
    going_silent: bool
    drills: int
    reset_cause: str
    stamp: str
    queued: int
    free_kb: int
    overflow: int
    retries: int
    radio_errors: int
    forged: int
    replayed: int
    foreign: int
    period: float | None = None
    battery: float | None = None  # volts
    # For each of its choices, the RSSI, which is 0 if it was never heard, and the share lost.
    links: tuple[tuple[int, float], ...] = ()

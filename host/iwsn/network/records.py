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
    battery: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch(Record):
    """Consecutive readings of one boot, each a tuple of values, with `behind` more after them."""

    head: int
    first: int  # a seq, modulo SEQ_MODULUS
    readings: tuple[tuple[Value, ...], ...]
    behind: int
    quantities: tuple[Quantity, ...] = ()
    # The age of the last of them when it was sent, in periods.
    age: float
    # In seconds. Where the sensor does not say, the host works it out.
    period: float | None = None
    # The age or the delay is only a guess.
    rough: bool = False
    # Sent ahead of a backlog: the readings before these are still to come.
    ahead: bool = False
    # From the backlog of a boot that has ended.
    ended: bool = False
    # The sensor's backlog outlives a reset, and it tells of any loss itself, in a Loss.
    tells_losses: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Loss(Record):
    """The last readings of the boot named by `session`, which the reset after it took."""

    first: int
    lost: int
    estimated: bool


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

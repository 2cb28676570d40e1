"""What nodes say to the host, whichever version of the wire format carried it."""

import math
import struct
from dataclasses import dataclass
from typing import NamedTuple

from iwsn.events import Quantity, Value

SEQ_MODULUS = 1 << 24
RESET_CAUSES = {1: "power on", 2: "hard reset", 3: "watchdog", 4: "deep sleep", 5: "soft reset"}


@dataclass(frozen=True, slots=True)
class BootId:
    """One boot of one board. Older firmware does not always send the random `tag`."""

    session: bytes
    count: int
    tag: bytes | None = None

    @classmethod
    def of(cls, key_id: str, count: int, tag: bytes | None) -> "BootId":
        """The session is the same bytes as when its board spoke version 1, if it did."""
        high, low = divmod(count, 1 << 16)
        session = low.to_bytes(2) + bytes.fromhex(key_id)[:3] + (bytes([high]) if high else b"")
        return cls(session, count, tag)


def board_of(session: bytes) -> bytes:
    """The part of a session that stays the same for as long as a board keeps its key."""
    return session[2:5]


@dataclass(frozen=True, slots=True, kw_only=True)
class Record:
    """What a batch and a status have in common: who sent it, and how it travelled."""

    address: int
    # The boot that it is from, as in a `BootId`.
    session: bytes
    boots: int
    tag: bytes | None = None
    delay_ms: int
    rerouted: bool = False
    # How much of the delay came before the first send that a dead head left unanswered.
    waited_ms: int = 0
    # Its route has a link that is not in the plan.
    rescued: bool = False

    @property
    def boot(self) -> BootId:
        return BootId(self.session, self.boots, self.tag)


@dataclass(frozen=True, slots=True, kw_only=True)
class Batch(Record):
    """Consecutive readings of one boot, each a tuple of values, with `behind` more after them."""

    head: int
    first: int  # a seq, modulo SEQ_MODULUS
    readings: tuple[tuple[Value, ...], ...]
    behind: int
    quantities: tuple[Quantity, ...] = ()
    # For each reading, why it lacks a value, if the sensor has said.
    reasons: tuple[str | None, ...] = ()
    # The seconds before it was sent at which each reading was taken.
    ages: tuple[float, ...] = ()
    # Version 1 gives the age of the last reading in periods instead. The period is seldom known.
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
    sent_by: BootId | None = None
    # Of a boot's very first reading: the seconds from the boot's start until then.
    uptime_s: float | None = None
    # The boot before this one ended in good order, and lost nothing.
    whole: bool = False
    # From version 2 on: the number of its message, and whether it wants a confirmation.
    counter: int | None = None
    asking: bool = True


class Arrival(NamedTuple):
    """A batch, the head that took it from its sensor, and when it reached the host."""

    batch: Batch
    head: str | None
    received: float

    @property
    def sent(self) -> float:
        return self.received - self.batch.delay_ms / 1000

    def time_of(self, place: int) -> float:
        """When the reading at this place in the batch was taken."""
        return self.sent - self.batch.ages[place]


@dataclass(frozen=True, slots=True, kw_only=True)
class StatusReport(Record):
    """A node's status."""

    number: int | None = None  # in version 1, where it counts up modulo 256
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
    # A head on a detour, which serves nobody until the host has answered it.
    unproven: bool = False
    # A gateway whose radio still speaks version 1.
    old_wire: bool = False


@dataclass(frozen=True, slots=True)
class Answer:
    """A node's answer to the request with this number, as it comes off the wire."""

    address: int
    request_number: int
    data: bytes
    failed: bool


@dataclass(frozen=True, slots=True)
class Reply:
    """An answer, as whoever asked gets it. If the request `failed`, `data` says how."""

    ticket: int
    data: bytes
    failed: bool


@dataclass(frozen=True, slots=True)
class Challenge:
    """A request for a session that is not believed until it has answered."""

    address: int
    message: bytes


@dataclass(frozen=True, slots=True)
class Rejected:
    """A message that claims to be this node's, and is not believed."""

    address: int
    reason: str


def shortest_float(packed: bytes) -> Value:
    """A single-precision number as it was written: 21.3, not 21.299999237."""
    (exact,) = struct.unpack(">f", packed)
    if not math.isfinite(exact) or abs(exact) > 3.4e38:
        return None
    candidates = (float(f"{exact:.{digits}g}") for digits in (6, 7, 8, 9))
    return next(value for value in candidates if struct.pack(">f", value) == packed)

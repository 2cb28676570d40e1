"""What the host knows of each boot of each node, so that it takes every reading once."""

from dataclasses import dataclass
from typing import Protocol

from iwsn.events import Quantity
from iwsn.protocol.records import SEQ_MODULUS, Record

# A repeat is never further behind than this. Anything else is a jump forward, however long.
_FURTHEST_REPEAT = 1 << 20


@dataclass
class Boot:
    """One boot of one board. Its seqs do not wrap."""

    node: str
    session: bytes
    # `number` counts up even across a replacement board, whose own `count` starts again.
    number: int
    count: int
    lab: bool = False
    stamp: str | None = None
    quantities: tuple[Quantity, ...] = ()
    # Every seq before this one is stored, or is in a gap. None until the first batch in order.
    next_seq: int | None = None
    # The newest reading that the host has a time for, and that time.
    newest_seq: int = -1
    newest_time: float | None = None
    # The time of the reading before `next_seq`.
    last_time: float | None = None
    # How many readings the sensor is known to have taken.
    taken: int = 0
    # The period in seconds, and how far off it may be: None if it is only a guess.
    period: float | None = None
    period_error: float | None = None
    # A moment, and how many periods the sensor had then counted, to measure the period from.
    anchor: list[float] | None = None

    def unwrap(self, seq: int) -> int:
        if self.next_seq is None:
            return seq
        lowest = max(0, self.next_seq - _FURTHEST_REPEAT)
        return lowest + (seq - lowest) % SEQ_MODULUS


class Archive(Protocol):
    """Where boots are kept from one monitor to the next."""

    def boot(self, node: str, session: bytes) -> Boot | None: ...

    def boot_before(self, node: str, number: int | None) -> Boot | None:
        """The node's last boot below this number, or its last of all."""


class Ledger:
    """The boots in use, over an archive of the rest. It never writes to the archive."""

    def __init__(self, archive: Archive | None = None) -> None:
        self.archive = archive
        self._boots: dict[str, dict[bytes, Boot]] = {}

    def boot(self, node: str, record: Record, *, lab: bool = False, ended: bool = False) -> Boot:
        """The boot that a record is from. One that has `ended` may be heard of after later ones."""
        known = self._boots.setdefault(node, {})
        if record.session not in known:
            known[record.session] = (
                self.archive and self.archive.boot(node, record.session)
            ) or Boot(
                node, record.session, self._number(node, record.boots, ended), record.boots, lab
            )
        return known[record.session]

    def before(self, node: str, number: int | None = None) -> Boot | None:
        known = self._boots.setdefault(node, {})
        if archived := self.archive and self.archive.boot_before(node, number):
            known.setdefault(archived.session, archived)
        earlier = (boot for boot in known.values() if number is None or boot.number < number)
        return max(earlier, key=lambda boot: boot.number, default=None)

    def take(self) -> list[Boot]:
        """Give up the boots in use. They are looked up afresh, as another monitor may move them."""
        boots, self._boots = self._boots, {}
        return [boot for known in boots.values() for boot in known.values()]

    def _number(self, node: str, count: int, ended: bool) -> int:
        if not (latest := self.before(node)):
            return count
        own_place = latest.number - (latest.count - count)
        if ended and count < latest.count:
            holder = self.before(node, own_place + 1)
            if not holder or holder.number != own_place:
                return own_place
        return max(count, latest.number + 1)

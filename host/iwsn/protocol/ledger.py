"""What the host knows of each boot of each node, so that it takes every reading once.

A boot is known by its board's key, its count and its random tag. The count alone is not enough: a
board whose flash is put back from a copy counts the same boots again. Each boot gets a number that
its node has never had, and is linked to the boot that ran before it.
"""

from dataclasses import dataclass
from typing import Protocol

from iwsn.events import Quantity
from iwsn.protocol.records import SEQ_MODULUS, BootId, board_of

# A repeat is never further behind than this. Anything else is a jump forward, however long.
_FURTHEST_REPEAT = 1 << 20
# Numbers are left free for at most so many boots that may yet be heard of through a backlog.
_MOST_UNHEARD = 10_000
_NO_BOOT = -1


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
    # In hexadecimal: its own tag, and that of the latest other boot with the same count.
    tag: str | None = None
    namesake: str | None = None
    # The highest count that its board had shown before it.
    highest_before: int = 0
    # The number of the boot before it, where that is not the next lower one.
    follows: int | None = None
    # It had ended when the host first heard of it, from a later boot's backlog.
    heard_late: bool = False
    # `newest_time` is a guess, which cannot show how long the boot ran on.
    end_is_guessed: bool = False
    # What it lost at its end has been told as a gap, or it lost nothing.
    settled: bool = False

    def unwrap(self, seq: int) -> int:
        if self.next_seq is None:
            return seq
        lowest = max(0, self.next_seq - _FURTHEST_REPEAT)
        return lowest + (seq - lowest) % SEQ_MODULUS

    def is_before(self, session: bytes, count: int) -> bool:
        """Whether that boot is a later one of the same board, going by the count."""
        return board_of(session) == board_of(self.session) and count > self.count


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

    def running_boot(self, node: str, heard: BootId, *, lab: bool = False) -> Boot:
        """The boot that has just been heard. If it is new, it becomes the node's latest."""
        if boot := self._find_running(node, heard):
            if heard.tag:
                boot.tag = heard.tag.hex()
            return boot
        latest = self.latest(node)
        boot = self._add(node, heard, self._number_after(latest, node, heard), lab)
        if latest and board_of(latest.session) == board_of(heard.session):
            boot.highest_before = max(latest.count, latest.highest_before)
        return boot

    def ended_boot(self, node: str, heard: BootId, sender: Boot | None, *, lab: bool) -> Boot:
        """The boot whose backlog the `sender` is handing in. A new one goes before the sender."""
        if boot := self._find(node, heard):
            return boot
        if not (later := sender or self.latest(node)):
            return self._add(node, heard, heard.count, lab)
        number = later.number - (later.count - heard.count)
        if not 0 < number < later.number or self.numbered(node, number):
            number = self._highest_number(node) + 1
        # Boots that sent only a status or a glimpse may lie between the two.
        while (before := self.previous(later)) and before.next_seq is None:
            if board_of(before.session) != board_of(heard.session) or before.count <= heard.count:
                break
            later = before
        boot = self._add(node, heard, number, lab)
        boot.heard_late, boot.follows = True, before.number if before else _NO_BOOT
        later.follows = boot.number
        return boot

    def is_latest(self, node: str, heard: BootId) -> bool:
        """Whether this is the node's latest boot, or is new and cannot have come before that."""
        if not (latest := self.latest(node)):
            return True
        if known := self._find_running(node, heard):
            return known is latest
        is_another_board = board_of(latest.session) != board_of(heard.session)
        return is_another_board or heard.count > max(latest.count, latest.highest_before)

    def latest(self, node: str) -> Boot | None:
        """The last boot that the host has heard running."""
        return self._last_running(node, None)

    def previous(self, boot: Boot) -> Boot | None:
        """The last known boot that ran before this one."""
        if boot.follows is not None:
            return self.numbered(boot.node, boot.follows)
        return self._last_running(boot.node, boot.number)

    def take(self) -> list[Boot]:
        """Give up the boots in use. They are looked up afresh, as another monitor may move them."""
        boots, self._boots = self._boots, {}
        return [boot for known in boots.values() for boot in known.values()]

    def _find(self, node: str, heard: BootId) -> Boot | None:
        """The first boot with a count is filed under that alone, and any other with its tag."""
        if not (first := self._filed(node, heard.session)):
            return None
        if heard.tag is None:  # Older firmware names a boot by its count, and means its latest.
            return self._filed(node, _namesake(heard.session, first.namesake)) or first
        if first.tag == heard.tag.hex():
            return first
        namesake = self._filed(node, _namesake(heard.session, heard.tag.hex()))
        return namesake or (first if first.tag is None else None)

    def _find_running(self, node: str, heard: BootId) -> Boot | None:
        """A boot that was filed with no tag cannot be running, if its board has counted on."""
        boot = self._find(node, heard)
        if boot and heard.tag and not boot.tag:
            latest = self.latest(node)
            if boot.heard_late or (latest and boot.is_before(latest.session, latest.count)):
                return None
        return boot

    def _add(self, node: str, heard: BootId, number: int, lab: bool) -> Boot:
        session, tag = heard.session, heard.tag.hex() if heard.tag else None
        if first := self._filed(node, session):
            first.namesake, session = tag, _namesake(session, tag)
        boot = self._boots[node][session] = Boot(node, session, number, heard.count, lab, tag=tag)
        return boot

    def _number_after(self, latest: Boot | None, node: str, heard: BootId) -> int:
        """It leaves room for the boots that the board has counted and the host has not heard."""
        if not latest:
            return heard.count
        highest = self._highest_number(node)
        if heard.tag is None:  # Nothing tells one board from another.
            return max(heard.count, highest + 1)
        counted = heard.count - (
            latest.count if latest.is_before(heard.session, heard.count) else 0
        )
        return highest + min(max(counted, 1), _MOST_UNHEARD)

    def _filed(self, node: str, session: bytes) -> Boot | None:
        known = self._boots.setdefault(node, {})
        if session not in known and (archived := self.archive and self.archive.boot(node, session)):
            known[session] = archived
        return known.get(session)

    def _below(self, node: str, number: int | None) -> Boot | None:
        known = self._boots.setdefault(node, {})
        if archived := self.archive and self.archive.boot_before(node, number):
            known.setdefault(archived.session, archived)
        earlier = (boot for boot in known.values() if number is None or boot.number < number)
        return max(earlier, key=lambda boot: boot.number, default=None)

    def _last_running(self, node: str, below: int | None) -> Boot | None:
        boot = self._below(node, below)
        while boot and boot.heard_late:
            boot = self._below(node, boot.number)
        return boot

    def numbered(self, node: str, number: int) -> Boot | None:
        boot = self._below(node, number + 1)
        return boot if boot and boot.number == number else None

    def _highest_number(self, node: str) -> int:
        boot = self._below(node, None)
        return boot.number if boot else 0


def _namesake(session: bytes, tag: str | None) -> bytes:
    return session + b"/" + bytes.fromhex(tag or "")

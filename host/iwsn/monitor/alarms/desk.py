"""What a person does with alarms: list them, acknowledge them, and shelve them for a while.

It works on the store, so it needs no monitor. One that runs notices within a second.
"""

import time
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Self

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.monitor.alarms.kinds import MONITOR, MONITOR_KINDS, Kind, urgency
from iwsn.store.alarms import AlarmRecord, Shelf, StoredAlarms
from iwsn.store.database import Database
from iwsn.text import listing

LONGEST_SHELVING_S = 30 * 86_400


class AlarmDesk:
    """The stored alarms of one folder, for the command and the live page to list and change.

    Use it in a `with` block. `nodes` are the plan's, and `who` is recorded with each change.
    """

    def __init__(self, folder: Path, nodes: Collection[str], who: str = "") -> None:
        self._nodes, self._who = nodes, who
        self._databases = Database(folder), Database(folder, writer=True)
        self._reader, self._writer = map(StoredAlarms, self._databases)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for database in self._databases:
            database.close()

    def open(self) -> list[AlarmRecord]:
        """The alarms that need someone, or still stand. The most urgent come first."""
        return sorted(self._reader.open(time.time()), key=order_of_attention)

    def since(self, moment: float) -> list[AlarmRecord]:
        return self._reader.since(moment, time.time())

    def shelves(self) -> list[Shelf]:
        return self._reader.shelves(time.time())

    def choose(self, selector: str) -> list[AlarmRecord]:
        """The open alarms that NODE or NODE:KIND names. There is at least one."""
        records = self.open()
        if chosen := _matching(records, *self._parse(selector)):
            return chosen
        names = dict.fromkeys(f"{each.start.node}:{each.start.condition}" for each in records)
        others = f"Those open are {listing(names)}." if names else "None is open."
        raise InputError(f"{selector} has no open alarm. {others}")

    def acknowledge(self, records: Iterable[AlarmRecord]) -> None:
        ids = [record.id for record in records if record.id is not None]
        self._writer.acknowledge(ids, self._who, time.time())

    def shelve(self, records: Iterable[AlarmRecord], seconds: float) -> list[Shelf]:
        """Only these, so that another alarm of the same node still goes out. 0 takes it back."""
        until = _until(seconds)
        return self._put([Shelf(*record.start.key, until) for record in records])

    def shelve_named(self, selector: str, seconds: float) -> list[Shelf]:
        """NODE:KIND may also name an alarm that is yet to come, as before work on a node."""
        node, kind = self._parse(selector)
        if chosen := _matching(self.open(), node, kind):
            # One that has ended is shelved only if none stands.
            standing = [record for record in chosen if not record.end]
            return self.shelve(standing or chosen, seconds)
        if kind is None:
            raise InputError(
                f"{node} has no open alarm. To shelve one ahead, name its kind, as in {node}:dead."
            )
        return self._put([Shelf(node, kind.value, None, _until(seconds))])

    def _put(self, shelves: list[Shelf]) -> list[Shelf]:
        self._writer.shelve(shelves, self._who, time.time())
        return shelves

    def _parse(self, selector: str) -> tuple[str, Kind | None]:
        """A node's id may have a colon in it, so a whole match comes first."""
        known = {*self._nodes, MONITOR, *(record.start.node for record in self.open())}
        if selector in known:
            return selector, None
        node, _, word = selector.rpartition(":")
        if node not in known:
            name = node or selector
            raise InputError(f"there is no node {name!r}. {suggestion(name, sorted(known))}")
        kinds = [kind.value for kind in (Kind if node in self._nodes else MONITOR_KINDS)]
        spelled = word.strip().lower().replace("-", "_").replace(" ", "_")
        if spelled not in list(Kind):
            raise InputError(f"{word!r} is no kind of alarm. {suggestion(spelled, kinds)}")
        return node, Kind(spelled)


def order_of_attention(record: AlarmRecord) -> tuple[bool, bool, int, bool, float]:
    """Those that stand and are not shelved; by priority; the unacknowledged; the newest."""
    start, is_shelved = record.start, record.shelved_until is not None
    is_acknowledged = record.acknowledged is not None
    return is_shelved, bool(record.end), urgency(start.priority), is_acknowledged, -start.time


def _matching(records: list[AlarmRecord], node: str, kind: Kind | None) -> list[AlarmRecord]:
    return [r for r in records if r.start.node == node and kind in (None, r.start.condition)]


def _until(seconds: float) -> float:
    if not 0 <= seconds <= LONGEST_SHELVING_S:
        raise InputError(
            f"an alarm can be shelved for up to {LONGEST_SHELVING_S // 86_400} days. Give less."
        )
    return time.time() + seconds

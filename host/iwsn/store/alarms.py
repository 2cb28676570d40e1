"""Alarms in the store, and what people have done about them."""

import json
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from iwsn.events import Alarm, AlarmKey, Plain, from_plain, to_plain
from iwsn.store.database import Database
from iwsn.store.times import milliseconds

_RECORDS = "SELECT id, start_event, end_event, acknowledged_ms, acknowledged_by FROM alarm_records"
_OF_KEY = "is_open AND node = ? AND kind = ? AND name = ?"


class Shelf(NamedTuple):
    """A person's request to hear nothing of an alarm for a time.

    It keeps one kind of alarm of one node from being sent. With no `name`, of any value.
    """

    node: str
    kind: str
    name: str | None
    until: float

    def covers(self, key: AlarmKey, now: float) -> bool:
        node, kind, name = key
        is_named = (node, kind) == (self.node, self.kind) and self.name in (None, name)
        return is_named and now < self.until


@dataclass(frozen=True)
class AlarmRecord:
    """One time that an alarm has stood. It has no `id` while the store cannot take it."""

    id: int | None
    start: Alarm
    end: Alarm | None = None
    acknowledged: float | None = None
    acknowledged_by: str | None = None
    shelved_until: float | None = None

    def to_plain(self, event: Alarm | None = None) -> Plain:
        """One of its events, by default the last, with what people have done about it."""
        return to_plain(event or self.end or self.start) | {
            "acknowledged": self.acknowledged is not None,
            "acknowledged_at": self.acknowledged,
            "acknowledged_by": self.acknowledged_by,
            "shelved": self.shelved_until is not None,
            "shelved_until": self.shelved_until,
        }


def save_alarm(connection: sqlite3.Connection, alarm: Alarm) -> None:
    """Start or end its record, in the transaction that stores the event."""
    body, began_ms = json.dumps(to_plain(alarm)), milliseconds(alarm.began or alarm.time)
    if not alarm.active:
        connection.execute(
            "UPDATE alarm_records SET ended_ms = ?, end_event = ?, "
            "is_open = acknowledged_ms IS NULL "
            f"WHERE {_OF_KEY} AND ended_ms IS NULL AND (began_ms = ? OR NOT ?)",
            (milliseconds(alarm.time), body, *alarm.key, began_ms, alarm.past),
        )
        return
    standing = f"{_OF_KEY} AND ended_ms IS NULL"
    unacknowledged = "acknowledged_ms = NULL, acknowledged_by = NULL"
    renew = f"UPDATE alarm_records SET start_event = ?, {unacknowledged} WHERE {standing}"
    # It stands already if this is a reminder, or if another monitor has seen it too.
    if not alarm.past and connection.execute(renew, (body, *alarm.key)).rowcount:
        return
    connection.execute(
        f"UPDATE alarm_records SET is_open = 0 WHERE {_OF_KEY} AND ended_ms IS NOT NULL", alarm.key
    )
    connection.execute(
        "INSERT INTO alarm_records (node, kind, name, began_ms, is_open, start_event) "
        "VALUES (?, ?, ?, ?, 1, ?)",
        (*alarm.key, began_ms, body),
    )


class StoredAlarms:
    """Any call may raise StoreError. To change anything, the `database` must be a writer."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def open(self, now: float) -> list[AlarmRecord]:
        """Those that stand, and those that have ended but that nobody has acknowledged."""
        return self._records(self._database.rows(f"{_RECORDS} WHERE is_open"), now)

    def standing(self) -> list[Alarm]:
        query = "SELECT start_event FROM alarm_records WHERE is_open AND ended_ms IS NULL"
        return [self._event(body) for (body,) in self._database.rows(query)]

    def last_ends(self) -> list[Alarm]:
        """The event by which each alarm last ended."""
        query = (
            "SELECT end_event, max(ended_ms) FROM alarm_records WHERE ended_ms IS NOT NULL "
            "GROUP BY node, kind, name"
        )
        return [self._event(body) for body, _ in self._database.rows(query)]

    def since(self, time: float, now: float) -> list[AlarmRecord]:
        """Those that have stood at any moment since then."""
        query = f"{_RECORDS} WHERE ended_ms IS NULL OR ended_ms >= ? ORDER BY began_ms"
        return self._records(self._database.rows(query, [milliseconds(time)]), now)

    def shelves(self, now: float) -> list[Shelf]:
        query = "SELECT node, kind, name, until_ms / 1000.0 FROM shelves WHERE until_ms > ?"
        return [Shelf(*row) for row in self._database.rows(query, [milliseconds(now)])]

    def acknowledge(self, ids: Iterable[int], by: str, now: float) -> None:
        with self._database.transaction() as connection:
            connection.executemany(
                "UPDATE alarm_records SET acknowledged_ms = ?, acknowledged_by = ?, "
                "is_open = ended_ms IS NULL WHERE id = ? AND is_open AND acknowledged_ms IS NULL",
                [(milliseconds(now), by, each) for each in ids],
            )

    def shelve(self, shelves: Iterable[Shelf], by: str, now: float) -> None:
        """Each ends any earlier shelving of the same alarm, so one that is over takes it back."""
        now_ms = milliseconds(now)
        with self._database.transaction() as connection:
            for node, kind, name, until in shelves:
                connection.execute(
                    "UPDATE shelves SET until_ms = ?1 WHERE until_ms > ?1 AND node = ?2 "
                    "AND kind = ?3 AND (name IS NULL OR ?4 IS NULL OR name = ?4)",
                    (now_ms, node, kind, name),
                )
                connection.execute(
                    "INSERT INTO shelves VALUES (?, ?, ?, ?, ?, ?)",
                    (node, kind, name, now_ms, milliseconds(until), by),
                )

    def _records(self, rows: list[Any], now: float) -> list[AlarmRecord]:
        shelves, records = self.shelves(now), []
        for number, start_body, end_body, acknowledged_ms, by in rows:
            start, end = self._event(start_body), self._event(end_body) if end_body else None
            acknowledged = None if acknowledged_ms is None else acknowledged_ms / 1000
            ends = [shelf.until for shelf in shelves if shelf.covers(start.key, now)]
            shelved_until = max(ends, default=None)
            records.append(AlarmRecord(number, start, end, acknowledged, by, shelved_until))
        return records

    def _event(self, body: str) -> Alarm:
        with self._database.parsing():
            if not isinstance(event := from_plain(json.loads(body)), Alarm):
                raise ValueError("not an alarm")
        return event

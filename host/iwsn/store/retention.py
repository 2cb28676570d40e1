"""Deleting what is older than `--keep` allows, and nothing that only a wrong clock calls old."""

import math
import sqlite3
from typing import get_args

from iwsn.errors import InputError
from iwsn.events import Kept
from iwsn.store.clock import Clock
from iwsn.store.database import Database
from iwsn.store.times import milliseconds

_DAY_S = 86_400
_MOST_DAYS = 100_000
_DELETED_AT_ONCE = 5000
# Each deletion writes to the disk. It is done this often; or, while more is to go, that often.
_EVERY_S, _WHILE_BEHIND_S = 600.0, 2.0
# A break in the record may be a clock that is ahead. If it is longer than two days, or than the
# retention, it ages no reading until the clock has stood for a week. A short one is not noted.
_NOTED_BREAK_S, _LONG_BREAK_S, _BELIEVED_AFTER_S = 3600, 2 * _DAY_S, 7 * _DAY_S
_ANY_NODE = "node IN (SELECT id FROM nodes) AND time_ms < :cutoff"


def note_break(connection: sqlite3.Connection, newest: float, now: float) -> None:
    """For a clock that has come to `now` with no monitor watching since the `newest` reading."""
    span = milliseconds(newest), milliseconds(now)
    if now - newest > _NOTED_BREAK_S:
        connection.execute("INSERT OR REPLACE INTO clock_breaks VALUES (?, ?)", span)
    else:  # If a break began here, it was the clock's mistake.
        connection.execute("DELETE FROM clock_breaks WHERE from_ms = ?", span[:1])


class Retention:
    """Deletes what is older than so many days, a little at a time."""

    def __init__(self, days: float) -> None:
        if not 0 < days < _MOST_DAYS:
            raise InputError(f"the retention is {days!r} days. Give more than 0, or none.")
        self._keep_s = days * _DAY_S
        self._due = -math.inf

    def apply(self, database: Database, clock: Clock) -> None:
        """Delete a little, if it is time to. Call it as often as you like."""
        if clock.doubt or clock.monotonic() < self._due:
            return
        self._due = clock.monotonic() + _WHILE_BEHIND_S
        cutoff = clock.now - self._keep_s - self._unproven_s(database, clock.now)
        if _delete(database, cutoff) < _DELETED_AT_ONCE:
            self._due += min(_EVERY_S, self._keep_s / 100)

    def _unproven_s(self, database: Database, now: float) -> float:
        breaks = database.rows(
            "SELECT to_ms - from_ms FROM clock_breaks "
            "WHERE to_ms BETWEEN ? AND ? AND to_ms - from_ms > ?",
            [
                milliseconds(now - _BELIEVED_AFTER_S),
                milliseconds(now + _NOTED_BREAK_S),
                milliseconds(min(_LONG_BREAK_S, self._keep_s)),
            ],
        )
        return float(sum(length_ms for (length_ms,) in breaks)) / 1000


def _delete(database: Database, before: float) -> int:
    """Some of what was received before a time. Returns how many rows went."""
    kinds = ", ".join(f"'{kept.kind}'" for kept in get_args(Kept))
    old = {
        "samples": "time_ms + age_ms < :cutoff",
        "events": f"kind IN ({kinds}) AND until_ms < :cutoff",
    }
    with database.transaction(durable=False) as connection:
        arguments = {"cutoff": milliseconds(before), "end": database.end()}
        connection.execute(f"DELETE FROM link_samples WHERE {_ANY_NODE}", arguments)
        # The last position stays, so that none is used twice.
        return sum(
            connection.execute(
                f"DELETE FROM {table} WHERE position IN (SELECT position FROM {table} WHERE "
                f"{_ANY_NODE} AND {condition} AND +position < :end LIMIT {_DELETED_AT_ONCE})",
                arguments,
            ).rowcount
            for table, condition in old.items()
        )

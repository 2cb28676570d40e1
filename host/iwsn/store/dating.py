"""Keeping the store's dates right while the computer's clock is in doubt, and after it is set."""

import contextlib
import json
import sqlite3
from dataclasses import dataclass

from iwsn.deployment.folder import PLAN_FILE
from iwsn.events import ClockState
from iwsn.store.clock import Clock, ClockChange
from iwsn.store.database import Database
from iwsn.store.retention import note_break
from iwsn.store.timeline import Timeline
from iwsn.store.times import milliseconds

# The fields that hold a time, in an event and in a boot's state.
_EVENT_TIMES = ("received", "time", "until")
_BOOT_TIMES = ("last_time", "newest_time")


@dataclass
class _Span:
    """Positions that this monitor stored one after another, with the clock doubted or not."""

    first: int
    last: int
    doubted: bool


class Dating:
    """Corrects the times of stored rows when the clock turns out to have been wrong.

    It remembers which rows this run has dated, for as long as they may need other dates.
    """

    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self._spans: list[_Span] = []
        self._timeline = Timeline(database, database.end(), self._planned())
        self._newest, self._store = self._timeline.newest(), database.identity
        # These two wait for the next commit.
        self._corrections: list[ClockChange] = []
        self._breaks: list[tuple[float, float]] = []
        self._news = self._take_up(clock.start(self._timeline.doubt))
        self._breaks.append((self._newest or clock.now, clock.now))

    def check_clock(self) -> None:
        self._news += self._take_up(self._clock.check())

    def take_news(self) -> list[ClockState]:
        news, self._news = self._news, []
        return news

    def correct(self, connection: sqlite3.Connection) -> None:
        """Date rows again if need be. Call it first in each transaction."""
        if self._store != self._database.identity:
            self._store, self._spans = self._database.identity, []
        for correction in self._corrections:
            spans = [span for span in self._spans if span.doubted or correction.whole_run]
            _date_again(connection, spans, correction)
        for since, until in self._breaks:
            note_break(connection, since, until)

    def mark(self, connection: sqlite3.Connection, first: int, last: int) -> None:
        """Call it last in each transaction, with the positions that were added."""
        if self._clock.doubt:
            query = "UPDATE samples SET clock_doubted = 1 WHERE position BETWEEN ? AND ?"
            connection.execute(query, (first, last))

    def committed(self, first: int, last: int) -> None:
        if any(correction.settles for correction in self._corrections):
            self._spans = [_Span(span.first, span.last, False) for span in self._spans]
        self._corrections, self._breaks = [], []
        doubted, before = bool(self._clock.doubt), self._spans[-1] if self._spans else None
        if not self._clock.may_be_corrected:
            self._spans = []
        elif before and (before.last + 1, before.doubted) == (first, doubted):
            before.last = last
        elif first <= last:
            self._spans.append(_Span(first, last, doubted))

    def _take_up(self, correction: ClockChange | None) -> list[ClockState]:
        if correction is None:
            return []
        if correction.step or correction.settles:
            self._corrections.append(correction)
        clock, now = self._clock, self._clock.now
        if self._newest and correction.whole_run:
            self._breaks.append((self._newest, now))
        elif not correction.whole_run:
            self._breaks.append((now - correction.step, now))
        return [ClockState(clock.doubt, round(now, 3), round(correction.step, 3))]

    def _planned(self) -> float | None:
        with contextlib.suppress(OSError):
            return self._database.path.with_name(PLAN_FILE).stat().st_mtime
        return None


def _date_again(
    connection: sqlite3.Connection, spans: list[_Span], correction: ClockChange
) -> None:
    step_ms, boots = milliseconds(correction.step), set()
    within = "WHERE position BETWEEN :first AND :last"
    for span in spans:
        arguments = {"first": span.first, "last": span.last, "step_ms": step_ms}
        arguments["doubted"] = not correction.settles
        # A sensor dates the readings of an ended boot itself, by whichever time it had been told.
        connection.execute(
            "UPDATE samples SET time_ms = time_ms + :step_ms, clock_doubted = :doubted, "
            "time_estimated = time_estimated OR (abs(:step_ms) > 1000 AND boot != "
            "(SELECT id FROM boots WHERE node = samples.node ORDER BY number DESC LIMIT 1)) "
            + within,
            arguments,
        )
        boots |= set(connection.execute(f"SELECT DISTINCT boot FROM samples {within}", arguments))
        events = connection.execute(f"SELECT position, body FROM events {within}", arguments)
        connection.executemany(
            "UPDATE events SET time_ms = time_ms + ?1, until_ms = until_ms + ?1, body = ?2 "
            "WHERE position = ?3",
            [(step_ms, _shifted(body, _EVENT_TIMES, step_ms), at) for at, body in events],
        )
    for (boot,) in boots:
        (state,) = connection.execute("SELECT state FROM boots WHERE id = ?", [boot]).fetchone()
        state = _shifted(state, _BOOT_TIMES, step_ms)
        connection.execute("UPDATE boots SET state = ? WHERE id = ?", (state, boot))


def _shifted(text: str, names: tuple[str, ...], step_ms: int) -> str:
    fields = json.loads(text)
    for name in names:
        if fields.get(name) is not None:
            fields[name] = round(fields[name] + step_ms / 1000, 3)
    return json.dumps(fields)

"""Between the station and the store: a reading goes no further unless it has been committed."""

import contextlib
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from iwsn.events import Alarm, AnyReading, Drift, Event, Kept, Reading, StoreState, Verdict
from iwsn.protocol.ledger import Ledger
from iwsn.store.clock import Clock
from iwsn.store.database import StoreError
from iwsn.store.dating import Dating
from iwsn.store.retention import Retention
from iwsn.store.writer import Store

_RETRY_S = 2.0
_MOST_HELD = 10_000


class Recorder:
    """Commits a host's events, and rides out a store that fails.

    `fault` says why the store took nothing, until it has been seen to take readings again.
    """

    def __init__(
        self, folder: Path, keep_days: float | None = None, clock: Clock | None = None
    ) -> None:
        self._retention = None if keep_days is None else Retention(keep_days)
        self._clock = clock or Clock()
        self._store = Store(folder)
        self.ledger = Ledger(self._store.boots)
        self.fault: str | None = None
        # Whether the last `record` reached the disk, so that its readings may be confirmed.
        self.committed = False
        # There is none until the store has opened, since it checks the clock against the store.
        self._dating: Dating | None = None
        self._news: list[StoreState] = []
        self._failed = -math.inf
        self._turned_readings_away = False
        # No sensor will send these again, so they wait here for the store.
        self._held: deque[Event] = deque(maxlen=_MOST_HELD)
        try:
            self._open()
        except StoreError as error:
            self._fail(error)

    def close(self) -> None:
        self._store.close()

    def record(
        self, produce: Callable[[], list[Event]], owed_to: Sequence[str] = ()
    ) -> list[Event]:
        """Store the events that `produce` makes with the ledger, and return them.

        Unless they are `committed`, those that should have been stored are left out. Only an alarm
        cannot wait for that. `produce` may be called again, to go on where it was stopped.
        """
        self.committed = False
        may_try = not self.fault or self._clock.monotonic() - self._failed >= _RETRY_S
        if self._dating:
            self._dating.check_clock()
        events: list[Event] = []
        try:
            if may_try:
                self._try_to_commit(events, produce, owed_to)
            if not self.committed:
                self.ledger.archive = None
                events += produce()
        finally:
            self.ledger.archive = self._store.boots
            self.ledger.take()
        if self.committed:
            events = [*(event for event in self._held if not isinstance(event, Alarm)), *events]
            self._held.clear()
        else:
            self._turned_readings_away |= any(isinstance(event, Reading) for event in events)
            self._held += (event for event in events if isinstance(event, Drift | Verdict | Alarm))
            events = [e for e in events if isinstance(e, Alarm) or not isinstance(e, Kept)]
        if self._clock.doubt:
            events = [_as_estimated(event) for event in events]
        clock_news = self._dating.take_news() if self._dating else []
        store_news, self._news = self._news, []
        return [*clock_news, *store_news, *events]

    def prune(self) -> None:
        """Call it as often as you like."""
        # A commit has checked the clock against the store, and has noted any break.
        if self._retention and self.committed:
            with contextlib.suppress(StoreError):  # If it matters, `record` meets it too.
                self._retention.apply(self._store.database, self._clock)

    def _open(self) -> Dating:
        self._store.open()
        self._dating = self._dating or Dating(self._store.database, self._clock)
        return self._dating

    def _try_to_commit(
        self, events: list[Event], produce: Callable[[], list[Event]], owed_to: Sequence[str]
    ) -> None:
        """What `produce` makes is added to `events`, whether the commit then succeeds or not."""
        try:
            dating = self._dating if self._dating and not self.fault else self._open()
            with self._store.writing() as writing:
                dating.correct(writing.connection)
                first = self._store.database.end() + 1
                events += produce()
                last = writing.add([*self._held, *events], self.ledger.take(), owed_to)
                dating.mark(writing.connection, first, last)
        except StoreError as error:
            self._fail(error)
            return
        dating.committed(first, last)
        self.committed = True
        # A full disk takes an empty transaction, so only a reading shows that there is room again.
        if not self._turned_readings_away or any(isinstance(event, Reading) for event in events):
            self._turned_readings_away = False
            self._set_fault(None)

    def _fail(self, error: StoreError) -> None:
        self._set_fault(self._store.mend() or str(error))
        self._failed = self._clock.monotonic()

    def _set_fault(self, fault: str | None) -> None:
        if fault != self.fault:
            self.fault = fault
            self._news.append(StoreState(fault, round(self._clock.now, 3)))


def _as_estimated(event: Event) -> Event:
    return replace(event, time_estimated=True) if isinstance(event, AnyReading) else event

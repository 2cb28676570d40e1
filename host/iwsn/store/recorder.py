"""Between the station and the store: a reading goes no further unless it has been committed."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from iwsn.errors import InputError
from iwsn.events import Drift, Event, Kept, Reading, StoreState, Verdict
from iwsn.protocol.ledger import Ledger
from iwsn.store.database import StoreError
from iwsn.store.writer import Store

_RETRY_S = 2.0
_PRUNE_S = 2.0
_MOST_HELD = 10_000


class Recorder:
    """`fault` says why the store took nothing, until it has been seen to take readings again."""

    def __init__(self, folder: Path, keep_days: float | None = None) -> None:
        if keep_days is not None and not 0 < keep_days < 100_000:
            raise InputError(f"the retention is {keep_days!r} days. Give more than 0, or none.")
        self._store = Store(folder)
        self.ledger = Ledger(self._store.boots)
        self.fault: str | None = None
        # Whether the last `record` reached the disk, so that its readings may be confirmed.
        self.committed = False
        # Of the last event that was stored.
        self.position = 0
        self._keep_days = keep_days
        self._told: str | None = None
        self._failed = self._pruned = -math.inf
        self._refused = False
        # No sensor will send these again, so they wait here for the store.
        self._held: deque[Event] = deque(maxlen=_MOST_HELD)
        try:
            self._store.open()
        except StoreError as error:
            self.fault = str(error)

    def close(self) -> None:
        self._store.close()

    def record(self, produce: Callable[[], list[Event]], owed_to: Sequence[str]) -> list[Event]:
        """Store the events that `produce` makes with the ledger, and return them.

        Unless they are `committed`, those that should have been stored are left out. `produce` may
        be called again, to go on where it was stopped.
        """
        events: list[Event] = []
        self.committed = False
        try:
            if not self.fault or time.monotonic() - self._failed >= _RETRY_S:
                try:
                    return self._tell(self._commit(events, produce, owed_to))
                except StoreError as error:
                    self.fault, self._failed = str(error), time.monotonic()
            self.ledger.archive = None
            events += produce()
        finally:
            self.ledger.archive = self._store.boots
            self.ledger.take()
        self._refused |= any(isinstance(event, Reading) for event in events)
        self._held += (event for event in events if isinstance(event, Drift | Verdict))
        return self._tell([event for event in events if not isinstance(event, Kept)])

    def prune(self) -> None:
        """Call it as often as you like."""
        if self._keep_days and time.monotonic() - self._pruned >= _PRUNE_S:
            self._pruned = time.monotonic()
            with contextlib.suppress(StoreError):  # If it matters, `record` meets it too.
                self._store.prune(time.time() - 86_400 * self._keep_days)

    def _commit(
        self, events: list[Event], produce: Callable[[], list[Event]], owed_to: Sequence[str]
    ) -> list[Event]:
        if self.fault:
            self._store.open()
        with self._store.writing() as writing:
            events += produce()
            stored = [*self._held, *events]
            position = writing.add(stored, self.ledger.take(), owed_to)
        self.position, self.committed = position, True
        self._held.clear()
        # A full disk takes an empty transaction, so only a reading shows that there is room again.
        if not self._refused or any(isinstance(event, Reading) for event in events):
            self.fault, self._refused = None, False
        return stored

    def _tell(self, events: list[Event]) -> list[Event]:
        if self.fault == self._told:
            return events
        self._told = self.fault
        return [StoreState(self.fault, round(time.time(), 3)), *events]

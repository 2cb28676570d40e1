"""How far an output has got through the store, so that it can catch up after any stop."""

import contextlib
import hashlib
import itertools
from pathlib import Path

from filelock import FileLock, Timeout

from iwsn.events import Event
from iwsn.store.database import Database, StoreError
from iwsn.store.history import History

# The program that runs a monitor, be it through the library or through --json.
CALLER = "caller"
MONITORS_FOLDER = ".monitors"
# Also the most that an output can get twice, if the monitor is killed.
EVENTS_AT_ONCE = 200


class Subscription:
    """The events that are owed to the output of this name. One process at a time holds it.

    With `everything`, that is all that any monitor stores from the name's first use on. Otherwise
    it is what the monitors that had this output stored, and two at once each get a name.
    """

    def __init__(self, folder: Path, name: str, *, everything: bool = False) -> None:
        self.name, self.everything = name, everything
        self._folder = folder
        self._database = Database(folder, writer=True)
        self._history = History(folder)
        self._lock: FileLock | None = None
        # Kept here too, so that a store that cannot be written causes no repeats.
        self._reached = 0
        self._store: object = None
        numbers = itertools.count(2)
        while not self._hold() and not everything:
            self.name = f"{name} {next(numbers)}"
        try:
            self._enrol()
        except StoreError:
            pass  # It is tried again at each `next`.
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._history.database.close()
        self._database.close()
        if self._lock:
            self._lock.release()

    def next(self) -> tuple[list[Event], int]:
        """The first few events that are owed, and the position to give `done`, or 0."""
        if not self._hold():
            return [], 0
        self._enrol()
        for first, last in self._owed(0)[:1]:
            last = min(last, first + EVENTS_AT_ONCE - 1)
            return self._history.at(first, last), last
        return [], 0

    def done(self, position: int) -> None:
        self._reached = position
        arguments = self.name, position
        with contextlib.suppress(StoreError), self._database.transaction(durable=False) as store:
            store.execute("DELETE FROM owed WHERE output = ? AND last <= ?", arguments)
            store.execute(
                "UPDATE owed SET first = ?2 + 1 WHERE output = ?1 AND first <= ?2", arguments
            )

    def count(self, after: int = 0) -> int:
        """How many events are owed, if this process is the one to deliver them."""
        return sum(last - first + 1 for first, last in self._owed(after)) if self._lock else 0

    def _owed(self, after: int) -> list[tuple[int, int]]:
        query = "SELECT first, last FROM owed WHERE output = ? ORDER BY first"
        rows = self._database.rows(query, [self.name])
        start = max(after, self._reached) + 1
        spans = [(max(first, start), last or self._database.end()) for first, last in rows]
        return [(first, last) for first, last in spans if first <= last]

    def _enrol(self) -> None:
        database = self._database
        known = database.rows("SELECT 1 FROM owed WHERE output = ? LIMIT 1", [self.name])
        if self.everything and not known:
            with database.transaction() as store:
                # In a store that has taken the place of ours, all is new.
                first = database.end() + 1 if self._store is None else 1
                store.execute(
                    "INSERT INTO owed SELECT ?1, ?2, NULL "
                    "WHERE NOT EXISTS (SELECT 1 FROM owed WHERE output = ?1)",
                    (self.name, first),
                )
        if self._store != database.identity:
            self._store, self._reached = database.identity, 0

    def _hold(self) -> bool:
        if not self._lock:
            stem = hashlib.sha256(self.name.encode()).hexdigest()[:16]
            lock = FileLock(self._folder / MONITORS_FOLDER / f"{stem}.lock", thread_local=False)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                return False
            except OSError:
                pass  # Where no file can be made, a repeat is better than nothing.
            self._lock = lock
        return True

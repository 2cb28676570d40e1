"""All of one process's connections to a store, and what is done when its files are harmed.

SQLite shares the log's index among a process's connections, and the last one to close writes the
log into the main file. So after any harm they must all be closed together, and in the right way.
"""

import contextlib
import itertools
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator
from pathlib import Path

from iwsn.store.footprint import INDEX, LOG, Footprint, Harm, beside, inode, last_write

_GUARDS: "weakref.WeakValueDictionary[str, StoreGuard]" = weakref.WeakValueDictionary()
_GUARDS_LOCK = threading.Lock()


def guard_of(path: Path) -> "StoreGuard":
    with _GUARDS_LOCK:
        return _GUARDS.setdefault(os.path.realpath(path), StoreGuard(path))


class StoreGuard:
    """Keeps one store's connections, and closes them all safely when its files are harmed.

    It watches the files from when a writer has opened them until all connections are closed.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        # It counts up whenever every connection has been closed from under its user.
        self.generation = 0
        # How often another file has taken the store's place. An inode's number may be used again.
        self.replacements = 0
        self._connections: list[sqlite3.Connection] = []
        self._footprint: Footprint | None = None
        self._idle = threading.Condition()
        self._users = 0
        self._met_damage = False
        self._last_write: tuple[int, int] | None = None
        # The file that was copied over the store. This run does not write to it.
        self._copied_over: int | None = None

    @contextlib.contextmanager
    def using(self) -> Iterator[None]:
        """No connection is closed from under its user within the block."""
        with self._idle:
            self._users += 1
        try:
            yield
        finally:
            with self._idle:
                self._users -= 1
                self._idle.notify_all()

    def add(self, connection: sqlite3.Connection) -> None:
        with self._idle:
            self._connections.append(connection)

    def watch(self) -> None:
        with self._idle:
            self._footprint = self._footprint or Footprint(self._path)

    def release(self, connection: sqlite3.Connection) -> None:
        """Close a connection. After harm it stays open, for `mend` to close."""
        with self._idle:
            if connection in self._connections and not self.harm():
                self._connections.remove(connection)
                connection.close()
                if not self._connections:
                    self._close_all()

    def report_damage(self, *, by_writer: bool) -> None:
        """A process that only reads has nothing to mend."""
        self._met_damage |= by_writer or self._footprint is not None

    def harm(self) -> Harm | None:
        with self._idle:
            seen = self._footprint.harm() if self._footprint else None
            return seen or (Harm.DAMAGED if self._met_damage else None)

    def refusal(self) -> str | None:
        """Why nothing may be written, until `start_afresh`."""
        if self._copied_over is None or inode(self._path) != self._copied_over:
            return None
        return (
            f"{self._path} was overwritten with another store while in use, and nothing more is "
            "written to it. Start the monitor again to go on with that one. Next time, use "
            "iwsn restore."
        )

    def start_afresh(self) -> None:
        self._copied_over = None

    def mend(self, *, at_once: bool = False) -> str | None:
        """Deal with any harm, and say what it was. Call it outside `using`.

        A file that another program may still be writing is judged at a later call, unless
        `at_once`.
        """
        with self._idle:
            if not self.harm():
                return None
            self._idle.wait_for(lambda: not self._users)
            try:
                return self._mend(self.harm(), at_once)
            except (OSError, sqlite3.Error) as error:
                return (
                    f"{self._path} was harmed, and cannot be mended yet ({error}). "
                    "Check the disk, its free space and the folder's permissions."
                )

    def _mend(self, harm: Harm | None, at_once: bool) -> str | None:
        if harm is Harm.MOVED:
            with contextlib.suppress(sqlite3.Error):  # It may be on a disk that has gone.
                self._checkpoint()
            self._close_all(drop_log=True)
            self.replacements += 1
            if self._path.exists():
                return f"{self._path} was replaced by another file. The monitor goes on with that."
            return (
                f"{self._path} was deleted or moved, and its history with it. A new store takes "
                "its place. iwsn restore brings in the readings of a backup."
            )
        if harm is Harm.LOG_DELETED:
            self._checkpoint()
            self._close_all(drop_log=True)
            return (
                f"{self._path}: its -wal or -shm file was deleted. They held the latest readings, "
                "which the monitor has saved. Leave those files alone."
            )
        return self._judge_content(harm is Harm.WRITTEN, at_once) if harm else None

    def _judge_content(self, was_written: bool, at_once: bool) -> str | None:
        before, self._last_write = self._last_write, last_write(self._path)
        is_empty = self._last_write is not None and self._last_write[1] == 0
        if was_written and before != self._last_write and not at_once:
            deed = "emptied it" if is_empty else "written to it"
            return f"{self._path}: another program has {deed}. The monitor checks what is left."
        if is_empty:
            return f"{self._path} was emptied, and its history is gone. {self._set_aside()}"
        if was_written and self._footprint and self._footprint.has_other_content():
            if self._is_sound("immutable=1"):
                self._close_without_writing()
                self.replacements += 1
                self._copied_over = inode(self._path)
                return self.refusal()
        elif self._is_sound("mode=ro"):
            self._checkpoint()
            self._close_all()
            return f"{self._path} has been checked, and is sound."
        return f"{self._path} is damaged. {self._set_aside()}"

    def _is_sound(self, how: str) -> bool:
        """With its log if `how` is mode=ro, or the main file alone if it is immutable=1."""
        try:
            with contextlib.closing(self._connect(how)) as connection:
                return connection.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]
        except sqlite3.Error as error:
            if error.sqlite_errorcode & 0xFF in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_FULL):
                raise
            return False

    def _connect(self, how: str) -> sqlite3.Connection:
        return sqlite3.connect(f"{self._path.as_uri()}?{how}", uri=True)

    def _checkpoint(self) -> None:
        """Write the whole log into the main file. Both are still open, whatever their names."""
        for connection in self._connections[:1]:
            connection.execute("PRAGMA synchronous = EXTRA")
            is_held, *_ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
            if is_held:
                raise sqlite3.OperationalError("another program is reading it")

    def _set_aside(self) -> str:
        self._close_all()
        self.replacements += 1
        stamp = time.strftime("%Y%m%d-%H%M%S")
        names = (f"readings.damaged-{stamp}-{number}.db" for number in itertools.count(1))
        aside = next(path for path in map(self._path.with_name, names) if not path.exists())
        beside(self._path, INDEX).unlink(missing_ok=True)
        for ending in (LOG, ""):
            with contextlib.suppress(FileNotFoundError):
                beside(self._path, ending).rename(beside(aside, ending))
        return (
            f"It is set aside as {aside.name}, and a new store takes its place. "
            "iwsn restore brings in what it still holds, or the readings of a backup."
        )

    def _close_without_writing(self) -> None:
        """Only the last connection to close writes the log, and one that is read-only cannot."""
        last = self._connect("mode=ro")
        with contextlib.suppress(sqlite3.Error):  # It has its lock, even if it reads nonsense.
            last.execute("BEGIN")
            last.execute("PRAGMA schema_version")
        self._connections.append(last)
        self._close_all(drop_log=True)

    def _close_all(self, *, drop_log: bool = False) -> None:
        """No other store may take up a log that is dropped, nor its index."""
        footprint = self._footprint
        ours = [end for end in (INDEX, LOG) if drop_log and footprint and footprint.is_ours(end)]
        if self._connections:
            self.generation += 1
        for connection in self._connections:
            connection.close()
        if footprint:
            footprint.close()
        self._connections, self._footprint = [], None
        self._met_damage, self._last_write = False, None
        for ending in ours:
            beside(self._path, ending).unlink(missing_ok=True)

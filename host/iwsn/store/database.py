"""One connection to the store: opening it, its transactions, and its failures in plain words."""

import contextlib
import ctypes
import os
import sqlite3
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from iwsn.errors import IwsnError
from iwsn.store import schema
from iwsn.store.footprint import LOG, beside, inode
from iwsn.store.guard import guard_of

STORE_FILE = "readings.db"
# Well within the 3 s after which a gateway takes its host for gone.
_LOCK_WAIT_S = 1.0
# A larger store would take too long to check at every start.
_CHECKED_BYTES = 50_000_000
# A commit writes each page that it touches whole, so small pages spare an SD card. A store keeps
# the size that it was made with.
_PAGE_BYTES = 1024
# At this size the log is written into the main file, and starts again.
_LOG_BYTES = 4_000_000
_WITHOUT_LOCKS = f"mode=ro&vfs={'win32' if sys.platform == 'win32' else 'unix'}-none"
_SHARES = ("nfs", "nfs4", "cifs", "smb3", "9p", "afs", "ceph", "fuse.sshfs", "fuse.glusterfs")
_DRIVE_REMOTE = 4

_LOCKED = "another program has locked it", "Close that program"
_DAMAGED = "it is damaged", "A monitor sets it aside, and iwsn restore brings in what it holds"
_ALTERED = (
    "its tables are damaged or were changed",
    "Move it aside, and bring in its readings with iwsn restore",
)
_UNWRITABLE = "it cannot be used", "Check the disk, its free space and the folder's permissions"
_CAUSES = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_FULL: ("the disk is full", "Free some space"),
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_ERROR: _ALTERED,  # A table or a column is missing.
}
# After these a writer's connection is still good. While it is open, the files are watched.
_PASSING = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_FULL)
# How SQLite fails where it cannot make its -wal and -shm files.
_NO_ROOM = (
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL),
    *(sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY),
)


class StoreError(IwsnError):
    """The store cannot be used now. It may be later."""


class Database:
    """A connection to readings.db, whose every failure is a StoreError.

    It opens at its first use, and again after a failure. Use it from one thread at a time.

    A reader never makes the file, and finds one that is not there empty.
    """

    def __init__(self, folder: Path, *, writer: bool = False, name: str = STORE_FILE) -> None:
        self.path = folder / name
        self.guard = guard_of(self.path)
        self._writer = writer
        self._connection: sqlite3.Connection | None = None
        self._generation = self.guard.generation
        # Which file is open. It changes if another store takes this one's place.
        self.identity: tuple[int | None, int] | None = None

    def rows(
        self, query: str, arguments: Sequence[object] | Mapping[str, object] = ()
    ) -> list[Any]:
        with self.connected() as connection:
            return connection.execute(query, arguments).fetchall() if connection else []

    def end(self) -> int:
        """The last position that is taken. Restored rows lie below 0, and do not count."""
        query = "SELECT max(position) FROM samples UNION ALL SELECT max(position) FROM events"
        return max([0, *(position or 0 for (position,) in self.rows(query))])

    @contextlib.contextmanager
    def connected(self) -> Iterator[sqlite3.Connection | None]:
        """The connection, or None if there is no store to read. Failures become StoreError."""
        with self.guard.using():
            try:
                yield self._open()
            except (sqlite3.Error, OSError) as error:
                raise self._explain(error) from error

    @contextlib.contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """All or nothing, with other writers kept out.

        If it is durable, then on leaving it is on the disk, in the files that the next monitor
        will open.
        """
        with self.connected() as connection:
            assert connection
            connection.execute(f"PRAGMA synchronous = {'EXTRA' if durable else 'NORMAL'}")
            connection.execute("BEGIN IMMEDIATE")
            with connection:
                yield connection
            self._require_no_harm()

    @contextlib.contextmanager
    def parsing(self) -> Iterator[None]:
        """For JSON from the store, whose damage SQLite does not see."""
        try:
            yield
        except (ValueError, KeyError, TypeError) as error:
            raise StoreError(f"{self.path}: {'. '.join(_ALTERED)}.") from error

    def check(self) -> None:
        """Look for damage that adding to the store would not meet."""
        with self.connected() as connection:
            small = connection and self.path.stat().st_size < _CHECKED_BYTES
        if small and self.rows("PRAGMA quick_check(1)") != [("ok",)]:
            self.guard.report_damage(by_writer=self._writer)
            raise StoreError(f"{self.path}: {'. '.join(_DAMAGED)}.")

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            self.guard.release(connection)

    def _explain(self, error: sqlite3.Error | OSError) -> StoreError:
        cause = _CAUSES.get(_code(error), _UNWRITABLE)
        if cause is _DAMAGED:
            self.guard.report_damage(by_writer=self._writer)
        if not (self._writer and _code(error) in _PASSING):
            self.close()
        return StoreError(f"{self.path}: {cause[0]} ({error}). {cause[1]}.")

    def _require_no_harm(self) -> None:
        if self._writer and (refusal := self.guard.refusal()):
            raise StoreError(refusal)
        if self.guard.harm():
            raise StoreError(f"{self.path} was changed while in use. The monitor is mending that.")

    def _open(self) -> sqlite3.Connection | None:
        if self._generation != self.guard.generation:
            self._connection = None  # The guard has closed it.
        if self._connection and self._connection.in_transaction:
            return self._connection
        self._require_no_harm()
        if self._connection and self.identity == self._identify():
            return self._connection
        self.close()
        try:
            if self._writer:
                self._open_to_write()
            elif self.path.exists():
                self._open_to_read()
        except BaseException:
            self.close()
            raise
        return self._connection

    def _identify(self) -> tuple[int | None, int]:
        return inode(self.path), self.guard.replacements

    def _connect(self, options: str = "") -> sqlite3.Connection:
        self.close()
        self._connection = sqlite3.connect(
            f"{self.path.absolute().as_uri()}?{options}" if options else self.path,
            _LOCK_WAIT_S,
            isolation_level=None,
            check_same_thread=False,
            uri=bool(options),
        )
        self.guard.add(self._connection)
        self.identity, self._generation = self._identify(), self.guard.generation
        return self._connection

    def _open_to_write(self) -> None:
        connection = self._connect()
        found = schema.format_of(connection, self.path)
        # A write-ahead log lets readers in while we write, but it needs memory shared among them.
        journal = "DELETE" if is_on_a_share(self.path.parent) else "WAL"
        connection.executescript(
            f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA journal_mode = {journal};"
            f"PRAGMA journal_size_limit = {2 * _LOG_BYTES}; PRAGMA fullfsync = ON;"
        )
        (page_bytes,) = connection.execute("PRAGMA page_size").fetchone()
        connection.execute(f"PRAGMA wal_autocheckpoint = {_LOG_BYTES // page_bytes}")
        if found < schema.FORMAT:
            schema.migrate(connection, self.path)
        # The guard can tell another program's writing from SQLite's only after a checkpoint.
        connection.execute("PRAGMA wal_checkpoint(PASSIVE)")
        self.guard.watch()

    def _open_to_read(self) -> None:
        """SQLite makes files beside a store even to read it. The later ways need none."""
        has_log = beside(self.path, LOG).exists()
        ways = [("", "NORMAL"), ("", "EXCLUSIVE")] if os.access(self.path.parent, os.W_OK) else []
        ways += [("mode=ro", "NORMAL"), (_WITHOUT_LOCKS, "EXCLUSIVE")] if has_log else []
        ways += [] if has_log else [("immutable=1", "NORMAL")]
        for options, locking in ways:
            try:
                connection = self._connect(options)
                connection.execute(f"PRAGMA locking_mode = {locking}")
                found = schema.format_of(connection, self.path)
                break
            except sqlite3.OperationalError as error:
                if _code(error) not in _NO_ROOM or (options, locking) == ways[-1]:
                    raise
        connection.execute("PRAGMA temp_store = MEMORY")
        if found == schema.NO_TABLES:
            self.close()
        elif found < schema.FORMAT:
            schema.read_as_current(connection)


def _code(error: Exception) -> int:
    """SQLite's primary result code, or 0."""
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def is_on_a_share(folder: Path) -> bool:
    """Whether a folder is on another computer, as far as Linux or Windows can tell."""
    folder = folder.resolve()
    if sys.platform == "win32":
        return bool(ctypes.windll.kernel32.GetDriveTypeW(folder.anchor) == _DRIVE_REMOTE)
    try:
        mounts = [
            line.split() for line in os.fsdecode(Path("/proc/mounts").read_bytes()).split("\n")
        ]
    except OSError:
        return False
    kinds = {Path(mount[1].replace("\\040", " ")): mount[2] for mount in mounts if mount}
    return next((kinds[at] for at in (folder, *folder.parents) if at in kinds), "") in _SHARES

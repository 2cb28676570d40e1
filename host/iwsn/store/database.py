"""One connection to the store: opening it, its transactions, and its failures in plain words."""

import contextlib
import ctypes
import os
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from iwsn.errors import InputError, IwsnError
from iwsn.store import schema

STORE_FILE = "readings.db"
# Well within the 3 s after which a gateway takes its host for gone.
_LOCK_WAIT_S = 1.0
# A larger store would take too long to check at every start.
_CHECKED_BYTES = 50_000_000
_SHARES = ("nfs", "nfs4", "cifs", "smb3", "9p", "afs", "ceph", "fuse.sshfs", "fuse.glusterfs")
_DRIVE_REMOTE = 4

_LOCKED = "another program has locked it", "Close that program"
_DAMAGED = (
    "it is damaged",
    "Move it aside, with its -wal and -shm files, and salvage it with sqlite3's .recover",
)
_UNWRITABLE = "it cannot be used", "Check the disk, its free space and the folder's permissions"
_CAUSES = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_FULL: ("the disk is full", "Free some space"),
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    sqlite3.SQLITE_ERROR: _DAMAGED,  # A table or a column is missing.
}


class StoreError(IwsnError):
    """The store cannot be used now. It may be later."""


class Database:
    """It opens at its first use, and again after a failure. Use it from one thread at a time.

    A reader never makes the file, and finds one that is not there empty.
    """

    def __init__(self, folder: Path, *, writer: bool = False) -> None:
        self.path = folder / STORE_FILE
        self._writer = writer
        self._connection: sqlite3.Connection | None = None
        # Which file is open. It changes if the store is moved aside.
        self.identity: int | None = None

    def rows(self, query: str, arguments: Sequence[object] = ()) -> list[Any]:
        with self._explained():
            connection = self._open()
            return connection.execute(query, arguments).fetchall() if connection else []

    def end(self) -> int:
        """The last position that is taken."""
        query = "SELECT max(position) FROM samples UNION ALL SELECT max(position) FROM events"
        return max((position or 0 for (position,) in self.rows(query)), default=0)

    @contextlib.contextmanager
    def transaction(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """All or nothing, with other writers kept out. If durable, it is on the disk on leaving."""
        with self._explained():
            connection = self._open()
            assert connection
            connection.execute(f"PRAGMA synchronous = {'EXTRA' if durable else 'NORMAL'}")
            connection.execute("BEGIN IMMEDIATE")
            with connection:
                yield connection
            if self._identify() != self.identity:
                raise StoreError(f"{self.path} was moved or deleted. A new one takes its place.")

    @contextlib.contextmanager
    def parsing(self) -> Iterator[None]:
        """For JSON from the store, whose damage SQLite does not see."""
        try:
            yield
        except (ValueError, KeyError, TypeError) as error:
            raise self._damaged() from error

    def _damaged(self) -> StoreError:
        return StoreError(f"{self.path}: {'. '.join(_DAMAGED)}.")

    def check(self) -> None:
        """Look for damage that adding to the store would not meet."""
        with self._explained():
            small = self._open() and self.path.stat().st_size < _CHECKED_BYTES
        if small and self.rows("PRAGMA quick_check(1)") != [("ok",)]:
            self.close()
            raise self._damaged()

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            if self._writer and self._identify() is None:
                self._complete_the_moved_file(connection)
            connection.close()

    def _complete_the_moved_file(self, connection: sqlite3.Connection) -> None:
        """Its latest commits are in a log that stayed behind, and that no new store may share."""
        with contextlib.suppress(sqlite3.Error, OSError):
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            for ending in ("-shm", "-wal"):
                Path(f"{self.path}{ending}").unlink()

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            cause, step = _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, _UNWRITABLE)
            self.close()
            raise StoreError(f"{self.path}: {cause} ({error}). {step}.") from error

    def _identify(self) -> int | None:
        try:
            return self.path.stat().st_ino
        except OSError:
            return None

    def _open(self) -> sqlite3.Connection | None:
        if self._connection and (
            self._connection.in_transaction or self._identify() == self.identity
        ):
            return self._connection
        self.close()
        if not self._writer and not self.path.exists():
            return None
        self._connection = connection = sqlite3.connect(
            self.path, _LOCK_WAIT_S, isolation_level=None, check_same_thread=False
        )
        self.identity = self._identify()
        if not self._writer and not os.access(self.path.parent, os.W_OK):
            connection = self._reopen_where_nothing_can_be_written()
        try:
            found = schema.format_of(connection, self.path)
        except InputError:
            self.close()
            raise
        if self._writer:
            self._set_journal(connection)
            if found < schema.FORMAT:
                schema.migrate(connection, self.path)
        elif found == schema.NO_TABLES:
            self.close()
        elif found < schema.FORMAT:
            schema.read_as_current(connection)
        return self._connection

    def _reopen_where_nothing_can_be_written(self) -> sqlite3.Connection:
        """SQLite makes files beside the store even to read it, unless a monitor has made them."""
        self.close()
        in_use = Path(f"{self.path}-wal").exists()
        address = f"{self.path.absolute().as_uri()}?{'mode=ro' if in_use else 'immutable=1'}"
        self._connection = sqlite3.connect(address, _LOCK_WAIT_S, uri=True, check_same_thread=False)
        return self._connection

    def _set_journal(self, connection: sqlite3.Connection) -> None:
        # A write-ahead log lets readers in while we write, but it needs memory shared among them.
        journal = "DELETE" if is_on_a_share(self.path.parent) else "WAL"
        connection.executescript(
            f"PRAGMA journal_mode = {journal}; PRAGMA journal_size_limit = 8000000;"
            "PRAGMA fullfsync = ON;"
        )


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

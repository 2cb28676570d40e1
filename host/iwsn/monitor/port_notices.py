"""How a command finds the monitor that holds a port: by a file that only their user can read."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from iwsn.boards.ports import device_name, is_held
from iwsn.boards.streams import is_remote
from iwsn.errors import InputError
from iwsn.files import read_versioned, write_atomic
from iwsn.store.subscription import MONITORS_FOLDER

FORMAT = 1


class Notice(NamedTuple):
    """The monitor's TCP port on loopback, and the token that it wants."""

    port: int
    token: str


class PostedNotices:
    """A monitor's notices. It holds a lock on each, since one that is killed leaves them behind."""

    def __init__(self, folder: Path, notice: Notice) -> None:
        self._folder, self._notice = folder, notice
        self._locks: dict[Path, FileLock] = {}

    def post(self, ports: Iterable[str]) -> None:
        """For these ports and no others. Call it again when one may have a new name."""
        wanted = {path for port in ports for path in _paths(self._folder, port)}
        for path in self._locks.keys() - wanted:
            with contextlib.suppress(OSError):
                path.unlink()
            self._locks.pop(path).release()
        text = json.dumps({"format": FORMAT, **self._notice._asdict()})
        for path in wanted - self._locks.keys():
            with contextlib.suppress(InputError, OSError):  # A full disk must not stop the monitor.
                lock = _lock(path)
                lock.acquire(timeout=0.1)
                self._locks[path] = lock
                write_atomic(path, text, private=True, durable=False)

    def close(self) -> None:
        self.post([])


def find_notice(folder: Path, port: str) -> Notice | None:
    """That of a monitor which is running now."""
    for path in _paths(folder, port):
        with contextlib.suppress(InputError, OSError, KeyError):
            notice = read_versioned(path, FORMAT)
            # A monitor of an earlier release holds no lock, but it does hold a local port.
            if _is_locked(path) or (not is_remote(port) and is_held(port)):
                return Notice(notice["port"], notice["token"])
    return None


def _paths(folder: Path, port: str) -> list[Path]:
    """One for the name as it is given, and one for the device that a link leads to."""
    names = [port] if is_remote(port) else [os.path.realpath(port), device_name(port)]
    stems = (hashlib.sha256(os.fsencode(name)).hexdigest()[:16] for name in dict.fromkeys(names))
    return [folder / MONITORS_FOLDER / f"{stem}.json" for stem in stems]


def _lock(notice: Path) -> FileLock:
    return FileLock(notice.with_suffix(".lock"), thread_local=False)


def _is_locked(notice: Path) -> bool:
    try:
        with _lock(notice).acquire(timeout=0):
            return False
    except Timeout:
        return True

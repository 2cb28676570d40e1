"""Noticing that a deployment has been planned, edited or flashed again."""

import contextlib
from pathlib import Path

from iwsn.deployment.corrections import CORRECTIONS_FILE
from iwsn.deployment.folder import NODES_FOLDER, PLAN_FILE
from iwsn.deployment.identity import ADDRESSES_FILE
from iwsn.deployment.inventory import INVENTORY_FILE
from iwsn.deployment.keys import KEYS_FILE, SECRET_FILE
from iwsn.deployment.meanings import MEANINGS_FILE

_WATCHED = (
    *(PLAN_FILE, ADDRESSES_FILE, SECRET_FILE, KEYS_FILE, INVENTORY_FILE),
    *(CORRECTIONS_FILE, MEANINGS_FILE),
    *("*.py", "read/*.py", f"{NODES_FOLDER}/*.json"),
)


class FolderWatch:
    """Tells a caller that asks now and then whether the folder's files have changed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._reported = self._last = self._look()

    def has_changed(self) -> bool:
        """True once for a change, when two calls in a row find the same: files change in turn."""
        last, self._last = self._last, self._look()
        if self._last != last or last == self._reported:
            return False
        self._reported = last
        return True

    def _look(self) -> dict[Path, tuple[int, int]]:
        found = {}
        with contextlib.suppress(OSError):
            for path in (path for pattern in _WATCHED for path in self._folder.glob(pattern)):
                facts = path.stat()
                found[path] = facts.st_mtime_ns, facts.st_size
        return found

"""Noticing that something other than SQLite has changed the files of an open store.

SQLite keeps its latest commits in a log, the -wal file, with an index in the -shm file. It writes
to the main file only in a checkpoint, and notes each checkpoint in that index. So a change of the
main file that the index does not know of is another program's doing.
"""

import io
import struct
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

LOG, INDEX = "-wal", "-shm"
# From sqlite.org/walformat.html: the fields of the index's header that `_Index` names. The bytes
# from 120 to 127 are locks, which Windows does not let us read.
_INDEX_HEADER = struct.Struct("=14xHI12x8s56xI")
_ATTEMPTED_AT, _ATTEMPTED = 128, struct.Struct("=I")
_LOG_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
# The start of a store has every table's root, and its end has the newest rows.
_SAMPLED_BYTES = 32_768
# From sqlite.org/fileformat.html. It is big-endian, so its bytes compare as its number does.
_SCHEMA_COOKIE = slice(40, 44)


class Harm(Enum):
    """What has happened to a store's files behind SQLite's back."""

    MOVED = auto()  # or deleted
    LOG_DELETED = auto()
    WRITTEN = auto()  # by another program
    DAMAGED = auto()


class _Index(NamedTuple):
    """The header of the -shm file, which is SQLite's index of its log."""

    page_bytes: int
    frames: int
    salt: bytes  # It changes when the log starts again.
    checkpointed: int
    attempted: int  # While it is above `checkpointed`, a checkpoint is under way.


class _Sample(NamedTuple):
    """The size and the two ends of the main file, which stand in for all its content."""

    size: int
    start: bytes
    end: bytes

    def can_follow(self, earlier: "_Sample") -> bool:
        """SQLite counts the schema's changes upward, and shrinks a file only with one."""
        changes, before = self.start[_SCHEMA_COOKIE], earlier.start[_SCHEMA_COOKIE]
        return (changes, self.size) >= (before, earlier.size)


def beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None


def last_write(path: Path) -> tuple[int, int] | None:
    """Its time and the size that it left."""
    try:
        facts = path.stat()
    except OSError:
        return None
    return facts.st_mtime_ns, facts.st_size


class Footprint:
    """A store's files as they were last seen, against which any harm shows.

    Make it while a connection is open, and close it only after the last of them.

    On Unix, to close a file ends every lock that this process has on it, also SQLite's.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._files = {ending: beside(path, ending) for ending in ("", LOG, INDEX)}
        self._inodes = {ending: inode(file) for ending, file in self._files.items()}
        self._main = io.FileIO(path)
        # A store on a network share has no log.
        self._index = io.FileIO(beside(path, INDEX)) if self._inodes[INDEX] else None
        self._checkpoint: tuple[bytes, int] | None = None
        self._written, self._sample = last_write(path), self._take_sample()
        self.harm()

    def close(self) -> None:
        self._main.close()
        if self._index:
            self._index.close()

    def harm(self) -> Harm | None:
        if not self.is_ours(""):
            return Harm.MOVED
        if not self._index:
            return None
        index = _read_index(self._index)
        written, log = last_write(self._path), last_write(self._files[LOG])
        is_at_rest = index and index == _read_index(self._index)
        if index and is_at_rest and index.attempted <= index.checkpointed:
            if self._checkpoint != (index.salt, index.checkpointed):
                sample = self._take_sample()
                # Another process's checkpoint and a copy may both have come since the last look.
                if not sample.can_follow(self._sample):
                    return Harm.WRITTEN
                self._checkpoint = index.salt, index.checkpointed
                self._written, self._sample = written, sample
            elif written != self._written:
                return Harm.WRITTEN
        if not (self.is_ours(LOG) and self.is_ours(INDEX)):
            return Harm.LOG_DELETED
        if index and is_at_rest and log and log[1] < _log_bytes(index):
            return Harm.DAMAGED
        return None

    def is_ours(self, ending: str) -> bool:
        """Whether the file with this ending is still the one that was opened."""
        return inode(self._files[ending]) == self._inodes[ending]

    def has_other_content(self) -> bool:
        """Whether the main file differs from the last checkpoint's, as far as its ends show."""
        return self._take_sample() != self._sample

    def _take_sample(self) -> _Sample:
        size = self._main.seek(0, io.SEEK_END)
        start, end = (
            _read(self._main, at, _SAMPLED_BYTES) for at in (0, max(0, size - _SAMPLED_BYTES))
        )
        return _Sample(size, start, end)


def _read_index(file: io.FileIO) -> _Index | None:
    try:
        header = _INDEX_HEADER.unpack(_read(file, 0, _INDEX_HEADER.size))
        return _Index(*header, *_ATTEMPTED.unpack(_read(file, _ATTEMPTED_AT, _ATTEMPTED.size)))
    except (struct.error, OSError):
        return None


def _log_bytes(index: _Index) -> int:
    frames = index.frames * (_FRAME_HEADER_BYTES + index.page_bytes)
    return _LOG_HEADER_BYTES + frames if frames else 0


def _read(file: io.FileIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count) or b""

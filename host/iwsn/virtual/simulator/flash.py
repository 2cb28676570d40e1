"""A board's littlefs: what each change costs in time and wear, and what a power cut leaves."""

import errno
import importlib
import math
import posixpath
from collections.abc import Iterator, Mapping
from types import ModuleType

from iwsn.parts.assumed import FLASH_READ_MS
from iwsn.virtual.flash_sizes import IMAGE_MB
from iwsn.virtual.simulator.processor import PowerCut, Processor
from iwsn_node.readings import LOG_FOLDER

BLOCK = 4096
_ERASE_MS = 70.0
_PROGRAM_BYTE_MS = 0.003
# A read is longer than the ones that were timed, and its bytes add this much on average.
READ_MS = FLASH_READ_MS + 0.025
# The counts of reads below follow the lab's, where tests/firmware/test_flash_reads.py checks them.
_READS_PER_FOLDER = 20  # on the way to a file
_FILES_PER_READ = 3  # of a backlog, through which a search goes from the start
_READS_PER_NAME = 25  # in a listing
_READS_PER_FILE_WALKED = 15  # to find the free blocks
_READS_PER_CHANGE = 14
_READS_PER_COMPACTION = 3000
_BYTES_PER_READ = 512
# Mounting and main.py take so many, and more for each file; and then each module of the release.
_READS_TO_START = 250
_READS_PER_MODULE = 25
_READS_PER_LATE_MODULE = 100
# Assumed: a byte's share of SHA-256.
_READ_BYTE_MS = 0.001
# A file this small lives in its folder's log, and so does a record of every change.
_INLINE_BYTES = 128
_RECORD_BYTES = 64


class SimulatedFiles:
    """`hardware.Files`. A test may look at `contents` and change it, which costs nothing."""

    def __init__(
        self, processor: Processor, contents: Mapping[str, bytes], flash_mb: int = 4
    ) -> None:
        self.blocks = (flash_mb - IMAGE_MB << 20) // BLOCK
        self.reads = 0
        self._knows_free_blocks = False
        self.changes = self.bytes_written = self.blocks_erased = 0
        self._processor = processor
        self._logged = 0
        self._cut_at: int | None = None
        self.restore(contents)

    def restore(self, contents: Mapping[str, bytes], flash_mb: int = 4) -> None:
        """Put back a copy of `contents`, as from an image of the flash."""
        self.contents = dict(contents)
        self._folders = {"/"}
        for folder in {path.rpartition("/")[0] for path in contents}:
            while folder:
                self._folders.add(folder)
                folder = folder.rpartition("/")[0]

    def cut_power_at(self, change: int) -> None:
        """Lose power during the nth change from now, counted from 1, so that it is not made."""
        self._cut_at = self.changes + change

    def start(self, folder: str) -> None:
        """Be mounted, and have main.py import the release in this folder."""
        modules = sum(path.startswith(folder) for path in self.contents)
        self._count(_READS_TO_START + len(self.contents) + modules * _READS_PER_MODULE)
        self._knows_free_blocks = False

    def load(self, module: str) -> ModuleType:
        self._count(_READS_PER_LATE_MODULE)
        return importlib.import_module("iwsn_node." + module)

    def read(self, path: str, offset: int = 0, size: int = -1) -> bytes:
        self._look_up(path)
        data = self._file(path)[offset : None if size < 0 else offset + size]
        self._count(len(data) // _BYTES_PER_READ)
        self._processor.ms += len(data) * _READ_BYTE_MS
        return data

    def write(self, path: str, data: bytes, append: bool = False) -> None:
        self._look_up(path)
        self._require_parent(path)
        if path in self._folders:
            raise OSError(errno.EISDIR, path)
        # Opening creates the file, and only closing fills it.
        old = self.contents.setdefault(path, b"")
        new = (old if append else b"") + bytes(data)
        # A block is never written in place, so appending copies the last one.
        written = len(new) - (len(old) // BLOCK * BLOCK if append else 0)
        blocks = math.ceil(written / BLOCK) if len(new) > _INLINE_BYTES else 0
        if blocks > self._free_blocks():
            raise OSError(errno.ENOSPC, path)
        self._change(written, blocks)
        self.contents[path] = new

    def size(self, path: str) -> int:
        self._look_up(path)
        if path in self.contents:
            return len(self.contents[path])
        return 0 if path in self._folders else -1

    def names(self, folder: str) -> list[str]:
        return list(self.each_name(folder))

    def each_name(self, folder: str) -> Iterator[str]:
        self._look_up(folder)
        parent = folder.rstrip("/")
        paths = (path.rpartition("/") for path in (*self.contents, *self._folders))
        for name in sorted(name for above, _, name in paths if above == parent and name):
            self._count(_READS_PER_NAME)
            yield name

    def make_folder(self, path: str) -> None:
        if self.size(path) < 0:
            self._require_parent(path)
            self._change(0, blocks=1)
            self._folders.add(path)

    def rename(self, old: str, new: str) -> None:
        self._look_up(old)
        self._look_up(new)
        self._file(old)
        self._require_parent(new)
        if new in self._folders:
            raise OSError(errno.EISDIR, new)
        self._change()
        self.contents[new] = self.contents.pop(old)

    def remove(self, path: str) -> None:
        self._look_up(path)
        if path not in self._folders:
            self._file(path)
        elif self.names(path):
            raise OSError(errno.ENOTEMPTY, path)
        self._change()
        self._folders.discard(path)
        self.contents.pop(path, None)

    def free(self) -> int:
        self._count(len(self.contents) * _READS_PER_FILE_WALKED)
        return self._free_blocks() * BLOCK

    def _look_up(self, path: str) -> None:
        searched = len(self.contents) if path.startswith(LOG_FOLDER + "/") else 0
        self._count(path.count("/") * _READS_PER_FOLDER + searched // _FILES_PER_READ)

    def _count(self, reads: int) -> None:
        self.reads += reads
        self._processor.ms += reads * READ_MS

    def _free_blocks(self) -> int:
        sizes = (len(data) for data in self.contents.values())
        used = sum(math.ceil(size / BLOCK) for size in sizes if size > _INLINE_BYTES)
        return max(0, self.blocks - used - 2 * len(self._folders))

    def _file(self, path: str) -> bytes:
        if path not in self.contents:
            raise OSError(errno.EISDIR if path in self._folders else errno.ENOENT, path)
        return self.contents[path]

    def _require_parent(self, path: str) -> None:
        if posixpath.dirname(path) not in self._folders:
            raise OSError(errno.ENOENT, path)

    def _change(self, written: int = 0, blocks: int = 0) -> None:
        self.changes += 1
        if self.changes == self._cut_at:
            raise PowerCut
        # A full log is compacted into a fresh block.
        compactions, self._logged = divmod(
            self._logged + _RECORD_BYTES + (0 if blocks else written), BLOCK
        )
        self.bytes_written += written + _RECORD_BYTES
        self.blocks_erased += blocks + compactions
        self._count(_READS_PER_CHANGE + compactions * _READS_PER_COMPACTION)
        if blocks and not self._knows_free_blocks:
            self._knows_free_blocks = True
            self._count(len(self.contents) * _READS_PER_FILE_WALKED)
        self._processor.ms += (written + _RECORD_BYTES) * _PROGRAM_BYTE_MS
        self._processor.ms += (blocks + compactions) * _ERASE_MS

"""Readings in flash, in numbered files that are only ever added to and deleted.

Nothing records how much of a file has been confirmed. After a reset the host, which knows, says so
in answer to the first message.

Beside each file is a tiny one with its boot's session. That is not in the header, because earlier
firmware must still read the file if an update goes back.
"""

from iwsn_node.clock import Dating
from iwsn_node.layout import Layout
from iwsn_node.messages import RECORD, U24_MASK, width_of
from iwsn_node.readings import LOG_FOLDER, Run

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.census import Census
    from iwsn_node.hardware import Files

_FORMAT = 1
_SESSION = ".session"
_DATING = ("known", "rated", "at", "time", "ppm")
# Records follow, with the sensor's own time.
_HEADER = Layout("format:B boot:T seq:T values:H whole:B known:B rated:B at:I time:I ppm:i")
# A file takes two of littlefs's blocks, less its pointers, and as much again for each so many files
# that are waiting. littlefs slows down with the number of files, and so a full 16 MB has only 300.
_FILE_BYTES = 8000
_FILES_PER_STEP = 32
_BLOCK = 4096
# This much is left free, for an update.
RESERVE_BYTES = 256 * 1024


class _File(Run):
    def __init__(self, backlog: "Backlog", number: int) -> None:
        self._backlog = backlog
        self._path = _path(number)
        header = _read_header(backlog.files, self._path)
        dating = Dating()
        for name in _DATING:
            setattr(dating, name, header[name])
        super().__init__(header["boot"], header["values"], header["whole"], dating)
        if backlog.files.size(self._path + _SESSION) > 0:
            session = backlog.files.read(self._path + _SESSION)
            # Earlier firmware may have left it beside a file of its own.
            if int.from_bytes(session[:3], "big") == self.boot:
                self.tag = session[3:]
        self.seq = header["seq"] + backlog.confirmed & U24_MASK
        self.count = header["count"] - backlog.confirmed

    def fetch(self, skip: int, count: int) -> bytes:
        start = _HEADER.size + (self._backlog.confirmed + skip) * self.size
        return self._backlog.files.read(self._path, start, count * self.size)

    def drop(self, count: int) -> None:
        super().drop(count)
        self._backlog.confirmed += count
        self._backlog.count -= count


class Backlog:
    KEPT = "count:i first:i end:i confirmed:i room:i next_seq:i"

    count = 0
    # These are the numbers of the oldest file, and of the one after the newest.
    first = end = 0
    confirmed = 0  # So many of the oldest file's readings are confirmed.
    # The newest file takes so many more readings, if they go on from this seq.
    room = next_seq = 0
    census: "Census | None" = None  # Until it is over, `count` is too low.
    _oldest: "_File | None" = None

    def __init__(self, files: "Files") -> None:
        self.files = files

    def readings_in(self, number: int) -> int:
        try:
            return _read_header(self.files, _path(number))["count"]
        except (OSError, ValueError):
            return 0

    def oldest(self) -> "Run | None":
        """On the way, it deletes files that are confirmed or that a power cut left empty."""
        while True:
            if self.census:
                self.census.catch_up(self.first)
            if self.first >= self.end:
                break
            self._oldest = self._oldest or self._open(self.first)
            if self._oldest and self._oldest.count > 0:
                return self._oldest
            try:
                self.files.remove(_path(self.first))
                self.files.remove(_path(self.first) + _SESSION)
            except OSError:
                pass  # It would only be sent again.
            self.first += 1
            self._oldest, self.confirmed = None, 0
        self.room = self.count = 0
        return None

    def take_from(self, ram: Run) -> int:
        """Store some of a run, or raise OSError. Returns how many old readings had to make way."""
        files, header, lost, room = self.files, b"", 0, self.room
        if not room or self.next_seq != ram.seq:
            if self.census:
                self.census.catch_up(self.first)
            files.make_folder(LOG_FOLDER)
            lost, spare_bytes = self._make_way()
            file_bytes = _FILE_BYTES * (1 + (self.end - self.first) // _FILES_PER_STEP)
            room = (min(file_bytes, _FILE_BYTES + spare_bytes) - _HEADER.size) // ram.size
            files.write(_path(self.end) + _SESSION, ram.boot.to_bytes(3, "big") + ram.tag)
            dating = {name: getattr(ram.dating, name) for name in _DATING}
            header = _HEADER.pack(
                format=_FORMAT,
                boot=ram.boot,
                seq=ram.seq,
                values=ram.values,
                whole=ram.whole,
                **dating,
            )
        count = min(room, ram.count)
        files.write(_path(self.end - (not header)), header + ram.fetch(0, count), not header)
        ram.drop(count)
        self.end += bool(header)
        self.count += count
        self.room, self.next_seq, self._oldest = room - count, ram.seq, None
        return lost

    def _make_way(self) -> "tuple[int, int]":
        """Drop the oldest files until the reserve is free.

        Returns how many readings they had, and how many bytes are free beyond the reserve.
        """
        # The free space is asked for only once, since littlefs walks through every file to find it.
        spare, lost = self.files.free() - RESERVE_BYTES, 0
        while spare < 0 and (oldest := self.oldest()):
            spare += (oldest.count * oldest.size // _BLOCK + 1) * _BLOCK
            lost += oldest.count
            oldest.drop(oldest.count)
            self.oldest()
        return lost, max(0, spare)

    def _open(self, number: int) -> "_File | None":
        try:
            return _File(self, number)
        except (OSError, ValueError):
            return None


def _read_header(files: "Files", path: str) -> "dict[str, Any]":
    """A file's header, with the `count` of its readings."""
    header = _HEADER.unpack(files.read(path, 0, _HEADER.size))
    if header["format"] != _FORMAT:
        raise ValueError("another format")
    record_bytes = RECORD.size + 4 * width_of(header["values"])
    header["count"] = (files.size(path) - _HEADER.size) // record_bytes
    return header


def _path(number: int) -> str:
    return f"{LOG_FOLDER}/{number:08d}"

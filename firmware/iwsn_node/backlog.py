"""Readings in flash, in numbered files that are only ever added to and deleted.

Nothing records how much of a file has been confirmed. After a reset the host, which knows, says so
in answer to the first message.

Beside each file is a tiny one with its boot's session. That is not in the header, because earlier
firmware must still read the file if an update goes back.
"""

from iwsn_node.clock import Dating
from iwsn_node.layout import Layout
from iwsn_node.messages import U24_MASK
from iwsn_node.readings import LOG_FOLDER, Run

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.hardware import Files

_FORMAT = 1
_SESSION = ".session"
_DATING = ("known", "rated", "at", "time", "ppm")
# Records follow, with the sensor's own time.
_HEADER = Layout("format:B boot:T seq:T values:H whole:B known:B rated:B at:I time:I ppm:i")
# Two of littlefs's blocks, less its pointers.
_FILE_BYTES = 8000
# Left free, for an update.
RESERVE_BYTES = 256 * 1024


class _File(Run):
    def __init__(self, backlog: "Backlog", number: int) -> None:
        self._backlog = backlog
        self._path = _path(number)
        header = _HEADER.unpack(backlog.files.read(self._path, 0, _HEADER.size))
        if header["format"] != _FORMAT:
            raise ValueError("another format")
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
        self.count = (
            backlog.files.size(self._path) - _HEADER.size
        ) // self.size - backlog.confirmed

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
    # The oldest file, and the one after the newest.
    first = end = 0
    confirmed = 0  # of the oldest file's readings
    # How many more readings the newest file takes, and the seq that must come next in it.
    room = next_seq = 0
    _oldest: "_File | None" = None

    def __init__(self, files: "Files") -> None:
        self.files = files

    def scan(self) -> None:
        numbers = [int(name) for name in self.files.names(LOG_FOLDER) if name.isdigit()] or [0]
        self.first, self.end = numbers[0], numbers[-1] + 1
        for number in numbers:
            if file := self._open(number):
                self.count += file.count

    def oldest(self) -> "Run | None":
        """On the way, it deletes files that are confirmed or that a power cut left empty."""
        while self.first < self.end:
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
        files, header, lost = self.files, b"", 0
        if not self.room or self.next_seq != ram.seq:
            files.make_folder(LOG_FOLDER)
            while files.free() < RESERVE_BYTES and (oldest := self.oldest()):
                lost += oldest.count
                oldest.drop(oldest.count)
                self.oldest()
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
        room = (_FILE_BYTES - _HEADER.size) // ram.size if header else self.room
        count = min(room, ram.count)
        files.write(_path(self.end - (not header)), header + ram.fetch(0, count), not header)
        ram.drop(count)
        self.end += bool(header)
        self.count += count
        self.room, self.next_seq, self._oldest = room - count, ram.seq, None
        return lost

    def _open(self, number: int) -> "_File | None":
        try:
            return _File(self, number)
        except (OSError, ValueError):
            return None


def _path(number: int) -> str:
    return f"{LOG_FOLDER}/{number:08d}"

"""The readings that a sensor holds: the newest in RAM, and any backlog in flash before them."""

import struct

from iwsn_node.clock import Dating
from iwsn_node.messages import FAILED_VALUE, NO_TAG, RECORD, U24_MASK, width_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.backlog import Backlog
    from iwsn_node.startup import Board

LOG_FOLDER = "/iwsn-log"


def is_number(value: object) -> bool:
    """Whether a record can hold it."""
    if isinstance(value, float):
        return -3.4e38 < value < 3.4e38
    return isinstance(value, (int, bool)) and -0x80000000 <= value <= 0x7FFFFFFF


def pack_record(time: int, values: "list[Any]") -> bytes:
    """Each value is a number; or None, or the four bytes of a value that failed for a reason."""
    packed, integers = b"", 0
    for place, value in enumerate(values):
        if value is None or isinstance(value, bytes):
            packed += value or struct.pack(">I", FAILED_VALUE)
        elif isinstance(value, float):
            packed += struct.pack(">f", value)
        else:
            packed += struct.pack(">i", value)
            integers |= 1 << place
    return RECORD.pack(time=time, integers=integers) + packed


class Run:
    """`count` readings of one boot, numbered from `seq`."""

    KEPT = "seq:i count:i tag:3s"

    seq = count = 0
    tag = NO_TAG  # It tells the boot from any other with the same count.

    def __init__(self, boot: int, values: int, whole: bool, dating: Dating) -> None:
        self.boot = boot
        self.values = values  # as in messages.BATCH
        self.whole = whole
        self.dating = dating
        self.size = RECORD.size + 4 * width_of(values)
        self.data = bytearray()

    def fetch(self, skip: int, count: int) -> bytes:
        return bytes(self.data[skip * self.size : (skip + count) * self.size])

    def oldest_time(self) -> int:
        """When the first was taken, by the sensor's clock."""
        return int.from_bytes(self.fetch(0, 1)[:4], "big")

    def drop(self, count: int) -> None:
        self.data[: count * self.size] = b""
        self.seq = self.seq + count & U24_MASK
        self.count -= count


class Readings:
    KEPT = "overflow:i"

    backlog: "Backlog | None" = None
    overflow = 0  # There was no room for so many readings.

    def __init__(self, board: "Board", dating: Dating, most_bytes: int) -> None:
        self._files = board.hardware.files
        self.ram = Run(board.boots, board.config.get("values_id", 0), board.closed, dating)
        self.capacity: int = min(board.config["queue"], most_bytes // self.ram.size)

    def __len__(self) -> int:
        return self.ram.count + (self.backlog.count if self.backlog else 0)

    def is_counting(self) -> bool:
        """Whether what earlier boots have left is still being counted."""
        return bool(self.backlog and self.backlog.census)

    def open_backlog(self) -> "Backlog":
        if not self.backlog:
            from iwsn_node.backlog import Backlog

            self.backlog = Backlog(self._files)
        return self.backlog

    def oldest(self) -> Run:
        if self.backlog:
            if run := self.backlog.oldest():
                return run
            self.backlog = None
        return self.ram

    def add(self, record: bytes) -> bool:
        """Returns whether older readings had to be moved or dropped."""
        ram = self.ram
        full = ram.count >= self.capacity
        if full and not self.save():
            ram.drop(1)
            self.overflow += 1
        ram.data.extend(record)
        ram.count += 1
        return full

    def save(self) -> bool:
        """Move the readings in RAM to flash, if it takes them."""
        try:
            while self.ram.count:
                self.overflow += self.open_backlog().take_from(self.ram)
        except OSError:
            return False
        return True

    def confirm(self, boot: int, wanted: int) -> int:
        """Drop a boot's readings before this one, and return how many that were."""
        dropped = 0
        while (run := self.oldest()).boot == boot:
            count = wanted - run.seq & U24_MASK
            if not 0 < count <= (run.count if run is self.ram else U24_MASK >> 1):
                break
            count = min(count, run.count)
            run.drop(count)
            dropped += count
        return dropped

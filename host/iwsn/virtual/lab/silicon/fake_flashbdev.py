"""`flashbdev`, whose `bdev` is the filesystem's partition. It counts its reads."""

import gc
import struct

import bus

_FILESYSTEM_AT = 0x200000
_BLOCK = 4096
_ERASED = b"\xff" * (_BLOCK // 2)
_COUNT_BLOCKS, _BLOCK_SIZE, _ERASE = 4, 5, 6


class Partition:
    """`in_flash` tells timers that littlefs is at work.

    A read leaves no garbage, which amid an import would scatter the module over the heap.
    """

    def __init__(self) -> None:
        self._file = open(bus.facts["flash"], "r+b")  # noqa: SIM115
        self._blocks = (bus.facts["flash_bytes"] - _FILESYSTEM_AT) // _BLOCK
        bus.facts["in_flash"] = False

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        bus.facts["in_flash"] = True
        bus.facts["reads"] += 1
        self._file.seek(_FILESYSTEM_AT + block * _BLOCK + offset)
        self._file.readinto(buffer)
        bus.facts["in_flash"] = False

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> None:
        address = _FILESYSTEM_AT + block * _BLOCK + offset
        bus.facts["in_flash"] = True
        self._file.seek(address)
        self._file.write(data)
        if bus.facts["journal"]:
            bus.send(b"J", struct.pack(">I", address) + data)
        # A program needs most heap when it has a file open and that file's data in hand.
        if bus.facts["watch_heap"]:
            gc.collect()
            bus.send(b"h", struct.pack(">I", gc.mem_free()))
        bus.facts["in_flash"] = False

    def ioctl(self, request: int, block: int) -> int:
        if request == _ERASE:
            for offset in range(0, _BLOCK, len(_ERASED)):
                self.writeblocks(block, _ERASED, offset)
        if request == _COUNT_BLOCKS:
            return self._blocks
        return _BLOCK if request == _BLOCK_SIZE else 0


bdev = Partition()

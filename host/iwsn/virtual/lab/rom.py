"""An ESP32's ROM loader, as Espressif documents its serial protocol. It runs no flasher stub."""

import hashlib
import os
import re
import struct
import tempfile
from functools import reduce
from operator import xor

from iwsn.parts.chips import EUI64_FILLER, Chip, image_chip

FLASH_BYTES = 4 << 20  # unless a lab asks for more
FILESYSTEM_AT = 0x200000
_SECTOR = 4096
_END = b"\xc0"
# How any request starts. It is not valid UTF-8, so nothing typed at a REPL looks like it.
REQUEST = re.compile(rb"\xc0\x00[\x02-\x14]")

_BEGIN = 0x02
_DATA = 0x03
_FINISH = 0x04
_SYNC = 0x08
_WRITE_REGISTER = 0x09
_READ_REGISTER = 0x0A
_SET_PARAMETERS = 0x0B
_ATTACH = 0x0D
_CHANGE_BAUD = 0x0F
_MD5 = 0x13
_SECURITY_INFO = 0x14
_INVALID, _FAILED, _BAD_CHECKSUM = 0x05, 0x06, 0x07

_MAGIC_REGISTER = 0x40001000
_MAGIC = {"esp32": 0x00F01D83, "esp32s2": 0x000007C6}
# Its maker and its type. The top byte of its id is the logarithm of its size.
_FLASH_ID = 0x40EF
# The SPI controller's first data register, and the first of the two eFuse words with the MAC.
_REGISTERS = {
    "esp32": (0x3FF42080, 0x3FF5A004),
    "esp32s2": (0x3F402058, 0x3F41A044),
    "esp32s3": (0x60002058, 0x60007044),
    "esp32c2": (0x60002058, 0x60008840),
    "esp32c3": (0x60002058, 0x60008844),
    "esp32c5": (0x60003058, 0x600B4844),
    "esp32c6": (0x60003058, 0x600B0844),
    "esp32h2": (0x60003058, 0x600B0844),
}


class Flash:
    """A board's flash memory, as the ROM loader sees it.

    It is in a file that has no name, and so goes with the lab.
    """

    def __init__(self, size: int = FLASH_BYTES) -> None:
        self.size = size
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._file.truncate(size)
        self.descriptor = self._file.fileno()

    def read(self, address: int, size: int) -> bytes:
        return os.pread(self.descriptor, size, address)

    def write(self, address: int, data: bytes) -> None:
        os.pwrite(self.descriptor, data, address)

    def erase(self, address: int, size: int) -> None:
        start = address - address % _SECTOR
        self.write(start, b"\xff" * (-(-(address + size) // _SECTOR) * _SECTOR - start))

    def close(self) -> None:
        self._file.close()


class RomLoader:
    """Answers esptool's commands for one virtual chip."""

    def __init__(self, chip: Chip, mac: bytes, flash: Flash) -> None:
        self._chip, self._flash, self._partial = chip, flash, b""
        spi_data, efuse = _REGISTERS[chip.name]
        self.efuses = {
            efuse: int.from_bytes(mac[2:]),
            efuse + 4: int.from_bytes((EUI64_FILLER if chip.has_eui64 else b"") + mac[:2]),
        }
        self._registers = {
            _MAGIC_REGISTER: _MAGIC.get(chip.name, 0),
            spi_data: (flash.size.bit_length() - 1) << 16 | _FLASH_ID,
            **self.efuses,
        }
        self._address = self._block_size = self._blocks_left = 0
        # A bridge that cannot hold a higher rate garbles all that follows a change to it.
        self.highest_baud = 2_000_000
        self.reset()

    def reset(self, *, by_hand: bool = False) -> None:
        """`by_hand` is for a board that esptool cannot reset."""
        self._by_hand = by_hand
        self._garbled = self._baud_changed = False

    @property
    def bootable(self) -> bool:
        """Whether a whole image for this chip sits where the ROM looks for one."""
        return (
            not self._blocks_left
            and image_chip(self._flash.read(self._chip.offset, 24)) == self._chip
        )

    def feed(self, data: bytes) -> bytes:
        """The replies to the requests that these bytes complete."""
        *packets, self._partial = (self._partial[-0x8000:] + data).split(_END)
        replies = b""
        for escaped in packets:
            packet = escaped.replace(b"\xdb\xdc", _END).replace(b"\xdb\xdd", b"\xdb")
            if (
                len(packet) >= 8
                and packet[0] == 0
                and len(packet) == 8 + int.from_bytes(packet[2:4], "little")
            ):
                replies += self._reply(packet[1], int.from_bytes(packet[4:8], "little"), packet[8:])
        return replies

    def _reply(self, command: int, checksum: int, data: bytes) -> bytes:
        if command == _SYNC:
            # esptool starts at 115,200 baud, to which only a reset brings the ROM back.
            self._garbled = self._by_hand and self._baud_changed
        if self._garbled:
            return b"\xff\x00\xfe"
        try:
            value, body, error = self._obey(command, checksum, data)
        except struct.error:
            value, body, error = 0, b"", _INVALID
        body += bytes([error > 0, error, 0, 0])
        packet = struct.pack("<BBHI", 1, command, len(body), value) + body
        framed = _END + packet.replace(b"\xdb", b"\xdb\xdd").replace(_END, b"\xdb\xdc") + _END
        return framed * (8 if command == _SYNC else 1)

    def _obey(self, command: int, checksum: int, data: bytes) -> tuple[int, bytes, int]:
        """The reply's value, its data and its error code."""
        if command == _SYNC:
            return 0x20120707, b"", 0  # A zero would claim that a stub is running.
        if command == _READ_REGISTER:
            return self._registers.get(struct.unpack("<I", data)[0], 0), b"", 0
        if command == _SECURITY_INFO and self._chip.name != "esp32":
            return (
                0,
                bytes(12)
                + (
                    b""
                    if self._chip.name == "esp32s2"
                    else struct.pack("<II", self._chip.image_id, 0)
                ),
                0,
            )
        if command == _BEGIN:
            return 0, b"", self._begin(*struct.unpack_from("<4I", data))
        if command == _DATA:
            return 0, b"", self._write(struct.unpack_from("<4I", data)[1], data[16:], checksum)
        if command == _MD5:
            address, size = struct.unpack_from("<II", data)
            return (
                0,
                hashlib.md5(self._flash.read(address, min(size, self._flash.size)))
                .hexdigest()
                .encode(),
                0,
            )
        if command == _CHANGE_BAUD:
            self._baud_changed = True
            self._garbled = struct.unpack_from("<I", data)[0] > self.highest_baud
        known = (_WRITE_REGISTER, _SET_PARAMETERS, _ATTACH, _CHANGE_BAUD, _FINISH)
        return 0, b"", 0 if command in known else _INVALID

    def _begin(self, erase_size: int, blocks: int, block_size: int, address: int) -> int:
        if address + erase_size > self._flash.size:
            return _FAILED
        self._flash.erase(address, erase_size)
        self._address, self._block_size, self._blocks_left = address, block_size, blocks
        return 0

    def _write(self, sequence: int, block: bytes, checksum: int) -> int:
        address = self._address + sequence * self._block_size
        if reduce(xor, block, 0xEF) != checksum:
            return _BAD_CHECKSUM
        if not self._blocks_left or address + len(block) > self._flash.size:
            return _FAILED
        self._flash.write(address, block)
        self._blocks_left -= 1
        return 0

"""Parts to wire to a virtual board, as their datasheets describe them.

Each has what it senses as attributes, and `garbled`: how many of its next answers get a bit flipped
on the wire.
"""

import math
import struct
import time
from dataclasses import dataclass, field

_SKIP_ROM, _CONVERT, _READ_SCRATCHPAD = 0xCC, 0x44, 0xBE
_POWER_ON_COUNT = 85 * 16
# Single shots without clock stretching, by repeatability, and the longest that each takes.
_SINGLE_SHOTS_S = {b"\x24\x00": 0.0155, b"\x24\x0b": 0.0065, b"\x24\x16": 0.0045}


def _remainder(bits: str, polynomial: int, start: int) -> int:
    """A CRC-8 as a datasheet draws it: a shift register that takes one bit at a time."""
    register = start
    for bit in bits:
        feedback = register >> 7 ^ int(bit)
        register = (register << 1 ^ polynomial * feedback) & 0xFF
    return register


def dallas_crc(data: bytes) -> int:
    """x^8 + x^5 + x^4 + 1, with the lowest bit first."""
    bits = "".join(f"{byte:08b}"[::-1] for byte in data)
    return int(f"{_remainder(bits, 0x31, 0):08b}"[::-1], 2)


def sensirion_crc(data: bytes) -> int:
    """The same polynomial from 0xFF, with the highest bit first."""
    return _remainder("".join(f"{byte:08b}" for byte in data), 0x31, 0xFF)


@dataclass
class Ds18b20:
    """One thermometer, alone on its 1-Wire line, at 12 bits.

    `brownouts` is how many of its next conversions lose power, as on a long or thin cable.
    """

    celsius: float = 21.5
    garbled: int = 0
    brownouts: int = 0
    shorted: bool = False  # the data line, to ground
    _count: int = _POWER_ON_COUNT
    _byte_6: int = 0x0C
    _ready_at: float = math.inf
    _heard: bytes = b""
    _to_send: list[int] = field(default_factory=list)

    def reset(self) -> bool:
        """Returns the presence pulse."""
        self._heard, self._to_send = b"", []
        return True

    def exchange(self, byte: int) -> int:
        """Eight time slots: what the master writes, and what the line then shows."""
        if self.shorted:
            return 0
        if time.monotonic() >= self._ready_at:
            self._finish_conversion()
        if self._to_send:
            return byte & self._to_send.pop(0)
        if self._heard == bytes([_SKIP_ROM, _CONVERT]):
            return byte if self._ready_at == math.inf else 0
        self._heard += bytes([byte])
        if self._heard == bytes([_SKIP_ROM, _CONVERT]):
            self._ready_at = time.monotonic() + 0.75
        elif self._heard == bytes([_SKIP_ROM, _READ_SCRATCHPAD]):
            pad = struct.pack("<h6B", self._count, 75, 70, 0x7F, 0xFF, self._byte_6, 0x10)
            self._to_send = [pad[0] ^ (self.garbled > 0), *pad[1:], dallas_crc(pad)]
            self.garbled -= self.garbled > 0
        return byte

    def _finish_conversion(self) -> None:
        self._ready_at = math.inf
        if self.brownouts:
            self.brownouts -= 1
            self._count, self._byte_6 = _POWER_ON_COUNT, 0x0C
        else:
            self._count = round(self.celsius * 16)
            # The datasheet calls this byte reserved. Genuine parts keep a DS18S20's count in it.
            self._byte_6 = 0x10 - (self._count & 0x0F)


@dataclass
class Sht3x:
    """A humidity and temperature sensor on I2C. `garbled_word` is 0 for temperature, or 1."""

    celsius: float = 21.5
    humidity: float = 40.0
    address: int = 0x44
    garbled: int = 0
    garbled_word: int = 0
    _ready_at: float | None = None

    def write(self, command: bytes) -> bool:
        """Whether it acknowledges, which it does not while it measures."""
        if command not in _SINGLE_SHOTS_S or time.monotonic() < (self._ready_at or 0):
            return False
        self._ready_at = time.monotonic() + _SINGLE_SHOTS_S[command]
        return True

    def read(self, count: int) -> bytes | None:
        """A measurement, once. None is the NACK of a part that has none."""
        if self._ready_at is None or time.monotonic() < self._ready_at:
            return None
        self._ready_at = None
        data = bytearray()
        for share in ((self.celsius + 45) / 175, self.humidity / 100):
            word = round(min(max(share, 0), 1) * 0xFFFF).to_bytes(2)
            data += word + bytes([sensirion_crc(word)])
        if self.garbled:
            self.garbled -= 1
            data[3 * self.garbled_word] ^= 0x40
        return bytes(data).ljust(count, b"\xff")[:count]

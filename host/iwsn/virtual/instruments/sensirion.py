"""Sensirion's SHT3x and SHT4x, for humidity and temperature on I2C."""

from dataclasses import dataclass
from typing import ClassVar

from iwsn.virtual.instruments.crc import sensirion_crc
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.wiring import Wiring


@dataclass
class Sht3x:
    """`garbled` is how many of its next answers get a bit flipped on the wire.

    That happens in the `garbled_words`, of which 0 is the temperature and 1 the humidity.
    """

    # Single shots without clock stretching, by repeatability, and the longest that each takes.
    SECONDS_FOR: ClassVar = {b"\x24\x00": 0.0155, b"\x24\x0b": 0.0065, b"\x24\x16": 0.0045}
    HUMIDITY_SCALE: ClassVar = (0, 100)

    celsius: float = 21.5
    humidity: float = 40.0
    address: int = 0x44
    garbled: int = 0
    garbled_words: tuple[int, ...] = (0,)
    _ready_at: float | None = None

    def write(self, data: bytes, now: float) -> bool:
        """It does not acknowledge while it measures."""
        if data not in self.SECONDS_FOR or now < (self._ready_at or 0):
            return False
        self._ready_at = now + self.SECONDS_FOR[data]
        return True

    def read(self, count: int, now: float) -> bytes | None:
        """A measurement can be read once."""
        if self._ready_at is None or now < self._ready_at:
            return None
        self._ready_at = None
        data, (driest, wettest) = bytearray(), self.HUMIDITY_SCALE
        for share in ((self.celsius + 45) / 175, (self.humidity - driest) / (wettest - driest)):
            word = round(min(max(share, 0), 1) * 0xFFFF).to_bytes(2)
            data += word + bytes([sensirion_crc(word)])
        if self.garbled:
            self.garbled -= 1
            for place in self.garbled_words:
                data[3 * place] ^= 0x40
        return bytes(data).ljust(count, b"\xff")[:count]


class Sht4x(Sht3x):
    SECONDS_FOR: ClassVar = {b"\xfd": 0.0083, b"\xf6": 0.0045, b"\xe0": 0.0016}
    HUMIDITY_SCALE: ClassVar = (-6, 119)


class Hygrometer(VirtualInstrument):
    """An SHT3x or an SHT4x, wired to a sensor's pins."""

    FAULTS = ("open", "noise")

    def build(self) -> None:
        kind = Sht4x if self.setup.declaration["part"] == "sht4x" else Sht3x
        self._part = kind(address=self.setup.settings["address"], garbled_words=(0, 1))

    def usual(self) -> dict[str, tuple[float, float]]:
        return {"temperature": (21.0, 2.0), "humidity": (45.0, 8.0)}

    def wiring(self, now: float) -> Wiring:
        self._part.celsius = self.value("temperature", now)
        self._part.humidity = self.value("humidity", now)
        self._part.garbled = self.fault == "noise"
        return Wiring(i2c={} if self.fault == "open" else {self.pins: self._part})

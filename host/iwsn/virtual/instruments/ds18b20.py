"""A DS18B20 thermometer."""

import math
import struct
from dataclasses import dataclass, field

from iwsn.virtual.instruments.crc import dallas_crc
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.wiring import Wiring

_SKIP_ROM, _CONVERT, _READ_SCRATCHPAD = 0xCC, 0x44, 0xBE
_POWER_ON_COUNT = 85 * 16
_CONVERSION_S = 0.75


@dataclass
class Ds18b20:
    """One thermometer, alone on its 1-Wire line, at 12 bits.

    `brownouts` is how many of its next conversions lose power, as on a long or thin cable.
    `garbled` is how many of its next answers get a bit flipped on the wire.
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
        self._heard, self._to_send = b"", []
        return True

    def exchange(self, byte: int, now: float) -> int:
        if self.shorted:
            return 0
        if now >= self._ready_at:
            self._finish_conversion()
        if self._to_send:
            return byte & self._to_send.pop(0)
        if self._heard == bytes([_SKIP_ROM, _CONVERT]):
            return byte if self._ready_at == math.inf else 0
        self._heard += bytes([byte])
        if self._heard == bytes([_SKIP_ROM, _CONVERT]):
            self._ready_at = now + _CONVERSION_S
        elif self._heard == bytes([_SKIP_ROM, _READ_SCRATCHPAD]):
            pad = struct.pack("<h6B", self._count, 75, 70, 0x7F, 0xFF, self._byte_6, 0x10)
            self._to_send = [*pad, dallas_crc(pad)]
            if self.garbled > 0:
                self.garbled -= 1
                self._to_send[0] ^= 1
        return byte

    def _finish_conversion(self) -> None:
        self._ready_at = math.inf
        if self.brownouts:
            self.brownouts -= 1
            self._count, self._byte_6 = _POWER_ON_COUNT, 0x0C
        else:
            self._count = round(min(max(self.celsius, -128), 127.9375) * 16)
            # The datasheet calls this byte reserved. Genuine parts keep a DS18S20's count in it.
            self._byte_6 = 0x10 - (self._count & 0x0F)


class Thermometer(VirtualInstrument):
    """A DS18B20, wired to a sensor's pin."""

    FAULTS = ("open", "short", "noise")

    def build(self) -> None:
        self._part = Ds18b20()

    def usual(self) -> dict[str, tuple[float, float]]:
        return {"temperature": (24.0, 3.0)}

    def wiring(self, now: float) -> Wiring:
        self._part.celsius = self.value("temperature", now)
        self._part.shorted, self._part.garbled = self.fault == "short", self.fault == "noise"
        return Wiring(one_wire={} if self.fault == "open" else {self.pins[0]: self._part})

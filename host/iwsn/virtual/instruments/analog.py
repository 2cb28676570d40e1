"""A voltage and a 4-20 mA transmitter, on the chip's ADC or on an ADS1115."""

import math

from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.wiring import Wiring

_FULL_SCALE_VOLTS = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
_SAMPLES_PER_S = (8, 16, 32, 64, 128, 250, 475, 860)
_START = 0x8000
# Where the input's protection diode starts to conduct, on a supply of 3.3 V.
_CLAMP_VOLTS = 3.6


class Ads1115:
    """Four inputs, of which `volts` holds the voltages against ground."""

    def __init__(self, address: int = 0x48) -> None:
        self.address = address
        self.volts = [0.0] * 4
        self._registers = [0, 0x8583, 0x8000, 0x7FFF]
        self._pointer = 0
        self._ready_at = math.inf

    def write(self, data: bytes, now: float) -> bool:
        self._finish_conversion(now)
        self._pointer = data[0] & 3
        if len(data) == 3 and self._pointer:
            self._registers[self._pointer] = word = int.from_bytes(data[1:])
            if self._pointer == 1 and word & _START:
                self._registers[1] &= ~_START
                self._ready_at = now + 1 / _SAMPLES_PER_S[word >> 5 & 7]
        return True

    def read(self, count: int, now: float) -> bytes:
        self._finish_conversion(now)
        return self._registers[self._pointer].to_bytes(2).ljust(count, b"\xff")[:count]

    def _finish_conversion(self, now: float) -> None:
        if now < self._ready_at:
            return
        self._ready_at, config = math.inf, self._registers[1]
        a, b, c, d = (min(max(volts, -0.3), _CLAMP_VOLTS) for volts in self.volts)
        volts = (a - b, a - d, b - d, c - d, a, b, c, d)[config >> 12 & 7]
        count = round(volts / _FULL_SCALE_VOLTS[config >> 9 & 7] * 32768)
        self._registers[:2] = min(max(count, -32768), 32767) & 0xFFFF, config | _START


class AnalogInstrument(VirtualInstrument):
    """An instrument whose signal is a voltage at an ADC."""

    def build(self) -> None:
        settings = self.setup.settings
        self._converter = Ads1115(settings["address"]) if settings["adc"] == "ads1115" else None

    def volts(self, now: float) -> float:
        """At the ADC."""
        raise NotImplementedError

    def wiring(self, now: float) -> Wiring:
        if self.fault == "unplugged":
            return Wiring()
        if not self._converter:
            return Wiring(volts={self.pins[0]: self.volts(now)})
        self._converter.volts[self.setup.settings["channel"]] = self.volts(now)
        return Wiring(i2c={self.pins: self._converter})


class VoltageSource(AnalogInstrument):
    FAULTS = ("open", "over", "unplugged")

    @property
    def _per_volt(self) -> float:
        return float(self.setup.settings["divider"] * self.setup.settings["scale"])

    def usual(self) -> dict[str, tuple[float, float]]:
        return {"voltage": (1.2 * self._per_volt, 0.2 * self._per_volt)}

    def volts(self, now: float) -> float:
        healthy = self.value("voltage", now) / self._per_volt
        return {"open": 0.0, "over": 5.0}.get(self.fault or "", healthy)


class Transmitter(AnalogInstrument):
    """Beyond its range it saturates, as NAMUR NE 43 has it. Setting its `current` forces that."""

    FAULTS = ("open", "short", "low", "high", "unplugged")

    def usual(self) -> dict[str, tuple[float, float]]:
        low, high = self.measurement.span
        return {"value": ((low + high) / 2, (high - low) / 8), "current": (12.0, 2.0)}

    def set(self, value: float | None, name: str | None = None) -> None:
        self._held.pop("current", None)
        super().set(value, name)

    def volts(self, now: float) -> float:
        low, high = self.measurement.span
        share = (self.value("value", now) - low) / (high - low)
        healthy = self._held.get("current", min(max(4 + 16 * share, 3.8), 20.5))
        faults = {"open": 0.0, "short": 100.0, "low": 3.5, "high": 21.5}
        shunt_ohms: float = self.setup.settings["shunt_ohms"]
        return faults.get(self.fault or "", healthy) / 1000 * shunt_ohms

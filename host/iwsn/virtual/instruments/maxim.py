"""The MAX31865 with a platinum element, and the MAX31856 with a thermocouple."""

import math

from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.wiring import Wiring

_WRITE = 0x80
# Both chips have their configuration in the first register, with the mains filter in its last bit.
_CONFIG, _FILTER_50_HZ = 0, 0x01


class RegisterFile:
    """The SPI registers of either chip.

    The first byte is an address, with its top bit set to write. The address then counts up.
    """

    WRITABLE: tuple[int, ...]

    def __init__(self, at_power_on: bytes) -> None:
        self.registers = bytearray(at_power_on)
        self.ready_at = math.inf

    def exchange(self, data: bytes, now: float) -> bytes:
        if now >= self.ready_at:
            self.ready_at = math.inf
            self.finish_conversion()
        answer = bytearray(b"\xff" * len(data))
        for place, byte in enumerate(data[1:], 1):
            address = (data[0] & ~_WRITE) + place - 1
            if not data[0] & _WRITE:
                answer[place] = self.registers[address % len(self.registers)]
            elif address in self.WRITABLE:
                self.registers[address] = byte
                if address == _CONFIG:
                    self.obey(byte, now)
        return bytes(answer)

    def obey(self, config: int, now: float) -> None:
        raise NotImplementedError

    def finish_conversion(self) -> None:
        raise NotImplementedError


def platinum_ohms(celsius: float, ohms_at_0: float) -> float:
    """IEC 60751."""
    below_0 = -4.183e-12 * (celsius - 100) * celsius**3 if celsius < 0 else 0.0
    return ohms_at_0 * (1 + 3.9083e-3 * celsius - 5.775e-7 * celsius**2 + below_0)


class Max31865(RegisterFile):
    """The converter for a platinum resistance thermometer.

    `ohms` is the element's, and is infinite if that is open. Each wire has `lead_ohms`.
    """

    WRITABLE = (0, 3, 4, 5, 6)
    _FAULTS = 7  # the register
    # These are bits of the configuration.
    _BIAS, _ONE_SHOT, _THREE_WIRES, _CLEAR_FAULTS = 0x80, 0x20, 0x10, 0x02
    _FAULT_CYCLE, _AUTOMATIC_CYCLE = 0x0C, 0x04
    # These are bits of the faults.
    _TOO_HIGH, _TOO_LOW, _NO_CURRENT = 0x80, 0x40, 0x20

    def __init__(self, ohms: float = 100.0, reference_ohms: float = 430.0, wires: int = 4) -> None:
        super().__init__(bytes.fromhex("000000ffff000000"))
        self.ohms, self.reference_ohms, self.wires = ohms, reference_ohms, wires
        self.lead_ohms = 0.0
        self.return_wire_open = False
        self._biased_at = math.inf
        self._settled = False

    def obey(self, config: int, now: float) -> None:
        self._biased_at = min(self._biased_at, now) if config & self._BIAS else math.inf
        if config & self._CLEAR_FAULTS and not config & (self._ONE_SHOT | self._FAULT_CYCLE):
            self.registers[self._FAULTS] = 0
        # Only the fault-detection cycle finds that no current flows through the reference.
        if config & self._FAULT_CYCLE == self._AUTOMATIC_CYCLE and self.return_wire_open:
            self.registers[self._FAULTS] |= self._NO_CURRENT
        if config & self._ONE_SHOT:
            self._settled = now - self._biased_at >= 0.001
            self.ready_at = now + (0.066 if config & _FILTER_50_HZ else 0.055)
        self.registers[_CONFIG] &= ~(self._FAULT_CYCLE | self._CLEAR_FAULTS)

    def finish_conversion(self) -> None:
        self.registers[_CONFIG] &= ~self._ONE_SHOT
        # With three wires it takes one lead's voltage off, but only if it is told to.
        told_three = bool(self.registers[_CONFIG] & self._THREE_WIRES)
        leads = {2: 2, 3: 0 if told_three else 1, 4: 0}[self.wires]
        share = (self.ohms + leads * self.lead_ohms) / self.reference_ohms if self._settled else 0
        count = round(min(max(share * 32768, 0), 32767))
        high, low = (int.from_bytes(self.registers[at : at + 2]) >> 1 for at in (3, 5))
        if count >= high:
            self.registers[self._FAULTS] |= self._TOO_HIGH
        if count <= low:
            self.registers[self._FAULTS] |= self._TOO_LOW
        fault_bit = 1 if self.registers[self._FAULTS] else 0
        self.registers[1:3] = (count << 1 | fault_bit).to_bytes(2)


# For each type in the order of its number: the range in °C, and roughly the µV for each degree.
_THERMOCOUPLES = {
    "b": (95, 1798, 10),
    "e": (-200, 1000, 76),
    "j": (-210, 1200, 58),
    "k": (-200, 1372, 41),
    "n": (-200, 1300, 36),
    "r": (-50, 1768, 10.5),
    "s": (-50, 1768, 9.6),
    "t": (-200, 400, 52),
}
_COLD_JUNCTION_C = 25.0


class Max31856(RegisterFile):
    """The converter for a thermocouple.

    Set to another type than the thermocouple's `letter`, it gives a wrong temperature.
    """

    WRITABLE = tuple(range(12))
    _FAULTS = 15  # the register
    # These are bits of the configuration.
    _ONE_SHOT, _WIRE_TEST = 0x40, 0x30
    # These are bits of the faults.
    _OUT_OF_RANGE, _OPEN = 0x40, 0x01

    def __init__(self, celsius: float = 300.0, letter: str = "k") -> None:
        super().__init__(bytes.fromhex("0003ff7fc07fff800000000000000000"))
        self.celsius, self.letter = celsius, letter
        self.is_open = False

    def obey(self, config: int, now: float) -> None:
        if config & self._ONE_SHOT:
            wire_test_s = 0.015 if config & self._WIRE_TEST else 0
            self.ready_at = now + (0.185 if config & _FILTER_50_HZ else 0.155) + wire_test_s

    def finish_conversion(self) -> None:
        self.registers[_CONFIG] &= ~self._ONE_SHOT
        lowest, highest, microvolts = list(_THERMOCOUPLES.values())[self.registers[1] & 0x07]
        rise = (self.celsius - _COLD_JUNCTION_C) * _THERMOCOUPLES[self.letter][2] / microvolts
        celsius = _COLD_JUNCTION_C + (0 if self.is_open else rise)
        # An open input looks like the cold junction, unless the test for it is switched on.
        faults = self._OPEN if self.is_open and self.registers[_CONFIG] & self._WIRE_TEST else 0
        if not lowest <= celsius <= highest:
            faults |= self._OUT_OF_RANGE
        self.registers[self._FAULTS] = faults
        count = round(min(max(celsius, lowest), highest) * 128)
        self.registers[12:15] = (count << 5).to_bytes(3, signed=True)


class ResistanceThermometer(VirtualInstrument):
    """A Pt100 or a Pt1000 on a MAX31865, wired to a sensor's pins."""

    FAULTS = ("open", "short", "unplugged")

    def build(self) -> None:
        settings = self.setup.settings
        self._part = Max31865(reference_ohms=settings["reference_ohms"], wires=settings["wires"])
        self._ohms_at_0 = float(self.setup.kind.name.removeprefix("pt"))
        # Two wires cannot be corrected for their leads, and so are taken to be very short.
        self._part.lead_ohms = 0.0 if settings["wires"] == 2 else 0.8

    def usual(self) -> dict[str, tuple[float, float]]:
        return {"temperature": (62.0, 6.0)}

    def wiring(self, now: float) -> Wiring:
        healthy = platinum_ohms(min(self.value("temperature", now), 3000), self._ohms_at_0)
        self._part.ohms = {"open": math.inf, "short": 0.1}.get(self.fault or "", healthy)
        return Wiring(spi={} if self.fault == "unplugged" else {self.pins: self._part})


class Thermocouple(VirtualInstrument):
    """A thermocouple on a MAX31856, wired to a sensor's pins."""

    FAULTS = ("open", "unplugged")

    def build(self) -> None:
        self._part = Max31856(letter=self.setup.kind.name[-1])

    def usual(self) -> dict[str, tuple[float, float]]:
        return {"temperature": (310.0, 25.0)}

    def wiring(self, now: float) -> Wiring:
        self._part.celsius = self.value("temperature", now)
        self._part.is_open = self.fault == "open"
        return Wiring(spi={} if self.fault == "unplugged" else {self.pins: self._part})

"""An ESP32's pins, and what is wired to them."""

import struct
from collections.abc import Container

from iwsn.parts.chips import Chip
from iwsn.virtual.lab.parts import Ds18b20, Sht3x

# The pins that can be held through deep sleep one by one. On the other chips, all can.
_RTC_PINS: dict[str, Container[int]] = {
    "esp32": {0, 2, 4, 12, 13, 14, 15, 25, 26, 27, *range(32, 40)},
    "esp32s2": range(22),
    "esp32s3": range(22),
    "esp32c2": range(6),
    "esp32c3": range(6),
}
# The pins of ADC1, and those of ADC2, which Wi-Fi takes over.
ADC_PINS = {
    "esp32": (range(32, 40), (0, 2, 4, 12, 13, 14, 15, 25, 26, 27)),
    "esp32s2": (range(1, 11), range(11, 21)),
    "esp32s3": (range(1, 11), range(11, 21)),
    "esp32c2": (range(5), ()),
    "esp32c3": (range(5), ()),
    "esp32c5": (range(1, 7), ()),
    "esp32c6": (range(7), ()),
    "esp32h2": (range(1, 6), ()),
}
_FLOATING = 2
_KEEP_HOLD = 2


class Pins:
    """A test wires things up by filling `volts`, `one_wire` and `i2c`, at any time."""

    def __init__(self, chip: Chip) -> None:
        self._chip = chip
        self.volts: dict[int, float] = {}
        self.one_wire: dict[int, Ds18b20] = {}
        self.i2c: dict[tuple[int, int], Sht3x] = {}  # by SDA and SCL
        # The level of each pin that the chip drives.
        self.levels: dict[int, int] = {}
        self.hold_all_in_deep_sleep = False
        self._held: set[int] = set()

    def drive(self, pin: int, level: int, hold: int) -> None:
        """A held pin ignores its program until the hold is set or released anew."""
        if hold == _KEEP_HOLD and pin in self._held:
            return
        self.levels.pop(pin, None)
        if level != _FLOATING:
            self.levels[pin] = level
        (self._held.add if hold == 1 else self._held.discard)(pin)

    def release(self, *, deep_sleep: bool) -> None:
        """Outputs float after a reset, and in deep sleep unless they are held."""
        holdable = _RTC_PINS.get(self._chip.name)
        if not deep_sleep:
            self._held, self.hold_all_in_deep_sleep = set(), False
        elif holdable and not self.hold_all_in_deep_sleep:
            self._held = {pin for pin in self._held if pin in holdable}
        self.levels = {pin: level for pin, level in self.levels.items() if pin in self._held}

    def answer(self, question: bytes) -> bytes:
        """What silicon/ asks: a letter, a pin, and the rest. An I2C NACK is an empty answer."""
        kind, pin, rest = question[:1], question[1], question[2:]
        if kind == b"v":
            return struct.pack(">i", round(self.volts.get(pin, 0) * 1000))
        if kind in b"<>":
            part = self.i2c.get((pin, rest[0]))
            if not part or part.address != rest[1]:
                return b""
            data = part.read(rest[2]) if kind == b"<" else b"" if part.write(rest[2:]) else None
            return b"" if data is None else b"\x01" + data
        probe = self.one_wire.get(pin)
        if kind == b"!":
            return bytes([probe.reset() if probe else False])
        # Reading is writing ones, which the part may pull low.
        return bytes(map(probe.exchange, rest)) if probe else rest

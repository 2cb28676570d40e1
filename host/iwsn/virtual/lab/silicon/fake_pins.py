"""The classes of `machine` that use pins. What is wired to the pins lives in the lab."""

import errno
import struct

import bus

_FLOATING = _KEEP_HOLD = 2
# What each attenuation can measure, in mV.
_FULL_SCALES = (1100, 1450, 2000, 3100)


class Pin:
    """An input reads its pull, and an output what was written."""

    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = 1, 3, 7, 2, 1

    def __init__(
        self,
        number: int,
        mode: "int | None" = None,
        pull: "int | None" = None,
        *,
        value: "int | None" = None,
        hold: "bool | None" = None,
    ) -> None:
        if not 0 <= number <= 48:
            raise ValueError("invalid pin")
        self.number, self._mode, self._value = number, Pin.IN, 0
        if (mode, pull, value, hold) != (None, None, None, None):
            self.init(mode, pull, value=value, hold=hold)

    def init(
        self,
        mode: "int | None" = None,
        pull: "int | None" = None,
        *,
        value: "int | None" = None,
        hold: "bool | None" = None,
    ) -> None:
        self._mode = mode or self._mode
        if value is not None or pull:
            self._value = int(pull == Pin.PULL_UP if value is None else bool(value))
        level = self._value if self._mode == Pin.OUT else _FLOATING
        bus.send(b"G", bytes([self.number, level, _KEEP_HOLD if hold is None else hold]))

    def value(self, level: "int | None" = None) -> int:
        if level is not None:
            self.init(value=level)
        return self._value

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)


def number_of(pin: "Pin | int") -> int:
    return (pin if isinstance(pin, Pin) else Pin(pin)).number


class ADC:
    """Exact to the millivolt, which a real one is not."""

    ATTN_0DB, ATTN_2_5DB, ATTN_6DB, ATTN_11DB = 0, 1, 2, 3

    def __init__(self, pin: "Pin | int", *, atten: int = ATTN_11DB) -> None:
        self._pin = number_of(pin)
        if not any(self._pin in unit for unit in bus.facts["adc_pins"]):
            raise ValueError("invalid pin")
        self.atten(atten)

    def atten(self, attenuation: int) -> None:
        self._full_scale = _FULL_SCALES[attenuation]

    def read_uv(self) -> int:
        if self._pin in bus.facts["adc_pins"][1] and bus.facts["channel"]:
            raise OSError(errno.ETIMEDOUT)  # Wi-Fi has ADC2.
        millivolts = struct.unpack(">i", bus.ask(b"?", b"v" + bytes([self._pin])))[0]
        return 1000 * min(max(millivolts, 0), self._full_scale)

    def read_u16(self) -> int:
        return self.read_uv() * 0xFFFF // (1000 * self._full_scale)


class I2C:
    def __init__(
        self, id: int = 0, *, scl: "Pin | int", sda: "Pin | int", freq: int = 400_000
    ) -> None:
        self._pins = bytes([number_of(sda), number_of(scl)])

    def writeto(self, address: int, data: bytes) -> int:
        self._transfer(b">", address, data)
        return len(data)

    def readfrom(self, address: int, count: int) -> bytes:
        return self._transfer(b"<", address, bytes([count]))

    def _transfer(self, direction: bytes, address: int, data: bytes) -> bytes:
        answer = bus.ask(b"?", direction + self._pins + bytes([address]) + data)
        if not answer:
            raise OSError(errno.ENODEV)
        return answer[1:]

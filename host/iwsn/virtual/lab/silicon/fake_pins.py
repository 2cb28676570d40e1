"""The classes of `machine` that use pins. What is wired to the pins lives in the lab."""

import struct
import time

import bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

_FLOATING = _KEEP_HOLD = 2
_NO_PIN = 0xFF
_EDGE, _EDGE_SIZE = ">qB", 9
# What each attenuation can measure, in mV.
_FULL_SCALES = (1100, 1450, 2000, 3100)


class Pin:
    """An input reads its pull unless a switch grounds it, and an output what was written.

    Interrupts are handed out when the pin is next read, each with the ticks put back to its time.
    A busy computer thus makes none late.
    """

    IN, OUT, OPEN_DRAIN, PULL_UP, PULL_DOWN = 1, 3, 7, 2, 1
    IRQ_RISING, IRQ_FALLING = 1, 2
    _in_interrupt: "int | None" = None  # the level after that edge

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
        if self._in_interrupt is not None:
            return self._in_interrupt
        return self._value if self._mode == Pin.OUT else self._look()

    __call__ = value

    def on(self) -> None:
        self.value(1)

    def off(self) -> None:
        self.value(0)

    def irq(self, handler: "Callable[[Pin], object]", trigger: int = 3) -> None:
        self._look()
        _handlers[self.number] = handler, trigger

    def _look(self) -> int:
        answer = bus.ask(b"?", bytes([ord("e"), self.number]))
        handler, trigger = _handlers.get(self.number, (None, 0))
        for start in range(1, len(answer), _EDGE_SIZE):
            at_ms, grounded = struct.unpack_from(_EDGE, answer, start)
            if handler and trigger & (Pin.IRQ_FALLING if grounded else Pin.IRQ_RISING):
                self._in_interrupt = 1 - grounded
                bus.facts["earlier_ms"] = max(0, time.time_ns() // 1_000_000 - at_ms)
                try:
                    handler(self)
                finally:
                    self._in_interrupt, bus.facts["earlier_ms"] = None, 0
        return 0 if answer[0] else self._value


_handlers: "dict[int, tuple[Callable[[Pin], object] | None, int]]" = {}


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
            return 0  # Wi-Fi has ADC2. Before 1.26, MicroPython raised an error.
        millivolts = struct.unpack(">i", bus.ask(b"?", b"v" + bytes([self._pin])))[0]
        return 1000 * min(max(millivolts, 0), self._full_scale)

    def read_u16(self) -> int:
        return self.read_uv() * 0xFFFF // (1000 * self._full_scale)


def wake_on(pin: "Pin | None", level: bool) -> None:
    if not bus.ask(b"?", bytes([ord("k"), _NO_PIN if pin is None else pin.number, level]))[0]:
        raise ValueError("invalid pin")


def wake_reason() -> int:
    return bus.ask(b"?", b"y\x00")[0]

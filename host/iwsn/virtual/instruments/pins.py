"""An ESP32's pins, and what is wired to them."""

import math
import struct
from collections.abc import Callable
from typing import TypeVar

from iwsn.errors import InputError
from iwsn.parts.chips import Chip
from iwsn.release.measurement import Measurement
from iwsn.virtual.instruments.catalogue import instrument_for
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.switch import Switch
from iwsn.virtual.instruments.wiring import SerialPart, Wiring

Part = TypeVar("Part")
# These chips can hold any pin through deep sleep. The others hold only those that can wake them,
# unless all pins are held at once.
_HOLD_ANY_PIN = ("esp32c5", "esp32c6", "esp32h2")
_FLOATING = _KEEP_HOLD = 2
_NO_PIN = 0xFF
_NOT_WOKEN, _WOKEN_BY_PIN, _WOKEN_BY_TIMER = 0, 2, 4
# An instrument is taken to need this share of the warm-up that it is given.
_WARM_UP_NEEDED = 0.5


class Pins(Wiring):
    """A sensor's `instrument` is wired by its plan. What a test wires by hand comes first."""

    def __init__(self, chip: Chip, clock: Callable[[], float]) -> None:
        super().__init__()
        self.instrument: VirtualInstrument | None = None
        # The level of each pin that the chip drives.
        self.levels: dict[int, int] = {}
        self.hold_all_in_deep_sleep = False
        self.on_change: Callable[[], None] = lambda: None  # of the instrument, by a person
        self.chip, self.clock = chip, clock
        self._held: set[int] = set()
        self._driven_at: dict[int, float] = {}
        self._wakes_on: tuple[int, int] | None = None  # a pin and a level
        self._wake_reason = _NOT_WOKEN

    def wire(self, node: str, measurement: Measurement) -> None:
        """An instrument that stays the same keeps what was set on it."""
        if not self.instrument or self.instrument.measurement != measurement:
            self.instrument = instrument_for(node, measurement, self.clock)
        if self.instrument:
            self.instrument.on_change = lambda: self.on_change()

    def require_instrument(self, node: str) -> VirtualInstrument:
        if not self.instrument:
            raise InputError(
                f"{node} has no virtual instrument. Only a sensor that names a shipped "
                "measurement has one."
            )
        return self.instrument

    def drive(self, pin: int, level: int, hold: int) -> None:
        """A held pin ignores its program until the hold is set or released anew."""
        if hold == _KEEP_HOLD and pin in self._held:
            return
        if self.levels.pop(pin, _FLOATING) != level:
            self._driven_at[pin] = self.clock()
        if level != _FLOATING:
            self.levels[pin] = level
        (self._held.add if hold == 1 else self._held.discard)(pin)

    def release(self, *, deep_sleep: bool) -> None:
        """Outputs float after a reset, and in deep sleep unless they are held."""
        if not deep_sleep:
            self._held, self.hold_all_in_deep_sleep = set(), False
            self._wakes_on, self._wake_reason = None, _NOT_WOKEN
        elif self.chip.name not in _HOLD_ANY_PIN and not self.hold_all_in_deep_sleep:
            self._held &= set(self.chip.pinout.wake)
        self.levels = {pin: level for pin, level in self.levels.items() if pin in self._held}

    def wake_time(self) -> float:
        """When a pin will wake the sleeping chip, as things stand."""
        if not self._wakes_on or not (switch := self._switch(self._wakes_on[0])):
            return math.inf
        return switch.next_time(not self._wakes_on[1], self.clock())

    def wake(self, *, by_pin: bool) -> None:
        """A sleeping chip has taken no interrupts."""
        self._wake_reason = _WOKEN_BY_PIN if by_pin else _WOKEN_BY_TIMER
        if self._wakes_on and (switch := self._switch(self._wakes_on[0])):
            switch.take_edges(self.clock())

    def answer(self, question: bytes) -> bytes:
        """What lab/silicon/ asks: a letter for the kind of question, a pin, and the rest."""
        return _QUESTIONS[question[:1]](self, question[1], question[2:])

    def _find(self, look: Callable[[Wiring], Part | None]) -> Part | None:
        if (by_hand := look(self)) is not None or not self.instrument or not self._is_supplied():
            return by_hand
        return look(self.instrument.wiring(self.clock()))

    def _is_supplied(self) -> bool:
        if not self.instrument or not (supply := self.instrument.measurement.supply):
            return True
        if self.levels.get(supply.pin) != supply.level:
            return False
        return self.clock() - self._driven_at[supply.pin] >= _WARM_UP_NEEDED * supply.warm_up

    def _switch(self, pin: int) -> Switch | None:
        return self._find(lambda wiring: wiring.switches.get(pin))

    def _millivolts(self, pin: int, _: bytes) -> bytes:
        volts = self._find(lambda wiring: wiring.volts.get(pin)) or 0
        return struct.pack(">i", round(min(max(volts, -100), 100) * 1000))

    def _i2c_read(self, sda: int, rest: bytes) -> bytes:
        """An empty answer is a missing acknowledgement."""
        scl, address, count = rest
        part = self._find(lambda wiring: wiring.i2c.get((sda, scl)))
        data = part.read(count, self.clock()) if part and part.address == address else None
        return b"" if data is None else b"\x01" + data

    def _i2c_write(self, sda: int, rest: bytes) -> bytes:
        part = self._find(lambda wiring: wiring.i2c.get((sda, rest[0])))
        taken = part and part.address == rest[1] and part.write(rest[2:], self.clock())
        return b"\x01" if taken else b""

    def _one_wire_reset(self, pin: int, _: bytes) -> bytes:
        part = self._find(lambda wiring: wiring.one_wire.get(pin))
        return bytes([part.reset() if part else False])

    def _one_wire(self, pin: int, data: bytes) -> bytes:
        """Reading is writing ones, which the part may pull low."""
        part = self._find(lambda wiring: wiring.one_wire.get(pin))
        return bytes(part.exchange(byte, self.clock()) for byte in data) if part else data

    def _spi(self, sck: int, rest: bytes) -> bytes:
        """Maxim's parts take data on the clock's second edge."""
        mosi, miso, phase, data = rest[0], rest[1], rest[2], rest[3:]
        selected = [(sck, mosi, miso, pin) for pin, level in self.levels.items() if level == 0]
        part = self._find(lambda wiring: next(filter(None, map(wiring.spi.get, selected)), None))
        return part.exchange(data, self.clock()) if part and phase else b"\xff" * len(data)

    def _serial(self, tx: int, rx: int) -> tuple[SerialPart, int | None] | None:
        """The part on a UART's pins, and the level of its transceiver's DE if that is wired."""

        def look(wiring: Wiring) -> tuple[SerialPart, int | None] | None:
            for pins, part in wiring.serial.items():
                if pins[:2] == (tx, rx):
                    return part, self.levels.get(pins[2], 0) if pins[2:] else None
            return None

        return self._find(look)

    def _has_serial_part(self, tx: int, rest: bytes) -> bytes:
        planned = [self.instrument.pins] if self.instrument else []
        return bytes([any(pins[:2] == (tx, rest[0]) for pins in (*self.serial, *planned))])

    def _serial_write(self, tx: int, rest: bytes) -> bytes:
        rx, baud, parity, stop_bits = struct.unpack_from(">BIBB", rest)
        if (found := self._serial(tx, rx)) and found[1] != 0:
            framing = baud, ("even", "odd", "none")[parity], stop_bits
            found[0].write(rest[7:], framing, self.clock())
        return b""

    def _serial_read(self, tx: int, rest: bytes) -> bytes:
        """A transceiver that is still driving the line hears nothing of the reply."""
        found = self._serial(tx, rest[0])
        heard = found[0].read(self.clock()) if found else b""
        return heard if found and found[1] != 1 else b""

    def _edges(self, pin: int, _: bytes) -> bytes:
        """Whether the pin is pulled to ground, and then each edge with its time in ms."""
        if not (switch := self._switch(pin)):
            return b"\x00"
        edges = switch.take_edges(self.clock())
        packed = (struct.pack(">qB", round(1000 * at), closed) for at, closed in edges)
        return bytes([switch.closed]) + b"".join(packed)

    def _closings(self, pin: int, _: bytes) -> bytes:
        if switch := self._switch(pin):
            switch.advance(self.clock())
        return struct.pack(">q", switch.closings if switch else 0)

    def _wake_on(self, pin: int, rest: bytes) -> bytes:
        """The answer is whether the pin can do that."""
        can = pin == _NO_PIN or pin in self.chip.pinout.wake
        self._wakes_on = (pin, rest[0]) if can and pin != _NO_PIN else None
        return bytes([can])

    def _why_awake(self, *_: object) -> bytes:
        return bytes([self._wake_reason])


_QUESTIONS: dict[bytes, Callable[[Pins, int, bytes], bytes]] = {
    b"v": Pins._millivolts,
    b"<": Pins._i2c_read,
    b">": Pins._i2c_write,
    b"!": Pins._one_wire_reset,
    b"1": Pins._one_wire,
    b"s": Pins._spi,
    b"w": Pins._has_serial_part,
    b"t": Pins._serial_write,
    b"r": Pins._serial_read,
    b"e": Pins._edges,
    b"c": Pins._closings,
    b"k": Pins._wake_on,
    b"y": Pins._why_awake,
}

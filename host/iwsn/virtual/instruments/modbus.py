"""Modbus RTU devices on one RS-485 line, by the Modbus Organization's two specifications."""

import math
import struct

from iwsn.errors import InputError
from iwsn.parts.measurements.registers import Register
from iwsn.virtual.instruments.crc import modbus_crc
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.instruments.wiring import Wiring

_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _DEVICE_FAILURE = 1, 2, 4
_BITS_PER_CHARACTER = 11
_THINKING_S = 0.01


class RtuLine:
    """An RS-485 line, on which the devices answer what the board writes.

    `tables` has each device's words or bits, by its address, a function and a register.
    """

    def __init__(self, framing: tuple[int, str, int] = (9600, "none", 1)) -> None:
        self.framing = framing
        self.tables: dict[int, dict[int, dict[int, int]]] = {}
        self.fault: str | None = None
        self.echoes = False  # as a transceiver does whose receiver is always on
        self._heard, self._reply, self._reply_at = b"", b"", math.inf

    def write(self, data: bytes, framing: tuple[int, str, int], now: float) -> None:
        self._heard += data if self.echoes else b""
        whole = len(data) == 8 and data[6:] == modbus_crc(data[:6])
        if whole and framing == self.framing and data[0] in self.tables and self.fault != "open":
            frame = data[:1] + self._answer(*struct.unpack(">BBHH", data[:6]))
            crc = modbus_crc(frame)
            if self.fault == "noise":
                frame = frame[:-1] + bytes([frame[-1] ^ 1])
            self._reply = frame + crc
            on_the_line_s = len(data + self._reply) * _BITS_PER_CHARACTER / framing[0]
            self._reply_at = now + on_the_line_s + _THINKING_S

    def read(self, now: float) -> bytes:
        heard, self._heard = self._heard, b""
        if now < self._reply_at:
            return heard
        self._reply_at = math.inf
        return heard + self._reply

    def _answer(self, address: int, function: int, first: int, count: int) -> bytes:
        table = self.tables[address].get(function, {})
        wanted = range(first, first + count)
        if not 1 <= function <= 4:
            return bytes([function | 0x80, _ILLEGAL_FUNCTION])
        if not all(register in table for register in wanted):
            return bytes([function | 0x80, _ILLEGAL_ADDRESS])
        if self.fault == "exception":
            return bytes([function | 0x80, _DEVICE_FAILURE])
        if function <= 2:
            bits = sum(table[register] << place for place, register in enumerate(wanted))
            data = bits.to_bytes((count + 7) // 8, "little")
        else:
            data = b"".join(table[register].to_bytes(2) for register in wanted)
        return bytes([function, len(data)]) + data


class ModbusDevices(VirtualInstrument):
    """The devices whose registers a sensor is set to read."""

    FAULTS = ("open", "noise", "exception")

    def build(self) -> None:
        settings = self.setup.settings
        self._line = RtuLine((settings["baud"], settings["parity"], settings["stop_bits"]))
        self._registers = {register.name: register for register in self.setup.registers}

    def usual(self) -> dict[str, tuple[float, float]]:
        found = {}
        for name, register in self._registers.items():
            scale = float(self.setup.values[name].scale)
            # Around 50 in the user's unit, if a register of 16 bits can show that in some detail.
            middle = 50.0 if register.code in "fd" or 0.002 <= scale <= 1 else 500 * scale
            found[name] = (0.5, 0.5) if register.is_bit else (middle, middle / 5)
        return found

    def check(self, name: str, value: float) -> None:
        try:
            self._words(self._registers[name], value)
        except (struct.error, OverflowError):
            raise InputError(f"{self.node}'s {name} has no room for {value:g}.") from None

    def wiring(self, now: float) -> Wiring:
        for name, register in self._registers.items():
            device = self._line.tables.setdefault(register.address, {})
            words = self._words(register, self.value(name, now))
            device.setdefault(register.function, {}).update(enumerate(words, register.first))
        self._line.fault = self.fault
        return Wiring(serial={self.pins: self._line})

    def _words(self, register: Register, value: float) -> list[int]:
        if register.is_bit:
            return [value >= 0.5]
        raw = value / float(self.setup.values[register.name].scale)
        data = struct.pack(">" + register.code, raw if register.code in "fd" else round(raw))
        pairs = [data[start : start + 2] for start in range(0, len(data), 2)]
        words = [int.from_bytes(pair[::-1] if register.low_byte_first else pair) for pair in pairs]
        return words[::-1] if register.low_word_first else words

"""`onewire`, a byte at a time, which leaves out the search for several parts on one line."""

import bus
from fake_pins import Pin, number_of


class OneWireError(Exception):
    pass


class OneWire:
    SKIP_ROM = 0xCC

    def __init__(self, pin: Pin) -> None:
        self._pin = bytes([number_of(pin)])

    def reset(self, required: bool = False) -> bool:
        present = bool(bus.ask(b"?", b"!" + self._pin)[0])
        if required and not present:
            raise OneWireError
        return present

    def write(self, data: bytes) -> None:
        self._exchange(data)

    def writebyte(self, value: int) -> None:
        self._exchange(bytes([value]))

    def readinto(self, buffer: bytearray) -> None:
        buffer[:] = self._exchange(b"\xff" * len(buffer))

    def readbyte(self) -> int:
        return self._exchange(b"\xff")[0]

    def crc8(self, data: bytes) -> int:
        crc = 0
        for byte in data:
            crc ^= byte
            for _ in range(8):
                crc = crc >> 1 ^ 0x8C * (crc & 1)
        return crc

    def _exchange(self, data: bytes) -> bytes:
        return bus.ask(b"?", b"1" + self._pin + data)

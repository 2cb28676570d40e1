"""The classes of `machine` that talk to an instrument over several pins, and the pulse counter."""

import errno
import struct

import bus
from fake_pins import Pin, number_of

_NO_PARITY = 2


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


class SPI:
    """Each call is a whole exchange with the part whose select pin is low."""

    def __init__(self, *, sck: Pin, mosi: Pin, miso: Pin, phase: int = 0, **timing: int) -> None:
        self._start = b"s" + bytes([number_of(sck), number_of(mosi), number_of(miso), phase])

    def write_readinto(self, data: bytes, answer: bytearray) -> None:
        answer[:] = bus.ask(b"?", self._start + data)


class InstrumentUart:
    """A UART that has an instrument on its pins."""

    def __init__(
        self,
        id: int,
        *,
        tx: int,
        rx: int,
        baudrate: int,
        parity: "int | None" = None,
        stop: int = 1,
    ) -> None:
        self._pins = bytes([number_of(tx), number_of(rx)])
        self._framing = struct.pack(
            ">IBB", baudrate, _NO_PARITY if parity is None else parity, stop
        )

    def write(self, data: bytes) -> int:
        bus.ask(b"?", b"t" + self._pins + self._framing + data)
        return len(data)

    def read(self) -> "bytes | None":
        return bus.ask(b"?", b"r" + self._pins) or None

    def flush(self) -> None:
        """Bytes take no time to send here."""


class Counter:
    RISING, FALLING = 1, 2

    def __init__(self, id: int, pin: Pin, *, edge: int = RISING, filter_ns: int = 0) -> None:
        self._question, self._start = b"c" + bytes([number_of(pin)]), 0
        self._start = self.value()

    def value(self) -> int:
        return struct.unpack(">q", bus.ask(b"?", self._question))[0] - self._start

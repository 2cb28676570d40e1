"""`machine`: identity, reset, the watchdog, pins, and a UART with the virtual XBee on it."""

import io
import struct
import sys
import time

import bus

PWRON_RESET = 1
HARD_RESET = 2
WDT_RESET = 3
DEEPSLEEP_RESET = 4
SOFT_RESET = 5


def unique_id() -> bytes:
    return bytes.fromhex(bus.facts["mac"])


def reset_cause() -> int:
    return int(bus.facts["reset_cause"])


def reset() -> None:
    bus.send(b"X")
    while True:
        time.sleep(1)


def soft_reset() -> None:
    sys.exit()


class WDT:
    """It cannot be stopped, but making it again changes its timeout."""

    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        self._timeout = struct.pack(">I", timeout)
        bus.send(b"W", self._timeout)

    def feed(self) -> None:
        bus.send(b"F")


class Pin:
    """Nothing is wired to it, so it reads what was written."""

    IN, OUT, PULL_UP, PULL_DOWN = 1, 3, 2, 1

    def __init__(
        self, number: int, mode: int = IN, pull: "int | None" = None, value: int = 0
    ) -> None:
        self._value = int(value or pull == Pin.PULL_UP)

    def value(self, level: "int | None" = None) -> int:
        self._value = self._value if level is None else int(bool(level))
        return self._value


class UART(io.IOBase):
    def __init__(
        self,
        id: int,
        baudrate: int = 115200,
        tx: int = -1,
        rx: int = -1,
        rxbuf: int = 256,
        txbuf: int = 256,
    ) -> None:
        self._pins = bytes([tx & 0xFF, rx & 0xFF])
        self._rxbuf = rxbuf
        self._received = b""
        bus.handlers[ord("U")] = self._arrived
        self.init(baudrate)

    def init(self, baudrate: int) -> None:
        bus.send(b"B", struct.pack(">I", baudrate) + self._pins)

    def ioctl(self, request: int, argument: int) -> int:
        return bus.fileno(request)

    def any(self) -> int:
        bus.pump()
        return len(self._received)

    def read(self, size: int = -1) -> "bytes | None":
        size = self.any() if size < 0 else min(size, self.any())
        data, self._received = self._received[:size], self._received[size:]
        return data or None

    def write(self, data: bytes) -> int:
        bus.send(b"U", data)
        return len(data)

    def _arrived(self, data: bytes) -> None:
        self._received = (self._received + data)[: self._rxbuf]

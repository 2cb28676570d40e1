"""`machine`: identity, reset, sleep, the watchdog, pins, buses, and a UART for the XBee."""

import io
import struct
import sys
import time

import bus
import fake_buses
import fake_network
import fake_pins
import fake_time
import fake_timer

PWRON_RESET = 1
HARD_RESET = 2
WDT_RESET = 3
DEEPSLEEP_RESET = 4
SOFT_RESET = 5
TIMER_WAKE = 4

Pin, ADC = fake_pins.Pin, fake_pins.ADC
Timer = fake_timer.Timer
I2C = SoftI2C = fake_buses.I2C
SoftSPI = fake_buses.SPI
wake_reason = fake_pins.wake_reason
if bus.facts["has_counter"]:
    Counter = fake_buses.Counter
# Only the two words with the MAC. A real one gives them with a sign.
mem32 = {address: (word ^ 1 << 31) - (1 << 31) for address, word in bus.facts["efuses"]}


def unique_id() -> bytes:
    return bytes.fromhex(bus.facts["unique_id"])


def reset_cause() -> int:
    return int(bus.facts["reset_cause"])


def reset() -> None:
    _end(b"X")


def deepsleep(milliseconds: int = 0) -> None:
    _end(b"D", struct.pack(">i", milliseconds))


def lightsleep(milliseconds: int = 0) -> None:
    fake_time.lose(struct.unpack(">q", bus.ask(b"L", struct.pack(">i", milliseconds)))[0])
    fake_network.WLAN().forget_channel()


def _end(kind: bytes, payload: bytes = b"") -> None:
    bus.report_reads()
    bus.send(kind, payload)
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


class RTC:
    def memory(self, data: "bytes | None" = None) -> "bytes | None":
        if data is None:
            return bus.ask(b"m")
        if len(data) > 2048:
            raise ValueError("buffer too long")
        bus.send(b"M", data)
        return None


def UART(id: int, baudrate: int = 115200, tx: int = -1, rx: int = -1, **more: int) -> object:
    if bus.ask(b"?", bytes([ord("w"), tx & 0xFF, rx & 0xFF]))[0]:
        return fake_buses.InstrumentUart(id, tx=tx, rx=rx, baudrate=baudrate, **more)
    return XBeeUart(baudrate, tx, rx, more.get("rxbuf", 256))


class XBeeUart(io.IOBase):
    def __init__(self, baudrate: int, tx: int, rx: int, rxbuf: int) -> None:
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
        bus.send(b"U", struct.pack(">q", time.time_ns()) + data)
        return len(data)

    def flush(self) -> None:
        """Bytes take no time here, so none is ever waiting to be sent."""

    def _arrived(self, data: bytes) -> None:
        self._received = (self._received + data)[: self._rxbuf]

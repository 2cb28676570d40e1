"""A board's serial port, as MicroPython has it on a UART at 115,200 baud."""

from collections.abc import Callable

from iwsn.radio.traffic import SERIAL_BYTE_MS
from iwsn.virtual.simulator.processor import Processor

RING_BYTES = 260
_TRANSMIT_FIFO_MS = 128 * SERIAL_BYTE_MS


class SimulatedConsole:
    """`hardware.Console` for the firmware, and `type` and `listeners` for the far end.

    `block` must let a little time pass for everyone else.
    """

    def __init__(self, processor: Processor, block: Callable[[], None]) -> None:
        # Each is called with a line, and the ms at which its last byte arrives.
        self.listeners: list[Callable[[bytes, float], None]] = []
        self.dropped = 0  # bytes that found the ring full
        self._processor = processor
        self._block = block
        self._ring = bytearray()
        self._coming = bytearray()
        self._next_byte_at = 0.0
        self._printed_until = 0.0

    def type(self, data: bytes, ms: float) -> None:
        """Start sending at `ms`, or after what is already on its way."""
        if not self._coming:
            self._next_byte_at = max(ms + SERIAL_BYTE_MS, self._next_byte_at)
        self._coming += data

    def ready_at(self) -> float | None:
        """From when a byte is waiting, if one is or will be."""
        return 0.0 if self._ring else self._next_byte_at if self._coming else None

    def reset(self) -> None:
        self._fill()
        self._ring.clear()

    def ready(self) -> bool:
        if self._coming:
            self._fill()
        return bool(self._ring)

    def read(self, count: int) -> bytes:
        processor = self._processor
        self._fill()
        data = b""
        while len(data) + len(self._ring) < count:
            data += self._ring
            self._ring.clear()
            if self._coming:
                processor.ms = max(processor.ms, self._next_byte_at)
            else:
                self._block()
            self._fill()
        rest = count - len(data)
        data += self._ring[:rest]
        del self._ring[:rest]
        costs = processor.costs
        lines = data.count(b"\n")
        processor.work(costs.console_read + count * costs.console_byte + lines * costs.line_in)
        return data

    def write_line(self, line: bytes) -> None:
        processor = self._processor
        processor.work(processor.costs.line_out)
        done = max(processor.ms, self._printed_until) + (len(line) + 2) * SERIAL_BYTE_MS
        self._printed_until = done
        # print() returns once the rest fits the UART's own buffer.
        processor.ms = max(processor.ms, done - _TRANSMIT_FIFO_MS)
        for listener in self.listeners:
            listener(line, done)

    def _fill(self) -> None:
        elapsed = self._processor.ms - self._next_byte_at
        if elapsed < 0:
            return
        arrived = min(len(self._coming), int(elapsed / SERIAL_BYTE_MS) + 1)
        kept = min(arrived, RING_BYTES - len(self._ring))
        self._ring += self._coming[:kept]
        self.dropped += arrived - kept
        del self._coming[:arrived]
        self._next_byte_at += arrived * SERIAL_BYTE_MS

"""The ESP32's serial port, which the node shares with the REPL."""

import select
import sys
import time

# On an S2's or S3's own USB, a write waits 500 ms for a host that has the port open and does not
# read. poll() calls the port writable all the same, so only the time taken tells. The longest line
# takes a UART 360 ms.
_STALL_MS = 450
_QUIET_MS = 600_000
_CONFIRM_MS = 1000


class Console:
    def __init__(self) -> None:
        self.stream = sys.stdin
        self._poll = select.poll()
        self._poll.register(self.stream, select.POLLIN)
        self._stalled_at = time.ticks_ms()
        self._stalled = False

    def ready(self) -> bool:
        return bool(self._poll.poll(0))

    def read(self, count: int) -> bytes:
        self._stalled = False  # A host that writes is likely to read.
        return sys.stdin.buffer.read(count)

    def write_line(self, line: bytes) -> None:
        """Lines are dropped for a while after a stall. What matters in them is sent again."""
        began = time.ticks_ms()
        if self._stalled and time.ticks_diff(began, self._stalled_at) < _QUIET_MS:
            return
        print(line.decode())
        self._stalled = time.ticks_diff(time.ticks_ms(), began) >= _STALL_MS
        self._stalled_at = began

    def repl_is_wanted(self) -> bool:
        """Whether the Ctrl-C that has just come was meant, and not noise on an open RX pin.

        It was if Enter follows, as it does from mpremote, or a second one, which raises from here.
        Noise soon gives itself away with a byte that is not text.
        """
        self.write_line(b"Press Enter now for the REPL.")
        began = time.ticks_ms()
        while time.ticks_diff(time.ticks_ms(), began) < _CONFIRM_MS:
            if self._poll.poll(10):
                byte = self.read(1)
                if byte != b"\n" and not b" " <= byte <= b"~":
                    return byte == b"\r"
        return False

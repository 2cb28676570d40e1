"""The ESP32's serial port, which the node shares with the REPL."""

import select
import sys


class Console:
    def __init__(self) -> None:
        self.stream = sys.stdin
        self._poll = select.poll()
        self._poll.register(self.stream, select.POLLIN)

    def ready(self) -> bool:
        return bool(self._poll.poll(0))

    def read(self, count: int) -> bytes:
        return sys.stdin.buffer.read(count)

    def write_line(self, line: bytes) -> None:
        print(line.decode())

"""One serial port, read in the background, that opens itself again after a pulled cable."""

import contextlib
import queue
import threading

from iwsn.boards.ports import close_port, open_port
from iwsn.errors import IwsnError
from iwsn.store.clock import monotonic
from iwsn_node.lines import MAX_LINE

# A port, its lines or None if it is lost, and when they came by the monotonic clock.
Arrival = tuple[str, list[bytes] | None, float]

_REOPEN_S = 0.5


class SerialLine:
    def __init__(self, port: str, arrivals: queue.Queue[Arrival]) -> None:
        self.port, self._arrivals = port, arrivals
        self._transport = open_port(port)
        self._closing = threading.Event()
        self._writing = threading.Lock()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, lines: list[bytes]) -> None:
        """Lines that cannot be written are dropped. The protocol repeats whatever matters."""
        with self._writing, contextlib.suppress(OSError):
            self._transport.serial.write(b"".join(line + b"\n" for line in lines))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closing.is_set():
            with contextlib.suppress(OSError):
                self._read()
            with self._writing:
                close_port(self._transport)
            self._put(None)
            while not self._closing.wait(_REOPEN_S):
                with contextlib.suppress(IwsnError):
                    self._transport = open_port(self.port)
                    break
        close_port(self._transport)

    def _read(self) -> None:
        serial, partial = self._transport.serial, b""
        while not self._closing.is_set():
            *lines, partial = (partial + serial.read(serial.in_waiting or 1)).split(b"\n")
            partial = partial[-MAX_LINE:]
            if lines:
                self._put(lines)

    def _put(self, lines: list[bytes] | None) -> None:
        # The queue is bounded. While the outputs are stuck, readings wait in their sensors.
        arrival = self.port, lines, monotonic()
        while not self._closing.is_set():
            with contextlib.suppress(queue.Full):
                return self._arrivals.put(arrival, timeout=_REOPEN_S)

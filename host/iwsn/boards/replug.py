"""Finding a running board again after its cable was pulled, under whatever name it now has.

To open a port may reset the device on it. So a device that was there all along is never opened,
and nothing is written to one that has not shown that it is the board.
"""

import contextlib
import os
import time
from typing import NamedTuple

from serial.tools import list_ports

from iwsn.boards.ports import device_name
from iwsn.boards.state import parse_state
from iwsn.boards.streams import Stream, is_remote, open_stream
from iwsn.errors import IwsnError
from iwsn_node.lines import MAX_LINE, parse_line

# A board says who it is every 3 s, once it has booted.
_SPEAKS_WITHIN_S = 8.0
# A board's network and node.
Identity = tuple[str, str]


class Adapter(NamedTuple):
    """A USB serial device. Cheap ones have no serial number, or all have the same."""

    device: str
    socket: str | None
    model: tuple[int | None, int | None, str | None]  # vendor, product and serial number


def adapters() -> set[Adapter]:
    return {
        Adapter(port.device, port.location, (port.vid, port.pid, port.serial_number))
        for port in list_ports.comports()
        if port.vid is not None
    }


def identity_in(line: bytes) -> Identity | None:
    word, text = parse_line(line)
    state = parse_state(text) if word == b"state" else None
    return (state["network"], state["node"]) if state else None


class Whereabouts:
    """Make it while the board is on `port`. `device` is the name under which it was last open."""

    def __init__(self, port: str) -> None:
        self.device = self._port = port
        # Set this from what the board says.
        self.identity: Identity | None = None
        self._adapter = self._adapter_at(port)
        self._passed_over: set[Adapter] = set()

    def lost(self) -> None:
        self._passed_over = adapters() if self._adapter else set()

    def reopen(self) -> Stream | None:
        """One try. Call it until it succeeds."""
        with contextlib.suppress(IwsnError, OSError):
            if not self._adapter:
                return open_stream(self._port)
            present, was = adapters(), self._adapter
            self._passed_over &= present
            for adapter in sorted(present, key=lambda each: each.device):
                is_same_place = adapter.socket == was.socket and (
                    was.socket is not None or adapter.device == was.device
                )
                if is_same_place and (adapter.model == was.model or adapter.device == was.device):
                    return self._found(adapter, open_stream(adapter.device))
            for adapter in sorted(present - self._passed_over, key=lambda each: each.device):
                if adapter.model == was.model and (stream := self._listen(adapter)):
                    return self._found(adapter, stream)
        return None

    def _found(self, adapter: Adapter, stream: Stream) -> Stream:
        self._adapter, self.device = adapter, adapter.device
        return stream

    def _listen(self, adapter: Adapter) -> Stream | None:
        """The open port, if the board speaks on it. Each new device gets one hearing."""
        try:
            stream = open_stream(adapter.device)
        except IwsnError:  # It may be another gateway, or not be ready yet.
            return None
        self._passed_over.add(adapter)
        deadline, partial = time.monotonic() + _SPEAKS_WITHIN_S, b""
        with contextlib.suppress(OSError):
            while self.identity and time.monotonic() < deadline:
                *lines, partial = (partial[-MAX_LINE:] + stream.read()).split(b"\n")
                if heard := next(filter(None, map(identity_in, lines)), None):
                    if heard == self.identity:
                        return stream
                    break
        stream.close()
        return None

    @staticmethod
    def _adapter_at(port: str) -> Adapter | None:
        if is_remote(port):
            return None
        names = {device_name(port), os.path.realpath(port)}
        return next((each for each in adapters() if device_name(each.device) in names), None)

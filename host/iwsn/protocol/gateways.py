"""The host's serial lines to its gateways."""

import math
from collections.abc import Callable
from typing import Protocol

from iwsn.protocol.serial_frames import FramedLine


class GatewayLine(Protocol):
    """One gateway's line. `flags` are those of a serial frame: see `iwsn_node.lines`."""

    def read(self, line: bytes) -> tuple[int, bytes] | None:
        """The flags and the messages in what the gateway has printed, if it holds any."""

    def confirm(self, node: str, message: bytes, flags: int) -> None: ...

    def request(self, message: bytes, flags: int) -> None: ...

    def due(self, now: float) -> float:
        """When to call `take_lines` next."""

    def take_lines(self, now: float, *, congested: bool) -> list[bytes]: ...

    def farewell(self, now: float) -> list[bytes]:
        """The last lines, which nothing will follow."""


class Gateways:
    """Messages go in, and `take_lines` gives the lines that are due, each with its port."""

    def __init__(self) -> None:
        self.congested = False  # by the plan
        self._lines: dict[str, GatewayLine] = {}

    def __contains__(self, port: str) -> bool:
        return port in self._lines

    def __len__(self) -> int:
        return len(self._lines)

    def add(self, port: str, kind: Callable[[], GatewayLine] = FramedLine) -> None:
        if type(self._lines.get(port)) is not kind:
            self._lines[port] = kind()

    def remove(self, port: str) -> None:
        self._lines.pop(port, None)

    def read(self, port: str, line: bytes) -> tuple[int, bytes] | None:
        return self._lines[port].read(line) if port in self._lines else None

    def confirm(self, port: str, node: str, message: bytes, flags: int = 0) -> None:
        if port in self._lines:
            self._lines[port].confirm(node, message, flags)

    def request(self, port: str, message: bytes, flags: int = 0) -> None:
        if port in self._lines:
            self._lines[port].request(message, flags)

    def due(self, now: float) -> float:
        return min((line.due(now) for line in self._lines.values()), default=math.inf)

    def take_lines(self, now: float) -> list[tuple[str, bytes]]:
        return [
            (port, text)
            for port, line in self._lines.items()
            for text in line.take_lines(now, congested=self.congested)
        ]

    def farewell(self, now: float) -> list[tuple[str, bytes]]:
        return [(port, text) for port, line in self._lines.items() for text in line.farewell(now)]

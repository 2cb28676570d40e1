"""The host's lines to its gateways, in whichever version each one's firmware speaks."""

import math

from iwsn.protocol import v1
from iwsn.protocol.parcels import BEAT_S, ParcelQueue
from iwsn_node.lines import OLD, make_line, to_text


class Gateways:
    """Messages go in, and `take_lines` gives the lines that are due, each with its port."""

    def __init__(self) -> None:
        self.crowded = False  # by the plan
        self._new: dict[str, ParcelQueue] = {}
        self._old: dict[str, list[bytes]] = {}
        self._beaten = -math.inf

    def __contains__(self, port: str) -> bool:
        return port in self._new or port in self._old

    def __len__(self) -> int:
        return len(self._new) + len(self._old)

    def add(self, port: str, *, old: bool = False) -> None:
        if port not in (self._old if old else self._new):
            self.remove(port)
            if old:
                self._old[port], self._beaten = [], -math.inf
            else:
                self._new[port] = ParcelQueue()

    def remove(self, port: str) -> None:
        self._new.pop(port, None)
        self._old.pop(port, None)

    def acknowledge(self, port: str, number: int) -> None:
        if port in self._new:
            self._new[port].acknowledge(number)

    def confirm(self, port: str, node: str, message: bytes, *, old: bool) -> None:
        if port in self._new:
            self._new[port].confirm(node, message, OLD if old else 0)
        elif port in self._old:
            self._old[port].append(message)

    def request(self, port: str, message: bytes, *, old: bool = False) -> None:
        if port in self._new:
            self._new[port].request(message, OLD if old else 0)
        elif port in self._old and old:
            self._old[port].append(message)

    def due(self, now: float) -> float:
        beat = [self._beaten + BEAT_S] if self._old else []
        return min([*beat, *(queue.due(now) for queue in self._new.values())], default=math.inf)

    def take_lines(self, now: float) -> list[tuple[str, bytes]]:
        lines = [
            (port, line)
            for port, queue in self._new.items()
            if (line := queue.next_line(now, crowded=self.crowded))
        ]
        if not 0 <= now - self._beaten < BEAT_S:
            self._beaten = now
            lines += [(port, make_line(b"host")) for port in self._old]
        return lines + self._old_lines()

    def farewell(self, now: float) -> list[tuple[str, bytes]]:
        lines = [(port, line) for port, queue in self._new.items() for line in queue.farewell(now)]
        return lines + self._old_lines() + [(port, make_line(b"bye")) for port in self._old]

    def _old_lines(self) -> list[tuple[str, bytes]]:
        lines = []
        for port, messages in self._old.items():
            while part := messages[: v1.MESSAGES_PER_LINE]:
                lines.append((port, make_line(b"down", to_text(b"".join(part)))))
                del messages[: len(part)]
        return lines

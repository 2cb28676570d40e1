"""What the host writes to a gateway, no faster than the gateway reads. See `iwsn_node.lines`."""

import math
from collections import deque

from iwsn_node import lines

BEAT_S = 1.0
# This is longer than a gateway can take to erase a block of flash.
_LOST_AFTER_S = 0.7
_MOST_REQUESTS = 200


class FramedLine:
    """The `GatewayLine` of today's firmware, which has one frame under way at a time.

    Confirmations go before requests. Whatever is dropped here, its sender repeats.
    """

    def __init__(self) -> None:
        self._confirmations: dict[str, tuple[int, bytes]] = {}
        self._requests: deque[tuple[int, bytes]] = deque(maxlen=_MOST_REQUESTS)
        self._number = 0
        self._sent = -math.inf
        self._unread = False

    def read(self, line: bytes) -> tuple[int, bytes] | None:
        if not (frame := lines.parse_parcel(line)):
            return None
        flags, last_read, payload = frame
        if last_read == self._number:
            self._unread = False
        return flags, payload

    def confirm(self, node: str, message: bytes, flags: int) -> None:
        """It takes the place of any for the same node that is still waiting."""
        self._confirmations[node] = flags, message

    def request(self, message: bytes, flags: int) -> None:
        self._requests.append((flags, message))

    def due(self, now: float) -> float:
        if now < self._sent:  # The clock has been set back.
            return now
        if self._unread:
            return self._sent + _LOST_AFTER_S
        return now if self._confirmations or self._requests else self._sent + BEAT_S

    def take_lines(self, now: float, *, congested: bool) -> list[bytes]:
        if now < self.due(now):
            return []
        waiting = [*self._confirmations.items(), *((None, each) for each in self._requests)]
        flags, payload = 0, b""
        if waiting:  # A frame takes only messages that have the same flags as its first.
            _, (flags, _) = waiting[0]
        for node, (its_flags, message) in waiting:
            if its_flags != flags or len(payload) + len(message) > lines.PARCEL_ROOM:
                break
            payload += message
            if node is None:
                self._requests.popleft()
            else:
                del self._confirmations[node]
        return [self._frame(flags | (lines.CONGESTED if congested else 0), payload, now)]

    def farewell(self, now: float) -> list[bytes]:
        self._unread = False
        last = self.take_lines(now, congested=False) if self._confirmations else []
        return [*last, self._frame(lines.BYE, b"", now)]

    def _frame(self, flags: int, payload: bytes, now: float) -> bytes:
        self._number = self._number % 0xFF + 1  # A gateway that has just started says 0.
        self._sent, self._unread = now, True
        return lines.make_parcel(flags, self._number, payload)

"""What the host writes to a gateway, no faster than the gateway reads. See `iwsn_node.lines`."""

import math
from collections import deque

from iwsn_node import lines

BEAT_S = 1.0
# Longer than a gateway can take to erase a block of flash.
_LOST_AFTER_S = 0.7
_MOST_REQUESTS = 200


class ParcelQueue:
    """Confirmations go before requests. Whatever is dropped here, its sender repeats."""

    def __init__(self) -> None:
        self._confirmations: dict[object, tuple[int, bytes]] = {}
        self._requests: deque[tuple[int, bytes]] = deque(maxlen=_MOST_REQUESTS)
        self._number = 0
        self._sent = -math.inf
        self._unread = False

    def confirm(self, key: object, message: bytes, flags: int = 0) -> None:
        """It takes the place of any with the same key that is still waiting."""
        self._confirmations[key] = flags, message

    def request(self, message: bytes, flags: int = 0) -> None:
        self._requests.append((flags, message))

    def acknowledge(self, number: int) -> None:
        self._unread &= number != self._number

    def due(self, now: float) -> float:
        if now < self._sent:  # The clock has been set back.
            return now
        if self._unread:
            return self._sent + _LOST_AFTER_S
        return now if self._confirmations or self._requests else self._sent + BEAT_S

    def next_line(self, now: float, *, crowded: bool = False) -> bytes | None:
        if now < self.due(now):
            return None
        waiting = [*self._confirmations.items(), *((None, each) for each in self._requests)]
        flags, payload = waiting[0][1][0] if waiting else 0, b""
        for key, (its_flags, message) in waiting:
            if its_flags != flags or len(payload) + len(message) > lines.PARCEL_ROOM:
                break
            payload += message
            if key is None:
                self._requests.popleft()
            else:
                del self._confirmations[key]
        return self._line(flags | lines.CROWDED * crowded, payload, now)

    def farewell(self, now: float) -> list[bytes]:
        """The last lines, which nothing will follow."""
        self._unread = False
        last = self.next_line(now) if self._confirmations else None
        return [*filter(None, [last]), self._line(lines.BYE, b"", now)]

    def _line(self, flags: int, payload: bytes, now: float) -> bytes:
        self._number = self._number % 0xFF + 1  # A gateway that has just started says 0.
        self._sent, self._unread = now, True
        return lines.make_parcel(flags, self._number, payload)

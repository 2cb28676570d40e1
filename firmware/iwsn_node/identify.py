"""Blinking the node's LED, and telling how it hears its parents, for someone on a ladder.

The host asks about once a second. The node stops by itself soon after the last request.
"""

from iwsn_node.layout import Layout
from iwsn_node.link import DEAD, IDLE
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.node import Node

# A request for 0 seconds stops it. The answer is its start, and then a LINK for each parent.
REQUEST = Layout("seconds:B")
ANSWER = Layout("blinks:B")
LINK = Layout("address:H live:B in_use:B rssi:b loss:B")

_HALF_BLINK_MS = 250
_MOST_LINKS = 8


class Service:
    keeps_awake = True

    def __init__(self, node: "Node", now: int) -> None:
        self._node = node
        self._pin: int | None = node.config.get("led_pin")
        self._lit = False
        self._ends = self._toggles = now

    def handle(self, data: bytes, now: int) -> bytes:
        self._ends = after(now, 1000 * REQUEST.unpack(data, 0)["seconds"])
        answer = ANSWER.pack(blinks=self._pin is not None)
        uplinks = getattr(self._node, "uplinks", None)  # A gateway has none.
        for link in uplinks.links[:_MOST_LINKS] if uplinks else ():
            answer += LINK.pack(
                address=link.address,
                live=link.health != DEAD,
                in_use=link is uplinks.route.link,  # type: ignore[union-attr]
                rssi=link.rssi,
                loss=link.loss // 100,
            )
            if link.exchange == IDLE:
                link.hurry(now)  # A probe now makes the next answer's signal a fresh one.
        return answer

    def tick(self, now: int) -> int:
        if since(now, self._ends) >= 0:
            # A pin that floats leaves the LED dark, whichever way round it is wired.
            self._drive(None)
            return -1
        if since(now, self._toggles) >= 0:
            self._lit = not self._lit
            self._drive(self._lit)
            self._toggles = after(now, _HALF_BLINK_MS)
        return -since(now, self._toggles)

    def _drive(self, level: "bool | None") -> None:
        if self._pin is not None:
            self._node.board.hardware.drive_pin(self._pin, level)

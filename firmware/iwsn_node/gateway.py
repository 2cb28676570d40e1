"""A gateway passes messages between the radio and its serial port, and keeps none.

The host confirms a reading, once it has written it out. So while no host listens the readings
wait in their sensors, and a reset of the gateway loses nothing.
"""

from iwsn_node import messages, wire
from iwsn_node.children import Child, Parent
from iwsn_node.lines import from_text, make_line, to_text
from iwsn_node.node import Board
from iwsn_node.timing import HOST_TIMEOUT_MS, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAX_CHILDREN = 120


class Gateway(Parent):
    def __init__(self, config: "dict[str, Any]", board: Board, now: int) -> None:
        super().__init__(config, board, now)
        self.forget_children(MAX_CHILDREN)
        self._open = False
        self._host_heard = now
        self._swept = now

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        if frame.kind == wire.UP:
            self.receive_from_child(frame, handle, now)

    def on_line(self, word: bytes, text: bytes, now: int) -> None:
        if word in (b"host", b"down", b"bye"):
            self._host_heard = now
            self._set_open(word != b"bye", now)
        if word == b"down":
            for message in messages.split(from_text(text), False):
                self.send_down(message, now)

    def tick(self, now: int) -> int:
        if self._open and since(now, self._host_heard) > HOST_TIMEOUT_MS:
            self._set_open(False, now)
        if since(now, self._swept) > self.probe_ms:
            self._swept = now
            self.forget_the_departed(now)
        status, wait = self.report(now, self._open)
        if status:
            self.take([status], now)
        return min(wait, self.tick_children(now), 1000)

    def standing(self, child: Child) -> "tuple[int, int]":
        return wire.SERVING | (wire.OPEN if self._open else 0), 0

    def take(self, batch: "list[bytes]", now: int) -> bool:
        if batch:
            self.lines.append(make_line(b"up", to_text(b"".join(batch))))
        return True

    def describe(self) -> "dict[str, Any]":
        return {"host": self._open}

    def _set_open(self, is_open: bool, now: int) -> None:
        if is_open != self._open:
            self._open = is_open
            self.notify_all(now)
            self.news(now)

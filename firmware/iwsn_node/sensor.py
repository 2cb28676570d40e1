"""A sensor takes readings on time, and keeps each until a gateway has confirmed it.

It always sends from its oldest reading on, so the host sees them in order, and one confirmation
covers everything before it. When the queue is full the oldest reading goes, and is counted.
"""

import struct

from iwsn_node import messages, wire
from iwsn_node.messages import MAX_VALUES, SEQ_MASK, VALUE_SIZE
from iwsn_node.node import Board, Node
from iwsn_node.timing import after, since
from iwsn_node.uplinks import Uplinks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FIRST_READING_MS = 120_000
_RESEND_MS = 1000
_RESEND_PER_HOP_MS = 200
_MAX_DOUBLINGS = 3


class Sensor(Node):
    def __init__(self, config: "dict[str, Any]", board: Board, now: int) -> None:
        super().__init__(config, board, now)
        self.uplinks = Uplinks(self, now)
        self._capacity: int = config["queue"]
        self._ring = bytearray(self._capacity * VALUE_SIZE)
        self._oldest = 0  # its place in the ring
        self.seq = 0  # of the oldest
        self.queued = 0
        self._overflow = 0
        self._read_error = ""
        self._read_due = after(now, self.jitter(min(self.period_ms, _FIRST_READING_MS)))
        self._send_due = now
        self._resends = 0

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        self.uplinks.receive(frame, handle, rssi, now)

    def tick(self, now: int) -> int:
        if since(now, self._read_due) >= 0:
            self._take_reading(now)
        uplinks = self.uplinks
        wait = -since(now, self._read_due)
        can_send = uplinks.open and not uplinks.queue
        left = -since(now, self._send_due)
        if left <= 0:
            self._send_due = now  # Left alone for six days, it would seem to lie ahead.
            if self.queued and can_send:
                left = self._send_readings(now)
        if self.queued and left > 0:
            wait = min(wait, left)
        status, left = self.report(now, can_send)
        if status:
            uplinks.queue.append((status, now))
        return min(wait, left, uplinks.tick(now))

    def on_route(self, now: int) -> None:
        # When a host comes, every sensor has news and a backlog. They must not all start at once.
        self.status_soon(now, self.jitter(self.probe_ms // 2))
        if not self.uplinks.queue:
            self._send_due = after(now, self.jitter(self.probe_ms // 3))
            self._resends = 0

    def on_message(self, message: bytes, now: int) -> None:
        fields = messages.CONFIRM_LAYOUT.unpack(message)
        node, session = fields["node"], fields["session"]
        confirmed = fields["wanted"] - self.seq & SEQ_MASK
        ours = messages.kind_of(message) == messages.CONFIRM and (node, session) == (
            self.address,
            self.session,
        )
        if ours and 0 < confirmed <= self.queued:
            self._drop(confirmed)
            # The pause leaves room on the air for the other sensors' backlogs.
            self._send_due = after(now, self.jitter(4 * self.board.reply_ms))
            self._resends = 0

    def counts(self) -> "tuple[int, int, int, int, int]":
        return 0, 0, 0, self.queued, self._overflow

    def route(self) -> "tuple[int, int, int]":
        return self.uplinks.summary()

    def describe(self) -> "dict[str, Any]":
        state = self.uplinks.describe()
        state.update(queue=self.queued, overflow=self._overflow)
        state["read_error"] = self._read_error or None
        return state

    def _take_reading(self, now: int) -> None:
        late = since(now, self._read_due) >= self.period_ms
        self._read_due = after(now if late else self._read_due, self.period_ms)
        try:
            value = messages.pack_value(self.board.read())
            error = ""
        except (Exception, SystemExit) as raised:  # All but Ctrl-C, which must reach the REPL.
            value = struct.pack(">Bi", messages.FAILED, 0)
            error = repr(raised)[:120]
        if bool(error) != bool(self._read_error):
            self.news(now)
        self._read_error = error
        if self.queued == self._capacity:
            self._drop(1)
            self._overflow += 1
        place = (self._oldest + self.queued) % self._capacity * VALUE_SIZE
        self._ring[place : place + VALUE_SIZE] = value
        self.queued += 1
        if self.queued <= MAX_VALUES and self._resends <= 2:
            self._send_due = now

    def _drop(self, count: int) -> None:
        self._oldest = (self._oldest + count) % self._capacity
        self.seq = self.seq + count & SEQ_MASK
        self.queued -= count

    def _send_readings(self, now: int) -> int:
        """Queue the oldest readings, and return the time after which to send them again."""
        count = min(self.queued, MAX_VALUES)
        age = 255 - min(255, int(-since(now, self._read_due) / self.period_ms * 256))
        first = messages.first_byte(messages.READINGS, messages.READINGS_SIZE + count * VALUE_SIZE)
        message = messages.READINGS_LAYOUT.pack(
            first=first,
            node=self.address,
            head=0,
            delay=0,
            session=self.session,
            seq=self.seq,
            behind=self.queued - count,
            age=age,
        )
        for index in range(count):
            place = (self._oldest + index) % self._capacity * VALUE_SIZE
            message += self._ring[place : place + VALUE_SIZE]
        self.uplinks.queue.append((message, now))
        hops = self.uplinks.current.hops if self.uplinks.current else 0
        wait = _RESEND_MS + hops * _RESEND_PER_HOP_MS << self._resends
        wait += self.jitter(wait // 2)
        self._send_due = after(now, wait)
        self._resends = min(self._resends + 1, _MAX_DOUBLINGS)
        return wait

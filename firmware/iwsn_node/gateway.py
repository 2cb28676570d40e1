"""A gateway passes messages between the radio and its serial port, and keeps none.

The host confirms a reading, once it has stored it. So while no host listens the readings wait in
their sensors, and a reset of the gateway loses nothing.
"""

from iwsn_node import lines, messages, wire
from iwsn_node.children import Child, Parent
from iwsn_node.timing import (
    CONGESTION_HOLD_S,
    HOST_TIMEOUT_MS,
    after,
    is_congested,
    since,
)

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.startup import Board

MAX_CHILDREN = 120
_MAX_WAITING_BYTES = 1500
# print() blocks once the UART's 128 bytes are full, and a parcel of so many fits in them.
_PARCEL_BYTES = 84


class Gateway(Parent):
    def __init__(self, board: "Board", now: int) -> None:
        super().__init__(board, now)
        self._open = False
        self._host_heard = self._swept = self._line_free = self._counted = now
        # These wait for the host: each message, its parcel's flags, and when it came.
        self._waiting: list[tuple[bytes, int, int]] = []
        self._waiting_bytes = 0
        self._number = 0  # It is that of the host's last parcel.
        self._owed = False  # The host has yet to be told that number.
        self._taken = 0  # So many messages have come in this second.
        self._congested_for_s = 0

    def tune(self, settings: "dict[str, Any]", now: int) -> None:
        super().tune(settings, now)
        self.host_session = self.endpoint  # Its own messages cross no radio link.
        self._radio_flags = lines.OLD if self.wire.version == 1 else 0

    def start_links(self, now: int) -> None:
        self.forget_children(MAX_CHILDREN)
        self.routed_since = self._host_heard = self._line_free = now

    def is_connected_as_planned(self) -> bool:
        return bool(self.children)

    def announced_bytes(self, start: bytes) -> int:
        return lines.announced(start)

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        if frame.kind == wire.UP:
            self.receive_from_child(frame, handle, now)
        elif frame.kind == wire.BEACON and frame.flags & wire.CALL:
            self.hear_call(frame, handle, now)

    def hear(self, line: bytes, now: int) -> None:
        parcel = lines.parse_parcel(line)
        if not parcel:
            super().hear(line, now)
            return
        if self.silent:
            return
        flags, self._number, payload = parcel
        self._host_heard, self._owed = now, True
        if flags & lines.CONGESTED and not self._radio_flags:
            self.congested, self._congested_for_s = True, CONGESTION_HOLD_S
        self._set_open(not flags & lines.BYE, now)
        for_radio = flags & lines.OLD == self._radio_flags
        for message in (self.wire.split if for_radio else messages.split)(payload, False):
            if messages.node_of(message) == self.address and not flags & lines.OLD:
                self.on_message(message, now)
            elif for_radio:
                self.send_down(message, now)

    def work(self, now: int) -> int:
        if since(now, self._counted) >= 1000:
            self._each_second(now)
        wait = min(self.report(now, self._open), self.tick_children(now), 1000)
        if self._waiting or self._owed:
            if since(now, self._line_free) >= 0:
                self._print_parcel(now)
            if self._waiting or self._owed:
                wait = min(wait, -since(now, self._line_free))
        return wait

    def advertisement(self, child: Child) -> "tuple[int, int]":
        flags = wire.SERVING | (wire.OPEN if self._open else 0)
        return flags | (wire.CONGESTED if self.congested else 0), 0

    def take(self, batch: "list[bytes]", now: int) -> bool:
        if not self._radio_flags:  # Version 1 has no way to ask for fuller frames.
            self._taken += len(batch)
        if self._waiting_bytes > _MAX_WAITING_BYTES:
            return False
        waiting = self._waiting
        for message in batch:
            place = len(waiting)
            if self.congested and messages.is_rerouted(message):
                while place and not messages.is_rerouted(waiting[place - 1][0]):
                    place -= 1
            waiting.insert(place, (message, self._radio_flags, now))
            self._waiting_bytes += len(message)
        return True

    def send_up(self, message: bytes, now: int) -> None:
        self._waiting.append((message, 0, now))
        self._waiting_bytes += len(message)

    def holds(self, message: bytes) -> bool:
        return any(waiting[0] is message for waiting in self._waiting)

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        fields["drills"] = self.drills
        fields["flags"] |= messages.OLD_WIRE if self._radio_flags else 0
        return b""

    def describe(self) -> "dict[str, Any]":
        return {"host": self._open, "silenced": self.silent}

    def _print_parcel(self, now: int) -> None:
        waiting, payload = self._waiting, b""
        flags = waiting[0][1] if waiting else 0
        while waiting and waiting[0][1] == flags:
            if payload and len(payload) + len(waiting[0][0]) > _PARCEL_BYTES:
                break
            message, _, came = waiting.pop(0)
            held = since(now, came)
            payload += messages.delayed(message, held) if held > 10 else message
        self._waiting_bytes -= len(payload)
        self._owed = False
        line = lines.make_parcel(flags, self._number, payload)
        self.lines.append(line)
        self._line_free = after(now, len(line) // lines.BYTES_PER_MS)

    def _each_second(self, now: int) -> None:
        if is_congested(self._taken):
            self._congested_for_s = CONGESTION_HOLD_S
        elif self.congested and self._open:
            self._congested_for_s -= 1
        self.congested = self._congested_for_s > 0
        self._taken, self._counted = 0, now
        if since(now, self._line_free) > 0:
            self._line_free = now
        if self._open and since(now, self._host_heard) > HOST_TIMEOUT_MS:
            self._set_open(False, now)
        if since(now, self._swept) > self.probe_ms:
            self._swept = now
            self.forget_the_departed(now)

    def _set_open(self, is_open: bool, now: int) -> None:
        if is_open != self._open:
            self._open = is_open
            self.notify_all(now)
            self.news(now)

"""A head seats sensors up to its load limit, and passes messages both ways."""

from iwsn_node import messages, wire
from iwsn_node.children import Child, Parent
from iwsn_node.timing import after, since
from iwsn_node.uplinks import Uplinks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.startup import Board

# More would only make messages wait here until their senders repeat them.
_MAX_QUEUE_BYTES = 600
# A sensor's right to a seat. It may take that of a sensor with a lesser one.
_STRAY = 1
_GUEST = 2
_PLANNED = 3


class Head(Parent):
    _peak = 0

    def __init__(self, board: "Board", now: int) -> None:
        super().__init__(board, now)
        self.max_load: int = self.config["max_load"]

    def start_links(self, now: int) -> None:
        self.uplinks = Uplinks(self, now)
        self.forget_children(3 * self.max_load + 40)
        self._sweep_due = now
        self._told = False, False, 0  # whether it serves, leads to a host, and by what detours

    def has_route(self) -> bool:
        return self.silent or bool(self.uplinks.current)

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        if frame.kind == wire.UP:
            self.receive_from_child(frame, handle, now)
        elif frame.kind == wire.BEACON and frame.flags & wire.CALL:
            self.hear_call(frame, handle, now)
        else:
            self.uplinks.receive(frame, handle, rssi, now)

    def work(self, now: int) -> int:
        if since(now, self._sweep_due) >= 0:
            self._sweep(now)
        uplinks = self.uplinks
        wait = self.report(now, uplinks.open and len(uplinks.queue) < 50)
        wait = min(wait, uplinks.tick(now), -since(now, self._sweep_due))
        return min(wait, self.tick_children(now))

    def send_up(self, message: bytes, now: int) -> None:
        self.uplinks.queue.append((message, now))

    def restart(self, now: int) -> None:
        super().restart(now)
        self.notify_all(now)  # They then fail over at once, and with nothing under way.

    def on_route(self, now: int) -> None:
        uplinks = self.uplinks
        serving = bool(uplinks.current and uplinks.proven)
        if serving and not self._told[0]:
            self.routed_since = now
        self.status_soon(now, self.jitter(self.probe_ms // 6) if uplinks.proven else 0)
        # Children of a head that is cut off must fail over, although the head still answers.
        if self._told != (serving, uplinks.open, uplinks.detours):
            self._told = serving, uplinks.open, uplinks.detours
            self.notify_all(now)

    def on_hops(self, now: int) -> None:
        for child in self.children.values():
            if child.flags & (wire.USING | wire.SENSOR) == wire.USING:
                self.notify(child, now)

    def advertisement(self, child: Child) -> "tuple[int, int]":
        uplinks = self.uplinks
        parent = uplinks.current
        if not parent or not uplinks.proven or parent.address == child.address:
            return 0, 0
        full = child.flags & wire.SENSOR and not child.seat and not self._has_room(child)
        if full or self.restart_due is not None:
            return 0, 0
        flags = wire.SERVING | parent.flags & (wire.OPEN | wire.CONGESTED)
        return flags, uplinks.detours << 8 | parent.hops + 1

    def on_child(self, child: Child, frame: wire.Frame, now: int) -> None:
        if frame.detail and not frame.flags & wire.SLEEPER:
            self.uplinks.suspect(frame.detail)
        using = frame.flags & wire.SENSOR and frame.flags & wire.USING
        wanted = _right(child) if using else 0
        if wanted == child.seat:
            return
        child.seat = 0
        if wanted and self._has_room(child):
            if len(self._seated()) >= self.max_load:
                guest = min(self._seated(), key=lambda other: other.seat)
                guest.seat = 0
                self.notify(guest, now)
            child.seat = wanted
            self._peak = max(self._peak, len(self._seated()))
        elif wanted > _STRAY:
            self.status_flags |= messages.TURNED_AWAY
        self.news(now)

    def take(self, batch: "list[bytes]", now: int) -> bool:
        queue = self.uplinks.queue
        if len(queue) > 2 and sum([len(message) for message, _ in queue]) > _MAX_QUEUE_BYTES:
            return False
        for message in batch:
            queue.append((message, now))
        return True

    def on_message(self, message: bytes, now: int) -> None:
        if messages.node_of(message) == self.address:
            super().on_message(message, now)
        else:
            self.send_down(message, now)

    def on_request(self, service: int, data: bytes, now: int) -> bytes:
        self.uplinks.prove(now)
        return super().on_request(service, data, now)

    def holds(self, message: bytes) -> bool:
        return any(queued is message for queued, _ in self.uplinks.queue)

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        load = len(self._seated())
        peak, self._peak = max(self._peak, load), load
        fields.update(load=load, peak_load=peak, drills=self.drills)
        fields["queued"] = len(self.uplinks.queue)
        return self.uplinks.fill_status(fields)

    def describe(self) -> "dict[str, Any]":
        state = self.uplinks.describe()
        state.update(load=len(self._seated()), max_load=self.max_load, silenced=self.silent)
        return state

    def _seated(self) -> "list[Child]":
        return [child for child in self.children.values() if child.seat]

    def _has_room(self, child: Child) -> bool:
        least = _right(child)
        return sum(other.seat >= least for other in self.children.values()) < self.max_load

    def _sweep(self, now: int) -> None:
        """Free the seats of sensors that have gone without a word."""
        self._sweep_due = after(now, self.probe_ms)
        for child in self._seated():
            if since(now, child.heard) > 2 * self.probe_ms:
                child.seat = 0
                self.news(now)
        self.forget_the_departed(now)


def _right(child: Child) -> int:
    return (
        _STRAY if child.flags & wire.STRAY else _PLANNED if child.flags & wire.PLANNED else _GUEST
    )

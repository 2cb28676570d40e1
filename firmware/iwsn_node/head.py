"""A head gives sensors its slots, up to its load limit, and passes messages both ways."""

from iwsn_node import messages, timing, wire
from iwsn_node.children import Child, Parent
from iwsn_node.timing import after, since
from iwsn_node.uplinks import Uplinks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.link import Link
    from iwsn_node.startup import Board

# More would only make messages wait here until their senders repeat them.
_MAX_QUEUE_BYTES = 600
# A head's own status waits while so many messages are queued.
_MAX_QUEUE_FOR_STATUS = 50
# A head remembers so many children for each slot, since backups probe it too, and so many more.
_CHILDREN_PER_SLOT = 3
_OTHER_CHILDREN = 40
# These are a sensor's rights to a slot. It may take the slot of a sensor with a lesser right.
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
        self.forget_children(_CHILDREN_PER_SLOT * self.max_load + _OTHER_CHILDREN)
        self._sweep_due = now
        # Its children were last told whether it serves, leads to a host, and by what detours.
        self._told = False, False, 0

    def has_route(self) -> bool:
        return self.silent or bool(self.uplinks.route.link)

    def is_connected_as_planned(self) -> bool:
        link = self.uplinks.route.link
        return bool(link and link.name)

    def rest_ms(self, round_trip_ms: int) -> int:
        return timing.head_rest_ms(round_trip_ms, self.reply_ms)

    def hold_back_ms(self, link: "Link", now: int) -> int:
        if not self.congested:
            return 0
        queue = self.uplinks.queue
        room = self.wire.room - len(queue[-1][0])  # That leaves room for one more like the last.
        for message, _ in queue:
            room -= len(message)
            if room < 0 or messages.is_urgent(message):
                return 0
        return timing.packing_ms(self.probe_ms) - since(now, link.started)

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
        can_send = uplinks.route.is_open() and len(uplinks.queue) < _MAX_QUEUE_FOR_STATUS
        wait = self.report(now, can_send)
        wait = min(wait, uplinks.tick(now), -since(now, self._sweep_due))
        return min(wait, self.tick_children(now))

    def send_up(self, message: bytes, now: int) -> None:
        self.uplinks.queue.append((message, now))

    def restart(self, now: int) -> None:
        super().restart(now)
        self.notify_all(now)  # They then fail over at once, and with nothing under way.

    def on_route(self, now: int) -> None:
        route = self.uplinks.route
        serving = bool(route.link) and not route.is_unproven()
        if serving and not self._told[0]:
            self.routed_since = now
        self.status_soon(now, 0 if route.is_unproven() else self.jitter(self.probe_ms // 6))
        # Children of a head that is cut off must fail over, although the head still answers.
        if self._told != (serving, route.is_open(), route.detours):
            self._told = serving, route.is_open(), route.detours
            self.notify_all(now)

    def on_hops(self, link: "Link", now: int) -> bool:
        for child in self.children.values():
            if child.flags & wire.USING and not child.flags & wire.SENSOR:
                self.notify(child, now)
        return not self.uplinks.route.is_ring(link.hops) or link.role == wire.PLANNED

    def advertisement(self, child: Child) -> "tuple[int, int]":
        route = self.uplinks.route
        parent = route.link
        if not parent or route.is_unproven() or parent.address == child.address:
            return 0, 0
        is_full = child.flags & wire.SENSOR and not child.slot and not self._has_room(child)
        if is_full or self.restart_due is not None:
            return 0, 0
        flags = wire.SERVING | parent.flags & (wire.OPEN | wire.CONGESTED)
        return flags, wire.pack_route(parent.hops + 1, route.detours)

    def on_child(self, child: Child, frame: wire.Frame, now: int) -> None:
        parent = self.uplinks.route.link
        if parent and frame.detail == parent.address and not frame.flags & wire.SLEEPER:
            self.uplinks.suspect = parent.address  # The child has just given up on it.
        needs_slot = frame.flags & wire.SENSOR and frame.flags & wire.USING
        right = _right(child) if needs_slot else 0
        if right == child.slot:
            return
        child.slot = 0
        if right and self._has_room(child):
            if len(self._served()) >= self.max_load:
                guest = min(self._served(), key=lambda other: other.slot)
                guest.slot = 0
                self.notify(guest, now)
            child.slot = right
            self._peak = max(self._peak, len(self._served()))
        elif right > _STRAY:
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
        if self.uplinks.route.prove():
            self.on_route(now)
        return super().on_request(service, data, now)

    def holds(self, message: bytes) -> bool:
        return any(queued is message for queued, _ in self.uplinks.queue)

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        load = len(self._served())
        peak, self._peak = max(self._peak, load), load
        fields.update(load=load, peak_load=peak, drills=self.drills)
        fields["queued"] = len(self.uplinks.queue)
        return self.uplinks.fill_status(fields)

    def describe(self) -> "dict[str, Any]":
        state = self.uplinks.describe()
        state.update(load=len(self._served()), max_load=self.max_load, silenced=self.silent)
        return state

    def _served(self) -> "list[Child]":
        return [child for child in self.children.values() if child.slot]

    def _has_room(self, child: Child) -> bool:
        least = _right(child)
        return sum(other.slot >= least for other in self.children.values()) < self.max_load

    def _sweep(self, now: int) -> None:
        """Free the slots of sensors that have gone without a word."""
        self._sweep_due = after(now, self.probe_ms)
        for child in self._served():
            if since(now, child.heard) > 2 * self.probe_ms:
                child.slot = 0
                self.news(now)
        self.forget_the_departed(now)


def _right(child: Child) -> int:
    if child.flags & wire.STRAY:
        return _STRAY
    return _PLANNED if child.flags & wire.PLANNED else _GUEST

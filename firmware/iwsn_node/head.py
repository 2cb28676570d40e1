"""A head seats sensors up to its load limit, and passes messages both ways."""

from iwsn_node import messages, wire
from iwsn_node.children import GUEST, PLANNED, Child, Parent
from iwsn_node.node import Board
from iwsn_node.timing import MAX_SILENCE_S, after, since
from iwsn_node.uplinks import Uplinks

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MAX_QUEUE = 36
_FAREWELL_MS = 1000


class Head(Parent):
    def __init__(self, config: "dict[str, Any]", board: Board, now: int) -> None:
        super().__init__(config, board, now)
        self._max_load: int = config["max_load"]
        self._drills = 0
        self._peak = 0
        self._start(now)

    def _start(self, now: int) -> None:
        self.uplinks = Uplinks(self, now)
        self.forget_children(3 * self._max_load + 40)
        self._sweep_due = now
        # During a drill: the status that announces the silence, until when, and whether it has
        # begun.
        self._farewell = b""
        self._farewell_due = now
        self._silence_ends: int | None = None
        self._silent = False

    def on_frame(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        if self._silent:
            return
        if frame.kind == wire.UP:
            self.receive_from_child(frame, handle, now)
        else:
            self.uplinks.receive(frame, handle, rssi, now)

    def tick(self, now: int) -> int:
        if self._silence_ends is not None and self._keep_silent(self._silence_ends, now):
            return min(1000, -since(now, self._silence_ends))
        if since(now, self._sweep_due) >= 0:
            self._sweep(now)
        status, wait = self.report(now, self.uplinks.open and len(self.uplinks.queue) <= _MAX_QUEUE)
        if status:
            self.uplinks.queue.append((status, now))
        wait = min(wait, self.uplinks.tick(now), -since(now, self._sweep_due))
        return min(wait, self.tick_children(now), 100 if self._farewell else wait)

    def on_route(self, now: int) -> None:
        self.status_soon(now, self.jitter(self.probe_ms // 6))
        # Children of a head that is cut off must fail over, although the head still answers.
        self.notify_all(now)

    def standing(self, child: Child) -> "tuple[int, int]":
        parent = self.uplinks.current
        if not parent or parent.address == child.address:
            return 0, 0
        if child.flags & wire.SENSOR and not child.seat and not self._has_room(child):
            return 0, 0
        return wire.SERVING | (wire.OPEN if self.uplinks.open else 0), parent.hops + 1

    def on_child(self, child: Child, frame: wire.Frame, now: int) -> None:
        if frame.detail:
            self.uplinks.suspect(frame.detail)
        wanted = 0
        if frame.flags & wire.SENSOR and frame.flags & wire.USING:
            wanted = PLANNED if frame.flags & wire.PLANNED else GUEST
        if wanted == child.seat:
            return
        child.seat = 0
        if wanted and self._has_room(child):
            if len(self._seated()) >= self._max_load:
                guest = min(self._seated(), key=lambda other: other.seat)
                guest.seat = 0
                self.notify(guest, now)
            child.seat = wanted
            self._peak = max(self._peak, len(self._seated()))
        elif wanted:
            self.status_flags |= messages.TURNED_AWAY
        self.news(now)

    def take(self, batch: "list[bytes]", now: int) -> bool:
        if len(self.uplinks.queue) + len(batch) > _MAX_QUEUE:
            return False
        for message in batch:
            self.uplinks.queue.append((message, now))
        return True

    def on_message(self, message: bytes, now: int) -> None:
        if messages.node_of(message) != self.address:
            self.send_down(message, now)
            return
        command = messages.SILENCE_LAYOUT.unpack(message)
        session, drill, seconds = command["session"], command["drill"], command["seconds"]
        # A command names this boot and this drill, so a late copy of it does nothing.
        if messages.kind_of(message) == messages.SILENCE and (session, drill) == (
            self.session,
            self._drills,
        ):
            self._drills = self._drills + 1 & 0xFF
            self._silence_ends = after(now, 1000 * min(seconds, MAX_SILENCE_S))
            self.status_flags |= messages.GOING_SILENT
            self._farewell = self.status()
            self._farewell_due = after(now, _FAREWELL_MS)
            self.uplinks.queue.append((self._farewell, now))

    def counts(self) -> "tuple[int, int, int, int, int]":
        load = len(self._seated())
        peak, self._peak = max(self._peak, load), load
        return load, peak, self._drills, len(self.uplinks.queue), 0

    def route(self) -> "tuple[int, int, int]":
        return self.uplinks.summary()

    def describe(self) -> "dict[str, Any]":
        state = self.uplinks.describe()
        state.update(load=len(self._seated()), max_load=self._max_load, silenced=self._silent)
        return state

    def _seated(self) -> "list[Child]":
        return [child for child in self.children.values() if child.seat]

    def _has_room(self, child: Child) -> bool:
        """A planned sensor may take a guest's seat. A guest takes only an empty one."""
        least = PLANNED if child.flags & wire.PLANNED else GUEST
        return sum(other.seat >= least for other in self.children.values()) < self._max_load

    def _sweep(self, now: int) -> None:
        """Free the seats of sensors that have gone without a word."""
        self._sweep_due = after(now, self.probe_ms)
        for child in self._seated():
            if since(now, child.heard) > 2 * self.probe_ms:
                child.seat = 0
                self.news(now)
        self.forget_the_departed(now)

    def _keep_silent(self, ends: int, now: int) -> bool:
        """Play dead, once the farewell has left, and lose what a dead head would lose."""
        if since(now, ends) >= 0:
            self._start(now)
            self.news(now)
        elif not self._silent:
            unsent = any(message is self._farewell for message, _ in self.uplinks.queue)
            if not unsent or since(now, self._farewell_due) >= 0:
                self._silent = True
                self.print_state()
        return self._silent

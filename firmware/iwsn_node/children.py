"""A head's or a gateway's links to the nodes behind it.

A frame is fresh if it bears the token that this node issued to its sender, and a higher counter
than the last. Tokens are never issued twice, so no recording is good after a reboot of either end.
"""

from iwsn_node import messages, wire
from iwsn_node.node import Node
from iwsn_node.timing import NOTHING_DUE_MS, OFTEN_MS, WRITING_MS, after, packing_ms, since

# A message for a head waits this long for a ride on an answer, which nearly halves the airtime.
LINGER_MS = 100
# A child that has not been heard for this long is forgotten.
_FORGET_MS = 600_000
_FORGET_SLEEPER_MS = 172_800_000
_OUTBOX_FRAMES = 2
_MAX_ROUTES = 200
_OFFER_WITHIN_MS = 200
# When all children must be told something, so many frames go in the time that an answer may take.
_FRAMES_PER_REPLY = 8
_ASLEEP = 0x100  # This bit stands beside the flags of a child's last frame.


class Child(wire.End):
    """Twelve attributes: a thirteenth makes MicroPython's table for them half as big again."""

    def __init__(self, address: int, heard: int) -> None:
        super().__init__(address, b"")
        self.offered = b""  # This is the next token, until the child uses it.
        self.taken = -1  # This is the last batch's number, if its messages were taken.
        self.heard = heard  # For a sleeper, this is the time by which it will be heard again.
        self.flags = 0  # They are those of its last frame.
        self.slot = 0  # A sensor that works through this head has its right to do so here.
        self.outbox = b""
        self.in_doubt = b""  # The last messages sent stay here until the child shows it has them.


class Parent(Node):
    """The part that heads and gateways share."""

    # It has had a route since then. Its planned children get time to find it before any other.
    routed_since = 0
    drills = 0  # It has obeyed so many.
    # Until then its frames tell the children that it is busy with its flash.
    _writing_until: "int | None" = None
    _postponed = b""  # This request waits until they have been told so.
    _offer: "tuple[int, wire.End] | None" = None

    def forget_children(self, limit: int) -> None:
        self.children: dict[int, Child] = {}
        self._limit = limit
        self._due: dict[int, int] = {}  # Each child that has news must be told by then.
        # These give the child that leads to each head. Two generations keep the memory bounded.
        self._routes: dict[int, int] = {}
        self._old_routes: dict[int, int] = {}

    def is_watchful(self) -> bool:
        return not self.silent  # A tick of 10 ms at each hop would double a failover.

    def advertisement(self, child: Child) -> "tuple[int, int]":
        """What to tell a child: a DOWN frame's flags, and its detail."""
        raise NotImplementedError

    def take(self, batch: "list[bytes]", now: int) -> bool:
        """Take all of these messages onward, or none."""
        raise NotImplementedError

    def holds(self, message: bytes) -> bool:
        """Whether a message of its own has yet to leave."""
        raise NotImplementedError

    def on_child(self, child: Child, frame: wire.Frame, now: int) -> None:
        """Called with each fresh frame from below, before it is answered."""

    def announce_writing(self, ms: int, now: int) -> None:
        if self._writing_until is None:
            self.notify_all(now)
            self._all_told = after(
                now, (len(self.children) // _FRAMES_PER_REPLY + 1) * self.reply_ms
            )
        if self._writing_until is None or since(after(now, ms), self._writing_until) > 0:
            self._writing_until = after(now, ms)

    def postpones(self, service: int, message: bytes, now: int) -> bool:
        if service != messages.UPDATE and service != messages.TUNING:
            return False
        self.announce_writing(WRITING_MS, now)
        if not self.children or since(now, self._all_told) >= 0:
            return False
        self._postponed = message
        return True

    def receive_from_child(self, frame: wire.Frame, handle: "bytes | None", now: int) -> None:
        child = self.children.get(frame.source) or self._new_child(frame.source, now)
        if frame.token == child.offered:
            child.start(child.offered)
            child.offered, child.taken = b"", -1
        if frame.token != child.token:
            if not frame.flags & wire.NEW:
                self.wire.replayed += 1
            child.offered = child.offered or self.token()
            welcome = self.wire.seal(
                wire.WELCOME, wire.End(child.address, frame.token), 0, 0, child.offered
            )
            self.frames.append((child.address, handle, welcome))
            return
        if frame.counter <= child.seen:
            self.wire.replayed += 1
            return
        child.seen = frame.counter
        child.handle = handle
        child.heard = now
        child.flags = frame.flags
        if frame.flags & wire.SLEEPER:
            sleep_ms, stays_awake = wire.unpack_sleep(frame.detail)
            child.heard = after(now, sleep_ms)
            if not stays_awake:
                child.flags |= _ASLEEP
        if frame.echo == child.sent & 0xFF:
            child.in_doubt = b""
        self.on_child(child, frame, now)
        flags, detail = self.advertisement(child)
        # The same batch again means that our answer was lost.
        if child.taken != frame.batch:
            child.taken = -1
            if frame.payload and flags & wire.OPEN and self._take_from(child, frame, now):
                child.taken = frame.batch
        flags |= wire.ANSWER | (wire.TAKEN if child.taken >= 0 else 0)
        self._send(child, flags, detail, frame.batch)

    def hear_call(self, frame: wire.Frame, handle: "bytes | None", now: int) -> None:
        """A node with no planned parent asks who has a route. One is answered at a time."""
        settled = not 0 <= since(now, self.routed_since) < self.probe_ms // 2 + 1000
        if settled and not self._offer:
            caller = Child(frame.source, now)
            caller.token, caller.handle = frame.token, handle
            caller.flags = frame.flags & wire.SENSOR | wire.STRAY
            self._offer = after(now, self.jitter(_OFFER_WITHIN_MS)), caller

    def send_down(self, message: bytes, now: int) -> None:
        """Pass a message toward its node. If it is lost, the sensor or the host will try again."""
        head = messages.head_of(message)
        last_hop = head == self.address
        if last_hop:
            address = messages.node_of(message)
        else:
            address = self._routes.get(head) or self._old_routes.get(head, 0)
        child = self.children.get(address)
        if not child:
            return
        if child.flags & _ASLEEP:  # The newest of each kind waits for the answer to its next frame.
            waiting = self.wire.split(child.outbox, False)
            kept = [each for each in waiting if _is_request(each) != _is_request(message)]
            child.outbox = b"".join(kept) + message
        elif len(child.outbox) < _OUTBOX_FRAMES * self.wire.room:
            child.outbox += message
            full = len(child.outbox) + len(message) > self.wire.room
            linger = 0 if last_hop or full else LINGER_MS
            if linger and self.congested and not _is_request(message):
                linger = packing_ms(self.probe_ms)
            if last_hop and self.wire.version > 1:
                in_passing = messages.kind_of(message) == messages.CONFIRM_IN_PASSING
                linger = OFTEN_MS if in_passing else 0
            self.notify(child, after(now, linger))

    def notify(self, child: Child, due: int) -> None:
        """Send a child the advertisement and its messages by `due`, if no answer does so first."""
        if not child.flags & _ASLEEP and since(due, self._due.get(child.address, due)) <= 0:
            self._due[child.address] = due

    def notify_all(self, now: int) -> None:
        # The frames are spaced out, or the burst would overrun the radio's buffers.
        for place, child in enumerate(self.children.values()):
            self.notify(child, after(now, place * self.reply_ms // _FRAMES_PER_REPLY))

    def tick_children(self, now: int) -> int:
        if self.holding_traffic:
            return 1000
        wait = (
            self._make_offer(self._offer[0], self._offer[1], now) if self._offer else NOTHING_DUE_MS
        )
        for address in list(self._due) if self._due else ():
            left = -since(now, self._due[address])
            if left <= 0:
                child = self.children[address]
                flags, detail = self.advertisement(child)
                self._send(child, flags, detail, 0)
            if address in self._due:
                wait = min(wait, max(0, left))
        return wait if self._writing_until is None else min(wait, self._tick_writing(now))

    def _tick_writing(self, now: int) -> int:
        if self._postponed:
            if (left := -since(now, self._all_told)) > 0:
                return left
            message, self._postponed = self._postponed, b""
            self.on_message(message, now)
            return 0
        if self._writing_until is not None and since(now, self._writing_until) >= 0:
            self._writing_until = None  # Each child learns of that with its next answer.
        return WRITING_MS

    def forget_the_departed(self, now: int) -> None:
        for child in list(self.children.values()):
            patience = _FORGET_SLEEPER_MS if child.flags & wire.SLEEPER else _FORGET_MS
            if since(now, child.heard) > patience:
                self._forget(child)
        if since(now, self.routed_since) > _FORGET_MS:  # Or in six days it would seem to lie ahead.
            self.routed_since = after(now, -_FORGET_MS)

    def _make_offer(self, due: int, caller: "wire.End", now: int) -> int:
        if since(now, due) < 0:
            return -since(now, due)
        self._offer = None
        flags, detail = self.advertisement(caller)  # type: ignore[arg-type]
        if flags & wire.SERVING:
            offer = self.wire.seal(wire.BEACON | wire.OFFER, caller, 0, detail, b"")
            self.frames.append((caller.address, caller.handle, offer))
        return NOTHING_DUE_MS

    def _take_from(self, child: Child, frame: wire.Frame, now: int) -> bool:
        batch = self.wire.split(frame.payload, True)
        if frame.flags & wire.SENSOR:
            batch = [messages.through_head(message, self.address) for message in batch]
        else:
            for message in batch:
                if len(self._routes) >= _MAX_ROUTES:
                    self._routes, self._old_routes = {}, self._routes
                self._routes[messages.head_of(message)] = child.address
        return self.take(batch, now)

    def _send(self, child: Child, flags: int, detail: int, batch: int) -> None:
        payload, room = child.outbox, self.wire.room
        if len(payload) > room:
            payload = b""
            for message in self.wire.split(child.outbox, False):
                if len(payload) + len(message) > room:
                    break
                payload += message
        # What would fit in no frame is dropped, and not left to block the rest.
        child.outbox = child.outbox[len(payload) :] if payload else b""
        fits = len(child.in_doubt) + len(payload) <= room
        child.in_doubt = child.in_doubt + payload if fits else payload
        if flags & wire.ANSWER:  # Any room left gives a second chance to what it has missed.
            payload = child.in_doubt
        if not child.outbox:
            self._due.pop(child.address, None)
        if child.token:
            flags |= wire.DOWN | (0 if self._writing_until is None else wire.WRITING)
            frame = self.wire.seal(flags, child, batch, detail, payload)
            self.frames.append((child.address, child.handle, frame))
            if child.sent == wire.MAX_COUNTER:
                child.token = b""

    def _new_child(self, address: int, now: int) -> Child:
        if len(self.children) >= self._limit:
            # Whoever never finished the handshake goes first, then strays, then mere probers.
            def dispensable(child: Child) -> "tuple[bool, int, bool, int]":
                flags, quiet = child.flags, since(now, child.heard)
                return not child.token, flags & wire.STRAY, not flags & wire.USING, quiet

            self._forget(max(self.children.values(), key=dispensable))
        child = self.children[address] = Child(address, now)
        return child

    def _forget(self, child: Child) -> None:
        del self.children[child.address]
        self._due.pop(child.address, None)


def _is_request(message: bytes) -> bool:
    return messages.kind_of(message) == messages.REQUEST

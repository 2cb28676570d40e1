"""A head's or a gateway's links to the nodes behind it.

A frame is fresh if it bears the token that this node issued to its sender, and a higher counter
than the last. Tokens are never issued twice, so no recording is good after a reboot of either end.
"""

from iwsn_node import messages, wire
from iwsn_node.node import Node
from iwsn_node.timing import after, since

GUEST = 1
PLANNED = 2
# A message for a head waits this long for a ride on an answer, which nearly halves the airtime.
LINGER_MS = 100
_FORGET_MS = 600_000
_MAX_OUTBOX = 10
_MAX_ROUTES = 200


class Child(wire.End):
    """Twelve attributes: a thirteenth makes MicroPython's table for them half as big again."""

    def __init__(self, address: int, heard: int) -> None:
        super().__init__(address, b"")
        self.offered = b""  # the next token, until the child uses it
        self.taken = -1  # the last batch, if its messages were taken
        self.heard = heard
        self.flags = 0  # of its last frame
        self.seat = 0  # for a sensor working through this head: GUEST or PLANNED
        self.outbox = b""
        self.in_doubt = b""  # the last messages sent, until it shows that it is up to date


class Parent(Node):
    """The part that heads and gateways share."""

    def forget_children(self, limit: int) -> None:
        self.children: dict[int, Child] = {}
        self._limit = limit
        self._due: dict[int, int] = {}  # when each child that has news must be told
        # The child that leads to each head, in two generations so that memory stays bounded.
        self._routes: dict[int, int] = {}
        self._old_routes: dict[int, int] = {}

    def standing(self, child: Child) -> "tuple[int, int]":
        """What to tell a child: the SERVING and OPEN flags, and the hops to a gateway."""
        raise NotImplementedError

    def take(self, batch: "list[bytes]", now: int) -> bool:
        """Take all of these messages onward, or none."""
        raise NotImplementedError

    def on_child(self, child: Child, frame: wire.Frame, now: int) -> None:
        """Called with each fresh frame from below, before it is answered."""

    def receive_from_child(self, frame: wire.Frame, handle: "bytes | None", now: int) -> None:
        child = self.children.get(frame.source) or self._new_child(frame.source, now)
        if frame.token == child.offered:
            child.start(child.offered)
            child.offered, child.taken = b"", -1
        if frame.token != child.token:
            self.wire.replayed += not frame.flags & wire.NEW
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
        if frame.echo == child.sent & 0xFF:
            child.in_doubt = b""
        self.on_child(child, frame, now)
        flags, hops = self.standing(child)
        # The same batch again means that our answer was lost.
        if child.taken != frame.batch:
            child.taken = -1
            if (
                frame.payload
                and flags == wire.SERVING | wire.OPEN
                and self._take_from(child, frame, now)
            ):
                child.taken = frame.batch
        flags |= wire.ANSWER | (wire.TAKEN if child.taken >= 0 else 0)
        self._send(child, flags, hops, frame.batch)

    def send_down(self, message: bytes, now: int) -> None:
        """Pass a message toward its node. If it is lost, the sensor or the host will try again."""
        head = messages.head_of(message)
        last_hop = head == self.address
        address = (
            messages.node_of(message)
            if last_hop
            else self._routes.get(head) or self._old_routes.get(head, 0)
        )
        child = self.children.get(address)
        if child and len(child.outbox) < _MAX_OUTBOX * messages.DOWN_SIZE:
            child.outbox += message
            full = len(child.outbox) + messages.DOWN_SIZE > wire.MAX_PAYLOAD
            self.notify(child, now if last_hop or full else after(now, LINGER_MS))

    def notify(self, child: Child, due: int) -> None:
        """Send a child its standing and its messages by `due`, if no answer does so first."""
        if since(due, self._due.get(child.address, due)) <= 0:
            self._due[child.address] = due

    def notify_all(self, now: int) -> None:
        # Spaced out, or the burst would overrun the radio's buffers.
        for place, child in enumerate(self.children.values()):
            self.notify(child, after(now, place * self.board.reply_ms // 8))

    def tick_children(self, now: int) -> int:
        wait = 60000
        for address in list(self._due):
            child = self.children[address]
            if since(now, self._due[address]) >= 0:
                flags, hops = self.standing(child)
                self._send(child, flags, hops, 0)
            if address in self._due:
                wait = min(wait, max(0, -since(now, self._due[address])))
        return wait

    def forget_the_departed(self, now: int) -> None:
        for child in list(self.children.values()):
            if since(now, child.heard) > _FORGET_MS:
                self._forget(child)

    def _take_from(self, child: Child, frame: wire.Frame, now: int) -> bool:
        batch = messages.split(frame.payload, True)
        if frame.flags & wire.SENSOR:
            batch = [messages.through_head(message, self.address) for message in batch]
        else:
            for message in batch:
                if len(self._routes) >= _MAX_ROUTES:
                    self._routes, self._old_routes = {}, self._routes
                self._routes[messages.head_of(message)] = child.address
        return self.take(batch, now)

    def _send(self, child: Child, flags: int, hops: int, batch: int) -> None:
        fits = wire.MAX_PAYLOAD - wire.MAX_PAYLOAD % messages.DOWN_SIZE
        payload, child.outbox = child.outbox[:fits], child.outbox[fits:]
        child.in_doubt = (child.in_doubt + payload)[-fits:]
        if (
            flags & wire.ANSWER
        ):  # Any room left gives a second chance to what it seems to have missed.
            payload = child.in_doubt
        if not child.outbox:
            self._due.pop(child.address, None)
        if child.token:
            frame = self.wire.seal(wire.DOWN | flags, child, batch, hops, payload)
            self.frames.append((child.address, child.handle, frame))
            if child.sent == wire.MAX_COUNTER:
                child.token = b""

    def _new_child(self, address: int, now: int) -> Child:
        if len(self.children) >= self._limit:
            # Whoever never finished the handshake goes first, then whoever is only probing.
            def dispensable(child: Child) -> "tuple[bool, bool, int]":
                return not child.token, not child.flags & wire.USING, since(now, child.heard)

            self._forget(max(self.children.values(), key=dispensable))
        child = self.children[address] = Child(address, now)
        return child

    def _forget(self, child: Child) -> None:
        del self.children[child.address]
        self._due.pop(child.address, None)

"""A sensor's or a head's links toward the gateway, and the choice among them.

A radio's own acknowledgement comes even from a board whose program has stopped, so only an answer
from the far node counts. Each link has one exchange under way at a time: a batch of messages on
the link in use, or an empty probe on any link that has lain idle.
"""

from iwsn_node import messages, wire
from iwsn_node.link import DEAD, IDLE, STEADY, WAITING, Link
from iwsn_node.node import Node
from iwsn_node.timing import after, since

# A route this long is a loop, which takes two failures: its hop count has been counting up.
MAX_HOPS = 250
# Twice as many on a link that has lately lost frames, and on the last live one, which everything
# behind this node depends on.
_TRIES = 5


class Uplinks:
    def __init__(self, node: Node, now: int) -> None:
        self._node = node
        config = node.config
        self._role_flag = wire.SENSOR if config["role"] == "sensor" else 0
        names = [config["working"]] + config["redundant"]
        # After a power cut: heads first, each at a moment of its own, and backups last.
        heads_ms = node.probe_ms // 10
        start = heads_ms + node.jitter(4 * heads_ms) if self._role_flag else node.jitter(heads_ms)
        self.links = [
            Link(node, name, config["addresses"][name], after(now, start + heads_ms * rank))
            for rank, name in enumerate(names)
        ]
        self.current: Link | None = None
        self.open = False
        self.queue: list[tuple[bytes, int]] = []  # messages, and when each was queued
        self._suspect = 0  # a head that a child has found dead
        self._found_dead = 0  # one that this node has, until the next head has been told

    def summary(self) -> "tuple[int, int, int]":
        """The address in use, a bit for each live link, and the signal of the link in use."""
        live = sum((link.health != DEAD) << rank for rank, link in enumerate(self.links)) & 0xFF
        return (self.current.address, live, self.current.rssi) if self.current else (0, live, 0)

    def describe(self) -> "dict[str, object]":
        return {
            "head": self.current.name if self.current else None,
            "live": [link.name for link in self.links if link.health != DEAD],
        }

    def suspect(self, address: int) -> None:
        """A child has just given up on this head. If it is ours too, one try settles the matter."""
        if self.current and self.current.address == address:
            self._suspect = address

    def tick(self, now: int) -> int:
        wait = 60000
        for link in self.links:
            left = -since(now, link.due)
            sending = link is self.current and self.open and bool(self.queue)
            if link.exchange == WAITING:
                if left <= 0 and link.tries >= self._tries_allowed(link):
                    self._give_up(link, now)
                    return self.tick(now)
            elif left <= 0 or (sending and link.exchange == IDLE):
                link.begin(self._messages_that_fit() if sending else 0, now)
                left = 0
            if left <= 0:
                left = self._transmit(link, now)
            wait = min(wait, left)
        return wait

    def receive(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        for link in self.links:
            if link.address == frame.source and link.token == frame.token:
                if frame.kind == wire.WELCOME and len(frame.payload) == 4:
                    link.start(frame.payload)
                    link.handle, link.welcomed = handle, True
                    if link.exchange == WAITING:
                        link.tries = 0
                        self._transmit(link, now)
                    return
                if frame.kind == wire.DOWN and frame.counter > link.seen:
                    link.seen = frame.counter
                    link.handle = handle
                    link.rssi = max(-128, min(rssi, 0))
                    self._heard(link, frame, now)
                    for message in messages.split(frame.payload, False):
                        self._node.on_message(message, now)
                    return
        # Several tries can each be welcomed, and all but the first welcome come late.
        self._node.wire.replayed += frame.kind != wire.WELCOME

    def _messages_that_fit(self) -> int:
        count = size = 0
        for message, _ in self.queue:
            size += len(message)
            if size > wire.MAX_PAYLOAD:
                break
            count += 1
        return count

    def _tries_allowed(self, link: Link) -> int:
        if link.health == DEAD:
            return 2
        backed_up = any(other.health != DEAD for other in self.links if other is not link)
        if link.wary or (link is self.current and not backed_up):
            return 2 * _TRIES
        return 1 if link.address == self._suspect else _TRIES

    def _transmit(self, link: Link, now: int) -> int:
        node = self._node
        if link.sent == wire.MAX_COUNTER:
            link.start(node.token())
            link.welcomed = False
        node.retries += link.tries > 0 and link.health != DEAD
        kind = wire.UP | self._role_flag | (0 if link.welcomed else wire.NEW)
        kind |= wire.PLANNED if link is self.links[0] else 0
        kind |= wire.USING if link is self.current else 0
        payload = b""
        for message, queued in self.queue[: link.carrying]:
            payload += messages.delayed(
                message, since(now, queued) + link.round_trip_ms // 2, False
            )
        found_dead = self._found_dead if link is self.current else 0
        frame = node.wire.seal(kind, link, link.batch, found_dead, payload)
        # A dead head's board may have been replaced, so look for it without the old handle too.
        node.frames.append(
            (link.address, None if link.tries and link.health == DEAD else link.handle, frame)
        )
        link.tries, link.last_try = link.tries + 1, now
        least = node.board.reply_ms
        timeout = min(max(least, 2 * link.round_trip_ms), 8 * least)
        # Only the link in use is in a hurry.
        timeout = timeout + node.jitter(least // 6) if link is self.current else 4 * timeout
        link.due = after(now, timeout)
        return timeout

    def _heard(self, link: Link, frame: wire.Frame, now: int) -> None:
        was_dead = link.health == DEAD
        serving = bool(frame.flags & wire.SERVING) and frame.detail < MAX_HOPS
        link.flags = frame.flags
        link.hops = frame.detail
        if link.address == self._suspect:
            self._suspect = 0
        # An answer counts even after the link was given up: on a full channel, all come late.
        expected = link.exchange == WAITING or was_dead
        if frame.flags & wire.ANSWER and frame.batch == link.batch and expected:
            if frame.flags & wire.TAKEN:
                del self.queue[: link.carrying]
            if link is self.current and link.carrying:
                self._found_dead = 0
            better = self.current and self.links.index(link) < self.links.index(self.current)
            link.answered(frame, serving, bool(better), now)
        elif not serving and not was_dead:
            link.lose(now)
        elif serving and was_dead and link.exchange != WAITING:
            link.due = after(now, self._node.jitter(200))
        self._choose(was_dead != (link.health == DEAD), now)

    def _give_up(self, link: Link, now: int) -> None:
        was_live = link.health != DEAD
        if link is self.current:
            self._found_dead, self._suspect = link.address, 0
        link.lose(now)
        self._choose(was_live, now)

    def _choose(self, changed: bool, now: int) -> None:
        old = new = self.current
        if not (old and old.health != DEAD and old.carrying):
            new = None
            for link in self.links:
                if link.health != DEAD and (
                    link is old or not (old and old.health != DEAD) or link.health == STEADY
                ):
                    new = link
                    break
        is_open = bool(new and new.flags & wire.OPEN)
        if changed or new is not old:
            self._node.news(now)
        if new is old and is_open == self.open:
            return
        self.current, self.open = new, is_open
        if new is not old:
            self._hand_over(old, new, now)
        if not is_open:
            # The sensors still have every reading, and will send them when there is a way.
            self.queue.clear()
            for link in self.links:
                link.carrying = 0
        self._node.on_route(now)

    def _hand_over(self, old: "Link | None", new: "Link | None", now: int) -> None:
        if old and old.health == DEAD:
            self.queue = [
                (messages.delayed(message, 0, True), queued) for message, queued in self.queue
            ]
        if not new or not old or old.health != DEAD:
            self._found_dead = 0
        # The next frame to each tells it whether it is in use, which takes or frees a slot there.
        for link in (old, new):
            if link and link.health != DEAD:
                link.hurry(now)

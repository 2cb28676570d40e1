"""A sensor's or a head's links toward the gateway, and the choice among them.

A radio's own acknowledgement comes even from a board whose program has stopped, so only an answer
from the far node counts. Each link has one exchange under way at a time: a batch of messages on
the link in use, or an empty probe on any link that has lain idle.
"""

from iwsn_node import messages, wire
from iwsn_node.node import Node
from iwsn_node.timing import after, since

# A route this long is a loop, which takes two failures: its hop count has been counting up.
MAX_HOPS = 250
# Twice as many on a link that has lately lost frames, and on the last live one, which everything
# behind this node depends on.
_TRIES = 5
_WARY_EXCHANGES = 10
# A better head takes a node back after this many answers in a row, this far apart.
_STEADY_ANSWERS = 4
_STEADY_GAP_MS = 500
_FIRST_BACK_OFF_MS = 125


class Link(wire.End):
    def __init__(self, name: str, address: int, token: bytes, due: int) -> None:
        super().__init__(address, token)
        self.name = name
        self.welcomed = False  # the far end has issued this token
        self.live = False
        self.open = False
        self.hops = 0
        self.rssi = 0
        self.answers = 0  # in a row
        self.back_off_ms = _FIRST_BACK_OFF_MS
        self.round_trip_ms = 0
        self.wary = 0  # exchanges until the last lost frame is forgiven
        self.resting = False  # the far node was busy
        self.due = due  # of the next try, or the next probe
        # The exchange under way, if `tries` is not 0.
        self.tries = 0
        self.batch = 0
        self.carrying = 0
        self.started = self.last_try = due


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
            Link(name, config["addresses"][name], node.token(), after(now, start + heads_ms * rank))
            for rank, name in enumerate(names)
        ]
        self.current: Link | None = None
        self.open = False
        self.queue: list[tuple[bytes, int]] = []  # messages, and when each was queued
        self._suspect = 0  # a head that a child has found dead
        self._found_dead = 0  # one that this node has, until the next head has been told

    def summary(self) -> "tuple[int, int, int]":
        """The address in use, a bit for each live link, and the signal of the link in use."""
        live = sum(link.live << rank for rank, link in enumerate(self.links)) & 0xFF
        return (self.current.address, live, self.current.rssi) if self.current else (0, live, 0)

    def describe(self) -> "dict[str, object]":
        return {
            "head": self.current.name if self.current else None,
            "live": [link.name for link in self.links if link.live],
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
            if link.tries and left <= 0 and link.tries >= self._tries_allowed(link):
                self._give_up(link, now)
                return self.tick(now)
            if not link.tries and (left <= 0 or (sending and not link.resting)):
                link.batch = link.batch + 1 & 0xFF
                link.started = now
                link.resting = False
                link.carrying = self._messages_that_fit() if sending else 0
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
                    if link.tries:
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
        if not link.live:
            return 2
        backed_up = any(other.live for other in self.links if other is not link)
        if link.wary or (link is self.current and not backed_up):
            return 2 * _TRIES
        return 1 if link.address == self._suspect else _TRIES

    def _transmit(self, link: Link, now: int) -> int:
        node = self._node
        if link.sent == wire.MAX_COUNTER:
            link.start(node.token())
            link.welcomed = False
        node.retries += link.tries > 0 and link.live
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
            (link.address, None if link.tries and not link.live else link.handle, frame)
        )
        link.tries, link.last_try = link.tries + 1, now
        least = node.board.reply_ms
        timeout = min(max(least, 2 * link.round_trip_ms), 8 * least)
        # Only the link in use is in a hurry.
        timeout = timeout + node.jitter(least // 6) if link is self.current else 4 * timeout
        link.due = after(now, timeout)
        return timeout

    def _heard(self, link: Link, frame: wire.Frame, now: int) -> None:
        node, was_live = self._node, link.live
        serving = bool(frame.flags & wire.SERVING) and frame.detail < MAX_HOPS
        link.open = bool(frame.flags & wire.OPEN)
        link.hops = frame.detail
        if link.address == self._suspect:
            self._suspect = 0
        # An answer counts even after the link was given up: on a full channel, all come late.
        if (
            frame.flags & wire.ANSWER
            and frame.batch == link.batch
            and (link.tries or not link.live)
        ):
            took = since(now, link.last_try if frame.echo == link.sent & 0xFF else link.started)
            link.round_trip_ms = (3 * (link.round_trip_ms or took) + took + 2) // 4
            link.wary = _WARY_EXCHANGES if link.tries > 1 and link.live else max(0, link.wary - 1)
            if frame.flags & wire.TAKEN:
                del self.queue[: link.carrying]
            if link is self.current and link.carrying:
                self._found_dead = 0
            link.resting = bool(link.carrying) and not frame.flags & wire.TAKEN
            link.tries = link.carrying = 0
            if serving:
                link.live = True
                link.answers = min(link.answers + 1, _STEADY_ANSWERS)
                self._rest(link, now)
            else:
                self._mark_dead(link, now)
        elif link.live and not serving:
            self._mark_dead(link, now)
        elif serving and not link.live and not link.tries:
            link.due = after(now, node.jitter(200))
        self._choose(link.live != was_live, now)

    def _rest(self, link: Link, now: int) -> None:
        """Set when a live link is next used."""
        node = self._node
        if link.resting:
            self._back_off(link, now)
            return
        link.back_off_ms = _FIRST_BACK_OFF_MS
        better = self.current and self.links.index(link) < self.links.index(self.current)
        link.due = after(
            now, _STEADY_GAP_MS if better else node.probe_ms - node.jitter(node.probe_ms // 8)
        )

    def _back_off(self, link: Link, now: int) -> None:
        link.due = after(now, link.back_off_ms // 2 + self._node.jitter(link.back_off_ms))
        # Doubling at first, to get out of a storm; then gently, so that a head's return is seen
        # soon.
        step = min(link.back_off_ms, max(500, link.back_off_ms // 4))
        link.back_off_ms = min(link.back_off_ms + step, self._node.probe_ms // 2)

    def _mark_dead(self, link: Link, now: int) -> None:
        link.live = link.resting = False
        link.answers = link.tries = link.carrying = 0
        self._back_off(link, now)

    def _give_up(self, link: Link, now: int) -> None:
        was_live = link.live
        if link is self.current:
            self._found_dead, self._suspect = link.address, 0
        self._mark_dead(link, now)
        self._choose(was_live, now)

    def _choose(self, changed: bool, now: int) -> None:
        old = new = self.current
        if not (old and old.live and old.carrying):
            new = None
            for link in self.links:
                if link.live and (
                    link is old or not (old and old.live) or link.answers >= _STEADY_ANSWERS
                ):
                    new = link
                    break
        is_open = bool(new and new.open)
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
        if old and not old.live:
            self.queue = [
                (messages.delayed(message, 0, True), queued) for message, queued in self.queue
            ]
        if not new or not old or old.live:
            self._found_dead = 0
        # The next frame to each tells it whether it is in use, which takes or frees a slot there.
        for link in (old, new):
            if link and link.live:
                link.due, link.tries = now, 0

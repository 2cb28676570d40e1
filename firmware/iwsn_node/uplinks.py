"""A sensor's or a head's links toward the gateway, and the queue of messages that waits for them.

A radio's own acknowledgement comes even from a board whose program has stopped, so only an answer
from the far node counts. Each link has one exchange under way at a time: a batch of messages on
the link in use, or an empty probe on any link that has lain idle.
"""

from iwsn_node import messages, wire
from iwsn_node.link import DEAD, IDLE, WAITING, Link
from iwsn_node.route import NO_HOST, OPEN, Route
from iwsn_node.timing import NOTHING_DUE_MS, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.node import Node
    from iwsn_node.rescue import Rescue

MAX_HOPS = 250
_TRIES = 4
_TRIES_WHEN_DEAD = 2
# A lossy link gets this many, and so does the last live one, on which all behind this node depend.
_PATIENT_TRIES = 10
# That last link gets this many under congestion, where sending all children away would add to it.
_LAST_TRIES = 30
# Erasing a block of a parent's flash can take half a second.
_TRIES_WHILE_WRITING = 20
# A link that loses more of its tries than this, in ten thousand, is lossy.
_LOSSY = 1500
# However slow its answers have been, a try waits no longer than so many of the radio's own waits.
_LONGEST_TIMEOUTS = 32
# A node with no route calls for a rescue after this long, and a head leaves an unproven detour.
_RESCUE_AFTER_MS = 5000
_PROOF_MS = 8000
_LONG_AGO_MS = 60_000
_WATCH_ROUTE_MS = 1000
# After a restart in good order, nodes start as quickly as if this were their probe interval.
_QUICK_START_MS = 3000
# A dead link is tried again within these spans: when the link in use is failing, and when its far
# end has said that it serves again. Heads go first then.
_LOOK_AGAIN_MS = 50
_HEADS_RETURN_MS = 200
_SENSORS_RETURN_MS = 1000


class Uplinks:
    awaits_answer = False  # An answer is due at once, so the radio must be watched.
    rescue: "Rescue | None" = None
    suspect = 0  # A child has found the head with this address dead, so one try settles it.
    _found_dead = 0  # This node has found that head dead, and has yet to tell the next one.

    def __init__(self, node: "Node", now: int) -> None:
        self._node = node
        config = node.config
        self.role_flag = wire.SENSOR if config["role"] == "sensor" else 0
        names = [config["working"]] + config["redundant"]
        self.planned = len(names)  # A rescue adds one link after these.
        # After a power cut heads start in the first slot, and sensors in the next four, each at a
        # moment of its own. Each backup comes a slot later.
        is_quick = node.board.closed or node.sleeps
        slot_ms = (min(node.probe_ms, _QUICK_START_MS) if is_quick else node.probe_ms) // 10
        start = slot_ms + node.jitter(4 * slot_ms) if self.role_flag else node.jitter(slot_ms)
        self.links = [
            Link(node, name, config["addresses"][name], after(now, start + slot_ms * rank))
            for rank, name in enumerate(names)
        ]
        self.route = Route()
        self.queue: list[tuple[bytes, int]] = []  # It has each message, and when that was queued.
        self._route_changed = after(now, 7 * slot_ms)

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        links, in_use = self.links[: self.planned], self.route.link
        fields["live"] = sum([1 << rank for rank, link in enumerate(links) if link.health != DEAD])
        if in_use:
            fields.update(parent=in_use.address, rssi=in_use.rssi)
            if in_use not in links:
                fields["flags"] |= messages.RESCUED
            if self.route.is_unproven():
                fields["flags"] |= messages.UNPROVEN
        return b"".join(
            [
                messages.LINK.pack(rssi=link.rssi, loss=link.loss // 100)
                for link in links[: messages.MAX_LINKS]
            ]
        )

    def describe(self) -> "dict[str, Any]":
        in_use = self.route.link
        return {
            "head": (in_use and in_use.name) or None,
            "live": [link.name for link in self.links[: self.planned] if link.health != DEAD],
        }

    def tick(self, now: int) -> int:
        node, route, wait = self._node, self.route, NOTHING_DUE_MS
        if node.holding_traffic:
            return _WATCH_ROUTE_MS
        if self.rescue or (route.state != OPEN and route.state != NO_HOST):
            wait = self._watch_route(now)
        self.awaits_answer = False
        for link in self.links:
            left = -since(now, link.due)
            if link.exchange == WAITING:
                if left <= 0 and link.tries >= self._tries_allowed(link):
                    self._give_up(link, now)
                    return self.tick(now)
            else:
                sending = self.queue and link is route.link and route.is_open()
                if sending and link.exchange == IDLE:
                    left = min(left, node.hold_back_ms(link, now))
                if left <= 0:
                    link.begin(self._next_batch() if sending else 0, now)
            if left <= 0:
                left = self._transmit(link, now)
            if link.exchange == WAITING and (link is route.link or node.sleeps):
                self.awaits_answer = True
            wait = min(wait, left)
        return wait

    def receive(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        if frame.kind == wire.BEACON:
            if self.rescue:
                self.rescue.hear_offer(frame, handle, rssi)
            return
        for link in self.links:
            if link.address == frame.source and link.token == frame.token:
                if frame.kind == wire.WELCOME and len(frame.payload) == wire.TOKEN_SIZE:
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
                    for message in self._node.wire.split(frame.payload, False):
                        self._node.on_message(message, now)
                    return
        # Several tries can each be welcomed, and all but the first welcome come late.
        if frame.kind != wire.WELCOME:
            self._node.wire.replayed += 1

    def call_for_rescue(self, now: int) -> "Rescue | None":
        node = self._node
        if not self.rescue and node.config.get("rescue", True) and node.wire.version > 1:
            from iwsn_node.rescue import Rescue

            self.rescue = Rescue(node, self, now)
        return self.rescue

    def end_rescue(self) -> None:
        self.rescue = None
        del self.links[self.planned :]

    def _watch_route(self, now: int) -> int:
        """Look for another way where there is none, or where the host does not answer on it."""
        route, unchanged_ms = self.route, since(now, self._route_changed)
        if unchanged_ms > _LONG_AGO_MS:  # Left alone for six days, it would seem to lie ahead.
            self._route_changed = after(now, -_LONG_AGO_MS)
        if not route.link:
            if unchanged_ms >= _RESCUE_AFTER_MS and not self._node.sleeps:
                self.call_for_rescue(now)
        elif not route.is_open():
            self._route_changed = now
        elif route.is_unproven() and unchanged_ms > _PROOF_MS + self._node.probe_ms // 6:
            self._give_up(route.link, now)
        return min(_WATCH_ROUTE_MS, self.rescue.tick(now)) if self.rescue else _WATCH_ROUTE_MS

    def _next_batch(self) -> int:
        """How many messages go, from the front of the queue."""
        count, room, queue = 0, self._node.wire.room, self.queue
        # Under congestion rerouted messages go first and alone: a short frame seldom collides.
        first = self._node.congested and [each for each in queue if messages.is_rerouted(each[0])]
        if first:
            queue[:] = first + [each for each in queue if each not in first]
        for message, _ in first or queue:
            room -= len(message)
            if room < 0:
                break
            count += 1
        return count

    def _tries_allowed(self, link: Link) -> int:
        if link.health == DEAD:
            return _TRIES_WHEN_DEAD
        if link.flags & wire.WRITING:
            return _TRIES_WHILE_WRITING
        node = self._node
        if link is self.route.link and sum([each.health != DEAD for each in self.links]) == 1:
            return _LAST_TRIES if node.congested and not node.sleeps else _PATIENT_TRIES
        # The channel is fullest around a gateway, and all the heads there would give up together.
        if node.congested and not link.hops:
            return _PATIENT_TRIES
        if link.address == self.suspect:
            return 1
        # Under congestion a narrow escape says little about the link.
        is_wary = link.wary and not node.congested
        return _PATIENT_TRIES if is_wary or link.loss > _LOSSY else _TRIES

    def _transmit(self, link: Link, now: int) -> int:
        """Make the next try of an exchange. Returns how long its answer may take."""
        node, in_use, is_repeat = self._node, link is self.route.link, link.tries > 0
        if link.sent == wire.MAX_COUNTER:
            link.start(node.token())
            link.welcomed = False
        if is_repeat and link.health != DEAD:
            node.retries += 1
        kind = wire.UP | self.role_flag | link.role | (0 if link.welcomed else wire.NEW)
        kind |= (wire.USING if in_use else 0) | (wire.SLEEPER if node.sleep_notice else 0)
        # Long frames from senders who cannot hear each other collide at every try, and repeats keep
        # that going. So under congestion a repeat only asks whether the batch came.
        link.only_asks = node.congested and is_repeat and link.carrying > 1
        payload = b""
        if not link.only_asks:
            for message, queued in self.queue[: link.carrying]:
                payload += messages.delayed(message, since(now, queued) + link.round_trip_ms // 2)
        detail = node.sleep_notice or (self._found_dead if in_use else 0)
        frame = node.wire.seal(kind, link, link.batch, detail, payload)
        # A dead head's board may have been replaced, so a repeat looks for it without the handle.
        handle = None if is_repeat and link.health == DEAD else link.handle
        # Behind frames that the radio cannot get rid of, a repeat would only make a jam last.
        if not (node.congested and is_repeat and node.board.radio.is_sending()):
            node.frames.append((link.address, handle, frame))
        link.tries, link.last_try = link.tries + 1, now
        timeout = max(node.reply_ms, 3 * link.round_trip_ms // 2)
        timeout = min(timeout, _LONGEST_TIMEOUTS * node.reply_ms)
        # Only the link in use is in a hurry, and any link of a sensor that is waiting to sleep.
        if not node.sleeps and (link.health == DEAD or not in_use):
            timeout *= 4
        elif link.tries > _TRIES and link.health != DEAD:
            # Losses often come from a full channel, which haste makes fuller.
            timeout *= 2 if link.tries < _PATIENT_TRIES else 4
        timeout += node.jitter(timeout // 6)
        link.due = after(now, timeout)
        if in_use and link.tries == _TRIES - 1:
            self._look_again(link, now)
        return timeout

    def _look_again(self, failing: "Link | None", now: int) -> None:
        """A parent that was dead, or had no route, when it was last asked may do now."""
        for link in self.links:
            if link is not failing and link.health == DEAD and link.exchange != WAITING:
                link.due = after(now, self._node.jitter(_LOOK_AGAIN_MS))

    def _heard(self, link: Link, frame: wire.Frame, now: int) -> None:
        node, in_use = self._node, self.route.link
        was_dead, had_hops = link.health == DEAD, link.hops
        link.flags = frame.flags
        link.hops, link.detours = wire.unpack_route(frame.detail)
        serving = bool(frame.flags & wire.SERVING) and link.hops < MAX_HOPS
        if link is in_use and link.hops != had_hops and not node.on_hops(link, now):
            serving = False
        if self.rescue and link.detours & self.rescue.mark:  # Its route leads through this head.
            serving = False
        if link is in_use or not in_use:
            node.congested = bool(frame.flags & wire.CONGESTED)
        if link.address == self.suspect:
            self.suspect = 0
        # An answer counts even after the link was given up: on a full channel, all come late.
        expected = link.exchange == WAITING or was_dead
        if frame.flags & wire.ANSWER and frame.batch == link.batch and expected:
            if frame.flags & wire.TAKEN:
                del self.queue[: link.carrying]
            if link is in_use and link.carrying:
                self._found_dead = 0
            rank = self.links.index(link) - self.links.index(in_use or link)
            link.answered(frame, serving, rank, now)
        elif not serving and not was_dead:
            link.refused(now)
        elif serving and was_dead and link.exchange != WAITING:
            spread_ms = _SENSORS_RETURN_MS if self.role_flag else _HEADS_RETURN_MS
            link.due = after(now, node.jitter(spread_ms))
        self._choose(was_dead != (link.health == DEAD), now)

    def _give_up(self, link: Link, now: int) -> None:
        was_live = link.health != DEAD
        if link is self.route.link:
            self._found_dead, self.suspect = link.address, 0
        link.unanswered(now)
        self._choose(was_live, now)

    def _choose(self, is_news: bool, now: int) -> None:
        """Bring the route up to date with the links."""
        route = self.route
        old, new = route.link, route.best_of(self.links)
        detours = new.detours if new else 0
        if new and new.role == wire.STRAY and self.rescue:
            detours |= self.rescue.mark
        if is_news or new is not old:
            self._node.news(now)
        if not route.follow(new, detours, not self.role_flag):
            return
        if new is not old:
            self._hand_over(old, new, now)
        if not route.is_open():
            # The sensors still have every reading, and will send them when there is a way.
            self.queue.clear()
            for link in self.links:
                link.carrying = 0
        self._node.on_route(now)

    def _hand_over(self, old: "Link | None", new: "Link | None", now: int) -> None:
        self._route_changed = now
        if old and old.health == DEAD:
            for place, (message, queued) in enumerate(self.queue):
                held_ms = max(0, since(old.started, queued))
                self.queue[place] = self._node.wire.rerouted(message, held_ms), queued
        if not new or not old or old.health != DEAD:
            self._found_dead = 0
        # The next frame to each tells it whether it is in use, which takes or frees a slot there.
        for link in (old, new):
            if link and link.health != DEAD:
                link.hurry(now)
        if not new:
            self._look_again(old, now)

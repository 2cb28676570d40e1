"""A sensor's or a head's links toward the gateway, and the choice among them.

A radio's own acknowledgement comes even from a board whose program has stopped, so only an answer
from the far node counts. Each link has one exchange under way at a time: a batch of messages on
the link in use, or an empty probe on any link that has lain idle.
"""

from iwsn_node import messages, wire
from iwsn_node.link import DEAD, IDLE, STEADY, WAITING, Link
from iwsn_node.node import Node
from iwsn_node.timing import after, packing_ms, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.rescue import Rescue

MAX_HOPS = 250
# Two failures can close a ring of backups. Its hop count then rises with each lap, and a head that
# is off its working link leaves it after so many.
_MOST_RISES = 6
_TRIES = 4
# On a link that loses many frames, and on the last live one, which all behind this node depend on.
_PATIENT_TRIES = 10
# On that last one in a crowded network, where sending all children away would fill the channel.
_LAST_TRIES = 30
_LOSSY = 1500  # in ten thousand
# Erasing a block of flash can take half a second.
_TRIES_WHILE_WRITING = 20
_RESCUE_AFTER_MS = 5000
_PROOF_MS = 8000


class Uplinks:
    current: "Link | None" = None
    open = False
    waiting = False  # for an answer that is due at once
    detours = 0  # a bit for each rescued head on the route, this one included
    # A head on a detour serves nobody until the host has answered it there. Had the detour led
    # through its own children, that could not happen, so no loop forms.
    proven = True
    rescue: "Rescue | None" = None
    nap = 0  # a sleeper's detail for its frames
    _most_hops = _rises = 0  # on the link in use, and how often that record has been broken
    _suspect = 0  # a head that a child has found dead
    _found_dead = 0  # one that this node has, until the next head has been told

    def __init__(self, node: Node, now: int) -> None:
        self._node = node
        config = node.config
        self.role_flag = wire.SENSOR if config["role"] == "sensor" else 0
        names = [config["working"]] + config["redundant"]
        self.planned = len(names)  # A rescue adds one link after these.
        # After a power cut: heads first, each at a moment of its own, and backups last.
        heads_ms = min(node.probe_ms, 3000 if node.board.closed or node.sleeps else 60000) // 10
        start = heads_ms + node.jitter(4 * heads_ms) if self.role_flag else node.jitter(heads_ms)
        self.links = [
            Link(node, name, config["addresses"][name], after(now, start + heads_ms * rank))
            for rank, name in enumerate(names)
        ]
        self.queue: list[tuple[bytes, int]] = []  # messages, and when each was queued
        self.changed = after(now, 7 * heads_ms)  # when the route last did

    def fill_status(self, fields: "dict[str, Any]") -> bytes:
        links, current = self.links[: self.planned], self.current
        fields["live"] = sum((link.health != DEAD) << rank for rank, link in enumerate(links))
        if current:
            fields.update(parent=current.address, rssi=current.rssi)
            fields["flags"] |= 0 if current in links else messages.RESCUED
            fields["flags"] |= 0 if self.proven else messages.UNPROVEN
        return b"".join(
            [
                messages.LINK.pack(rssi=link.rssi, loss=link.loss // 100)
                for link in links[: messages.MAX_LINKS]
            ]
        )

    def describe(self) -> "dict[str, Any]":
        return {
            "head": (self.current and self.current.name) or None,
            "live": [link.name for link in self.links[: self.planned] if link.health != DEAD],
        }

    def suspect(self, address: int) -> None:
        """A child has just given up on this head. If it is ours too, one try settles it."""
        if self.current and self.current.address == address:
            self._suspect = address

    def prove(self, now: int) -> None:
        if not self.proven:
            self.proven = True
            self._node.on_route(now)

    def tick(self, now: int) -> int:
        if self._node.holding_traffic:
            return 1000
        wait = (
            self._watch_route(now) if self.rescue or not self.proven or not self.current else 60000
        )
        self.waiting = False
        for link in self.links:
            left = -since(now, link.due)
            if link.exchange == WAITING:
                if left <= 0 and link.tries >= self._tries_allowed(link):
                    self._give_up(link, now)
                    return self.tick(now)
            else:
                sending = link is self.current and self.open and self.queue
                if sending and link.exchange == IDLE:
                    left = min(left, self._packing_ms(link, now))
                if left <= 0:
                    link.begin(self._next_batch() if sending else 0, now)
            if left <= 0:
                left = self._transmit(link, now)
            if link.exchange == WAITING and (link is self.current or self._node.sleeps):
                self.waiting = True
            wait = min(wait, left)
        return wait

    def receive(self, frame: wire.Frame, handle: "bytes | None", rssi: int, now: int) -> None:
        if frame.kind == wire.BEACON:
            if self.rescue:
                self.rescue.hear_offer(frame, handle, rssi)
            return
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
                    for message in self._node.wire.split(frame.payload, False):
                        self._node.on_message(message, now)
                    return
        # Several tries can each be welcomed, and all but the first welcome come late.
        self._node.wire.replayed += frame.kind != wire.WELCOME

    def call_for_rescue(self, now: int) -> "Rescue | None":
        node = self._node
        if not self.rescue and node.config.get("rescue", True) and node.wire.version > 1:
            from iwsn_node.rescue import Rescue

            self.rescue = Rescue(node, self, now)
        return self.rescue

    def _watch_route(self, now: int) -> int:
        """Look for another way where there is none, or where the host does not answer on it."""
        if not self.current:
            if since(now, self.changed) >= _RESCUE_AFTER_MS and not self._node.sleeps:
                self.changed = after(now, -_RESCUE_AFTER_MS)
                self.call_for_rescue(now)
        elif not self.open:
            self.changed = now
        elif not self.proven and since(now, self.changed) > _PROOF_MS + self._node.probe_ms // 6:
            self._give_up(self.current, now)
        return min(1000, self.rescue.tick(now)) if self.rescue else 1000

    def _packing_ms(self, link: Link, now: int) -> int:
        """For how much longer the queue should wait for more messages."""
        node = self._node
        if self.role_flag or not node.congested:
            return 0
        room = node.wire.room - len(self.queue[-1][0])  # for one more like the last
        for message, _ in self.queue:
            room -= len(message)
            if room < 0 or messages.is_urgent(message):
                return 0
        return packing_ms(node.probe_ms) - since(now, link.started)

    def _next_batch(self) -> int:
        """How many messages go, from the front of the queue."""
        count, room, queue = 0, self._node.wire.room, self.queue
        # In a crowd, rerouted ones go first and alone: a short frame seldom collides.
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
            return 2
        if link.flags & wire.WRITING:
            return _TRIES_WHILE_WRITING
        node = self._node
        if link is self.current and sum([each.health != DEAD for each in self.links]) == 1:
            return _LAST_TRIES if node.congested and not node.sleeps else _PATIENT_TRIES
        # The channel is fullest around a gateway, and all the heads there would give up together.
        if node.congested and not link.hops:
            return _PATIENT_TRIES
        if link.address == self._suspect:
            return 1
        wary = link.wary and not node.congested  # There, a narrow escape says little of the link.
        return _PATIENT_TRIES if wary or link.loss > _LOSSY else _TRIES

    def _transmit(self, link: Link, now: int) -> int:
        node, in_use = self._node, link is self.current
        if link.sent == wire.MAX_COUNTER:
            link.start(node.token())
            link.welcomed = False
        node.retries += link.tries > 0 and link.health != DEAD
        kind = wire.UP | self.role_flag | link.role | (0 if link.welcomed else wire.NEW)
        kind |= (wire.USING if in_use else 0) | (wire.SLEEPER if self.nap else 0)
        # Long frames from senders who cannot hear each other collide at every try, and repeats keep
        # that going. So in a crowd a repeat only asks whether the batch came.
        link.only_asks = node.congested and link.tries > 0 and link.carrying > 1
        payload = b""
        for message, queued in () if link.only_asks else self.queue[: link.carrying]:
            payload += messages.delayed(message, since(now, queued) + link.round_trip_ms // 2)
        detail = self.nap or (self._found_dead if in_use else 0)
        frame = node.wire.seal(kind, link, link.batch, detail, payload)
        # A dead head's board may have been replaced, so look for it without the old handle too.
        handle = None if link.tries and link.health == DEAD else link.handle
        # Behind frames that the radio cannot get rid of, a repeat would only make a jam last.
        if not (node.congested and link.tries and node.board.radio.is_sending()):
            node.frames.append((link.address, handle, frame))
        link.tries, link.last_try = link.tries + 1, now
        least = node.reply_ms
        timeout = min(max(least, 3 * link.round_trip_ms // 2), 32 * least)
        # Only the link in use is in a hurry, and any link of a sensor that is waiting to sleep.
        if not (in_use or node.sleeps) or link.health == DEAD:
            timeout *= 1 if node.sleeps else 4
        elif link.tries > _TRIES:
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
                link.due = after(now, self._node.jitter(50))

    def _heard(self, link: Link, frame: wire.Frame, now: int) -> None:
        was_dead, had_hops = link.health == DEAD, link.hops
        link.flags = frame.flags
        link.hops, link.detours = frame.detail & 0xFF, frame.detail >> 8
        serving = bool(frame.flags & wire.SERVING) and link.hops < MAX_HOPS
        if link is self.current and link.hops != had_hops and not self.role_flag:
            if link.hops > self._most_hops:
                self._most_hops, self._rises = link.hops, self._rises + 1
            serving = serving and (self._rises < _MOST_RISES or link.role == wire.PLANNED)
            self._node.on_hops(now)
        if self.rescue and link.detours & self.rescue.mark:  # Its route leads through this head.
            serving = False
        if link is self.current or not self.current:
            self._node.congested = bool(frame.flags & wire.CONGESTED)
        if link.address == self._suspect:
            self._suspect = 0
        # An answer counts even after the link was given up: on a full channel, all come late.
        expected = link.exchange == WAITING or was_dead
        if frame.flags & wire.ANSWER and frame.batch == link.batch and expected:
            if frame.flags & wire.TAKEN:
                del self.queue[: link.carrying]
            if link is self.current and link.carrying:
                self._found_dead = 0
            rank = self.links.index(link) - self.links.index(self.current or link)
            link.answered(frame, serving, rank, now)
        elif not serving and not was_dead:
            link.refused(now)
        elif serving and was_dead and link.exchange != WAITING:
            link.due = after(now, self._node.jitter(1000 if self.role_flag else 200))
        self._choose(was_dead != (link.health == DEAD), now)

    def _give_up(self, link: Link, now: int) -> None:
        was_live = link.health != DEAD
        if link is self.current:
            self._found_dead, self._suspect = link.address, 0
        link.unanswered(now)
        self._choose(was_live, now)

    def _choose(self, changed: bool, now: int) -> None:
        old = new = self.current
        stays = old is not None and old.health != DEAD
        if not (old and stays and old.carrying):
            new = None
            for link in self.links:
                if link.health != DEAD and (link is old or not stays or link.health == STEADY):
                    new = link
                    break
        is_open = bool(new and new.flags & wire.OPEN)
        detours = new.detours if new else 0
        if new and new.role == wire.STRAY and self.rescue:
            detours |= self.rescue.mark
        if changed or new is not old:
            self._node.news(now)
        if new is old and is_open == self.open and detours == self.detours:
            return
        self.current, self.open, self.detours = new, is_open, detours
        if new is not old:
            self._hand_over(old, new, now)
        if not is_open:
            # The sensors still have every reading, and will send them when there is a way.
            self.queue.clear()
            for link in self.links:
                link.carrying = 0
        self._node.on_route(now)

    def _hand_over(self, old: "Link | None", new: "Link | None", now: int) -> None:
        self.changed, self._rises, self._most_hops = now, 0, new.hops if new else 0
        self.proven = not self.detours or bool(self.role_flag)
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

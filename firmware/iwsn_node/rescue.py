"""A node with no live planned parent calls for any head or gateway that has a route.

It joins the best that answers, by one more link after its planned ones. Those are still probed and
still come first, so it goes back when one returns.
"""

from iwsn_node import wire
from iwsn_node.link import DEAD, WAITING, Link
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.node import Node
    from iwsn_node.uplinks import Uplinks

_LOOK_MS = 1000
_OFFERS_MS = 300
_FIRST_PAUSE_MS = 1000
# A signal above this is as good as any, and a hop more is worth so many dB.
_STRONG_DBM = -70
_DB_PER_HOP = 2
# The rescuer that was joined last is marked down by so many, so that another gets the next chance.
_SHUNNED_DB = 100


class Rescue:
    def __init__(self, node: "Node", uplinks: "Uplinks", now: int) -> None:
        self._node = node
        self._uplinks = uplinks
        self.mark = 0  # This bit stands for this head in the routes that lead through it.
        self.calling = False
        self.due = after(now, 0 if node.sleeps else node.jitter(_FIRST_PAUSE_MS))
        self._pause_ms = _FIRST_PAUSE_MS
        self._token = b""
        self._best: tuple[int, wire.Frame, bytes | None] | None = None
        self._shunned = 0

    def tick(self, now: int) -> int:
        uplinks = self._uplinks
        current, stray = uplinks.route.link, uplinks.links[uplinks.planned :]
        if since(now, self.due) > 0:
            self.due = now  # Left alone for six days, it would seem to lie ahead.
        if stray and (stray[0] is current or stray[0].exchange == WAITING):
            return _LOOK_MS
        if stray and stray[0].health != DEAD and since(now, stray[0].due) >= 0:
            return 0  # It has yet to hear that its slot is free.
        if current:
            uplinks.end_rescue()
            return _LOOK_MS
        del uplinks.links[uplinks.planned :]
        if since(now, self.due) >= 0:
            if self.calling:
                self._join(now)
                return 0
            self._call(now)
        return -since(now, self.due)

    def hear_offer(self, frame: wire.Frame, handle: "bytes | None", rssi: int) -> None:
        planned = any(link.address == frame.source for link in self._uplinks.links)
        if self.calling and frame.token == self._token and not planned:
            hops, _ = wire.unpack_route(frame.detail)
            score = min(rssi, _STRONG_DBM) - _DB_PER_HOP * hops
            if frame.source == self._shunned:
                score -= _SHUNNED_DB
            if not self._best or score > self._best[0]:
                self._best = score, frame, handle

    def add_link(self, address: int, now: int) -> Link:
        link = Link(self._node, "", address, now)
        self._uplinks.links.append(link)
        return link

    def _call(self, now: int) -> None:
        node = self._node
        self.calling, self._token, self._best = True, node.token(), None
        self.due = after(now, _OFFERS_MS + 2 * node.reply_ms)
        kind = wire.BEACON | wire.CALL | self._uplinks.role_flag
        frame = node.wire.seal(kind, wire.End(wire.EVERYONE, self._token), 0, 0, b"")
        node.frames.append((wire.EVERYONE, None, frame))

    def _join(self, now: int) -> None:
        node = self._node
        self.calling = False
        self.due = after(now, self._pause_ms + node.jitter(self._pause_ms))
        self._pause_ms = min(2 * self._pause_ms, node.probe_ms // 2)
        if not self._best:
            return
        _, offer, handle = self._best
        _, detours = wire.unpack_route(offer.detail)
        free = [1 << bit for bit in range(8) if not detours & 1 << bit]
        if free:
            self.mark = 0 if self._uplinks.role_flag else free[node.jitter(len(free))]
            self._shunned = offer.source
            link = self.add_link(offer.source, now)
            link.handle = handle
            link.begin(0, now)

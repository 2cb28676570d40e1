"""One link toward a parent: its states, what moves it between them, and when it is next used."""

from iwsn_node import timing, wire
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.node import Node

# A link's health.
DEAD = 0  # It is unheard, or its far end has no route or no room.
RISING = 1  # It is good enough to fail over to.
STEADY = 2  # It is good enough to leave a live link for.

# Its exchange. `begin` leads to WAITING, and each of the outcomes leads out of it.
IDLE = 0
WAITING = 1
RESTING = 2  # The far end was too busy to take the batch.

# A link is steady after so many answers in a row, which are asked for so far apart.
_STEADY_ANSWERS = 4
_STEADY_GAP_MS = 500
# A link that has needed a third try gets more tries in so many exchanges after that.
_WARY_EXCHANGES = 3
# A link's loss is an average over about so many tries, in parts of this whole.
_LOSS_MEMORY = 32
_ALL_LOST = 10_000
# An exchange that gets no answer counts as so many lost tries: one outage makes no weak link.
_LOSSES_PER_OUTAGE = 2
_FIRST_BACK_OFF_MS = 250
_GENTLE_BACK_OFF_MS = 500
_LONGEST_REST_MS = 1000
# An answer that seems to take longer has waited for this node, as during a slow read(). Half a
# round trip is added to the age of each later message, which would misdate those.
_LONGEST_ROUND_TRIP_MS = 2000


class Link(wire.End):
    KEPT = (
        "token:4s sent:H seen:H health:B welcomed:B flags:B hops:B detours:B rssi:b loss:H "
        "round_trip_ms:i wary:B batch:B due:i"
    )

    only_asks = False  # The last try left the batch's messages out.

    def __init__(self, node: "Node", name: str, address: int, due: int) -> None:
        super().__init__(address, node.token())
        self._node = node
        self.name = name  # It is empty for a parent that is not in the plan.
        self.health = DEAD
        self.exchange = IDLE
        self.welcomed = False  # The far end has issued this token.
        if not name:
            self.role = wire.STRAY
        else:
            self.role = wire.PLANNED if name == node.config["working"] else 0
        # These four are as the far end's last frame had them.
        self.flags = self.hops = self.detours = self.rssi = 0
        self.loss = 0
        self.round_trip_ms = 0
        self.wary = 0  # So many more exchanges get extra tries.
        self.due = due  # The next try or the next probe goes then.
        self._answers = 0  # So many have come in a row.
        self._back_off_ms = _FIRST_BACK_OFF_MS
        # These describe the exchange under way, which is carrying so many messages.
        self.tries = 0
        self.batch = 0
        self.carrying = 0
        self.started = self.last_try = due

    def begin(self, carrying: int, now: int) -> None:
        self.exchange = WAITING
        self.batch = self.batch + 1 & 0xFF
        self.tries = 0
        self.carrying = carrying
        self.started = now

    def answered(self, frame: wire.Frame, serving: bool, rank: int, now: int) -> None:
        """`rank` is 0 for the link in use, and less for one that the node would rather use."""
        node = self._node
        self._measure(frame, now)
        if not serving:
            self.refused(now)
            return
        self._answers = min(self._answers + 1, _STEADY_ANSWERS)
        # A sleeper cannot stay up to see whether a head stays.
        if self._answers == _STEADY_ANSWERS or node.sleeps:
            self.health = STEADY
        elif self.health == DEAD:
            self.health = RISING
        too_busy = self.carrying and not frame.flags & wire.TAKEN and not self.only_asks
        self.exchange = RESTING if too_busy else IDLE
        self.tries = self.carrying = 0
        if too_busy:
            least_ms = node.rest_ms(self.round_trip_ms) if node.congested else 0
            self._back_off_ms = max(least_ms, min(self._back_off_ms, _LONGEST_REST_MS))
            self._back_off(now)
            return
        self._back_off_ms = _FIRST_BACK_OFF_MS
        if rank < 0:
            self.due = after(now, _STEADY_GAP_MS)
            return
        idle_ms = node.probe_ms
        if rank > 0 and self.flags & wire.CONGESTED:
            idle_ms = timing.backup_probe_ms(idle_ms)
        self.due = after(now, idle_ms - node.jitter(idle_ms // 8))

    def unanswered(self, now: int) -> None:
        self._count_losses(_LOSSES_PER_OUTAGE)
        self._lose(now)

    def refused(self, now: int) -> None:
        """The far end is alive, and will say so itself when it has a route."""
        self._back_off_ms = max(self._back_off_ms, self._node.probe_ms // 2)
        self._lose(now)

    def hurry(self, due: int) -> None:
        """Drop any exchange under way, and begin another then."""
        self.exchange = IDLE
        self.tries = self.carrying = 0
        self.due = due

    def _measure(self, answer: wire.Frame, now: int) -> None:
        """Take an answer into the link's round trip and its loss."""
        node = self._node
        needless_tries = self.sent - answer.echo & 0xFF  # They left before this answer came.
        took = since(now, self.started if needless_tries else self.last_try)
        took = min(took, _LONGEST_ROUND_TRIP_MS)
        usual = self.round_trip_ms or took
        # One jam must not slow the next failover. A second one counts in full, because longer
        # waits are what brings a full channel back.
        if node.congested and not self.wary and 3 * usual <= 2 * node.reply_ms:
            took = min(took, 2 * usual)
        self.round_trip_ms = (3 * usual + took + 2) // 4
        lost = self.tries - 1 - needless_tries
        self._count_losses(lost)
        if self.tries > 2 and self.health != DEAD:
            self.wary = _WARY_EXCHANGES
        elif self.wary:
            self.wary -= 1
        if lost <= 0 or not node.congested:
            self.loss -= self.loss // _LOSS_MEMORY

    def _count_losses(self, count: int) -> None:
        if self.health == DEAD:
            return
        # Under congestion only first tries count: a jam takes several in a row, a weak link not.
        for _ in range(min(count, 1) if self._node.congested else count):
            self.loss += (_ALL_LOST - self.loss) // _LOSS_MEMORY

    def _lose(self, now: int) -> None:
        self.health = DEAD
        self.exchange = IDLE
        self._answers = self.tries = self.carrying = 0
        self._back_off(now)

    def _back_off(self, now: int) -> None:
        node, pause = self._node, self._back_off_ms
        if node.sleeps and self.health == DEAD:
            pause = node.status_ms // 2
        self.due = after(now, pause // 2 + node.jitter(pause))
        # The pause doubles at first, to get out of a storm. Then it grows gently, so that a head's
        # return is seen soon.
        step = min(pause, max(_GENTLE_BACK_OFF_MS, pause // 4))
        self._back_off_ms = min(pause + step, node.probe_ms // 2)

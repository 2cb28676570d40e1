"""One link toward a parent: its states, what moves it between them, and when it is next used."""

from iwsn_node import wire
from iwsn_node.node import Node
from iwsn_node.timing import after, since

# A link's health.
DEAD = 0  # unheard, or its far end has no route or no room
RISING = 1  # good enough to fail over to
STEADY = 2  # good enough to leave a live link for

# What can happen to it.
_SERVED = 0  # an answer that offers service
_PROVED = 1  # the last of several such in a row
_LOST = 2  # a refusal, or no answer to any try

# The next health, by the present one and then by what happened.
_HEALTH_AFTER = (
    (RISING, STEADY, DEAD),
    (RISING, STEADY, DEAD),
    (STEADY, STEADY, DEAD),
)

# Its exchange. `begin` leads to WAITING, and each of its outcomes leads out of it.
IDLE = 0
WAITING = 1
RESTING = 2  # the far end was too busy to take the batch

_STEADY_ANSWERS = 4
_STEADY_GAP_MS = 500
_CROWDED_PROBES_SKIPPED = 4
_LONGEST_IDLE_MS = 120_000
_WARY_EXCHANGES = 3
_LOSS_MEMORY = 32
_FIRST_BACK_OFF_MS = 250
_LONGEST_REST_MS = 1000


class Link(wire.End):
    only_asks = False  # the last try left the batch's messages out

    def __init__(self, node: Node, name: str, address: int, due: int) -> None:
        super().__init__(address, node.token())
        self._node = node
        self.name = name  # empty for a parent that is not in the plan
        self.health = DEAD
        self.exchange = IDLE
        self.welcomed = False  # the far end has issued this token
        self.role = wire.PLANNED if name == node.config["working"] else 0  # or STRAY
        # Of its last frame.
        self.flags = self.hops = self.detours = self.rssi = 0
        self.loss = 0  # of recent tries, in ten thousand
        self.round_trip_ms = 0
        self.wary = 0  # exchanges until a narrow escape is forgotten
        self.due = due  # of the next try, or the next probe
        self._answers = 0  # in a row
        self._back_off_ms = _FIRST_BACK_OFF_MS
        # Of the exchange under way.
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
        overtaken = self.sent - frame.echo & 0xFF  # by so many later tries, which were not needed
        took = since(now, self.started if overtaken else self.last_try)
        usual = self.round_trip_ms or took
        # One jam must not slow the next failover. A second must count in full: longer waits are
        # what brings a full channel back.
        if self._node.congested and not self.wary and 3 * usual <= 2 * self._node.reply_ms:
            took = min(took, 2 * usual)
        self.round_trip_ms = (3 * usual + took + 2) // 4
        lost = self.tries - 1 - overtaken
        self._count_losses(lost)
        self.wary = _WARY_EXCHANGES if self.tries > 2 and self.health else max(0, self.wary - 1)
        if not (lost > 0 and self._node.congested):
            self.loss -= self.loss // _LOSS_MEMORY
        if not serving:
            self.refused(now)
            return
        self._answers += self._answers < _STEADY_ANSWERS
        # A sleeper cannot stay up to see whether a head stays.
        self._move(_PROVED if self._answers == _STEADY_ANSWERS or self._node.sleeps else _SERVED)
        refused = self.carrying and not frame.flags & wire.TAKEN and not self.only_asks
        self.exchange = RESTING if refused else IDLE
        self.tries = self.carrying = 0
        if refused:
            least = self._node.rest_ms(self.round_trip_ms) if self._node.congested else 0
            self._back_off_ms = max(least, min(self._back_off_ms, _LONGEST_REST_MS))
            self._back_off(now)
            return
        self._back_off_ms = _FIRST_BACK_OFF_MS
        idle_ms = self._node.probe_ms
        if self.flags & wire.CONGESTED and rank > 0:
            idle_ms = max(idle_ms, min(_CROWDED_PROBES_SKIPPED * idle_ms, _LONGEST_IDLE_MS))
        self.due = after(
            now, _STEADY_GAP_MS if rank < 0 else idle_ms - self._node.jitter(idle_ms // 8)
        )

    def unanswered(self, now: int) -> None:
        self._count_losses(2)  # Not every try: one outage is no weak link.
        self._lose(now)

    def refused(self, now: int) -> None:
        """The far end is alive, and will say so itself when it has a route."""
        self._back_off_ms = max(self._back_off_ms, self._node.probe_ms // 2)
        self._lose(now)

    def _lose(self, now: int) -> None:
        self._move(_LOST)
        self.exchange = IDLE
        self._answers = self.tries = self.carrying = 0
        self._back_off(now)

    def hurry(self, now: int) -> None:
        """Drop any exchange under way, and begin another at once."""
        self.exchange = IDLE
        self.tries = self.carrying = 0
        self.due = now

    def _count_losses(self, count: int) -> None:
        # In a crowd only first tries count. A jam takes several in a row, and a weak link does not.
        count = min(count, 1) if self._node.congested else count
        for _ in range(count if self.health != DEAD else 0):
            self.loss += (10_000 - self.loss) // _LOSS_MEMORY

    def _move(self, event: int) -> None:
        self.health = _HEALTH_AFTER[self.health][event]

    def _back_off(self, now: int) -> None:
        pause = self._back_off_ms
        if self._node.sleeps and self.health == DEAD:
            pause = self._node.status_ms // 2
        self.due = after(now, pause // 2 + self._node.jitter(pause))
        # Doubling at first, to get out of a storm; then gently, so that a head's return is seen
        # soon.
        step = min(pause, max(500, pause // 4))
        self._back_off_ms = min(pause + step, self._node.probe_ms // 2)

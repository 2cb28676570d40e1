"""Which node is dead, when many fall silent. All times here are on a monotonic clock.

A node comes under doubt when a child gives up on it, when it is overdue, or when a node behind it
is in doubt. The host then pings it. It is found dead only if it stays silent while its parent is
heard, which shows that the way to it is open. So of all the nodes that one death silences, only
the dead one is blamed.
"""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field

from iwsn.events import AnyReading, Status
from iwsn.monitor.alarms import wording
from iwsn.monitor.alarms.book import AlarmBook
from iwsn.monitor.alarms.kinds import OUT_KINDS, Kind, Priority
from iwsn.monitor.alarms.routes import Routes
from iwsn.monitor.view import View
from iwsn.site.rhythm import rhythm_of
from iwsn_node.timing import HOST_TIMEOUT_MS

# Sends a node a request that it answers at once. False if there is no way to.
Ping = Callable[[str], bool]

# A gateway answers the host every second. This leaves it time to restart.
GATEWAY_SILENCE_S = 10.0
# After so long a break on a gateway's line, its whole network has to find the host again.
BREAK_S = HOST_TIMEOUT_MS / 1000
# A doubt lasts for a sending interval and this long, up to a limit. A child takes up to another
# interval to notice the death, so a dead head is named within two of them and 5 s.
_DOUBT_S, _LONGEST_DOUBT_S = 2.0, 12.0
_PINGS_PER_DOUBT = 5
# One or two may be lost in a failover.
_FEWEST_PINGS = 3
# In one look, so that doubts about a jammed network do not add to the jam.
_MOST_PINGS = 8
# A sleeper's clock may be slow, and it cannot be pinged.
_SLEEPER_ALLOWANCE = 1.1


@dataclass
class _Doubt:
    """The evidence so far on a node that may be dead."""

    since: float
    # The children that have given up on the node.
    deserters: set[str] = field(default_factory=set)
    pings: int = 0
    pinged: float = -math.inf
    answers_pings: bool = True


class Liveness:
    """Starts and ends the alarms `dead` and `deaf`."""

    def __init__(self, view: View, book: AlarmBook, ping: Ping, now: float) -> None:
        self._view, self._book, self._ping = view, book, ping
        self.heard: dict[str, float] = {}
        # Ports that have gone, by the gateway that was on each.
        self.lost_ports: dict[str, str] = {}
        self._returned: dict[str, float] = {}
        self._boots: dict[str, int] = {}
        # What each node last said of its parents.
        self._using: dict[str, str] = {}
        self._live: dict[str, set[str]] = {}
        self._delay_s: dict[str, float] = {}
        self._excused: dict[str, float] = {}  # until when
        self._ignored: set[str] = set()
        self.follow(now)

    def follow(self, now: float) -> None:
        """Go on with the view's plan."""
        self._plan = plan = self._view.plan
        self.routes = Routes(plan)
        for node, state in self._view.nodes.items():
            if state.head in plan.roles:
                self.routes.name_parent(node, state.head, now)
        self._fastest_s = min(self._view.rhythm(node).send_s for node in plan.roles)
        self._probe_s = rhythm_of(plan.site).probe_s
        self._count_who_is_out(now)
        self.start_again(now)

    def start_again(self, now: float) -> None:
        """The host has not been listening, so the silence until now says nothing of any node."""
        self._started = self._due = now
        self._doubts: dict[str, _Doubt] = {}

    def ignore(self, nodes: Iterable[str], now: float) -> None:
        """Expect nothing of these nodes until they are heard, nor of any that depend on them."""
        ignored = {node for node in nodes if node not in self.heard}
        for node in self._ignored - ignored:
            self._returned[node] = now
        self._ignored = ignored
        self._count_who_is_out(now)

    def excuse(self, nodes: Iterable[str], seconds: float, now: float) -> None:
        """Expect nothing of these nodes for so long, in place of any time given before."""
        self._excused |= dict.fromkeys(nodes, now + seconds)
        self._count_who_is_out(now)

    def is_excused(self, node: str) -> bool:
        return node in self._excused

    def can_serve(self, parent: str) -> bool:
        """Whether nothing is known that would keep it from serving its children."""
        has_way = self._plan.roles[parent] == "gateway" or self.routes.parent(parent)
        return bool(has_way) and parent not in self._out

    def is_heard_since(self, node: str, moment: float) -> bool:
        return self.heard.get(node, -math.inf) > moment and node not in self._doubts

    def disturbed(self, node: str) -> float:
        """When the node, or its way to the host, last came back or changed."""
        way = (node, *self.routes.chain(node))
        changes = (self._returned, self.routes.shifted)
        return max(self._started, *(when.get(step, -math.inf) for when in changes for step in way))

    def hear(self, event: AnyReading | Status, now: float) -> None:
        node, delay_s = event.node, event.delay_ms / 1000
        if node not in self._plan.roles:
            return
        self.hear_from(node, now, delay_s)
        if event.head in self._plan.roles:
            self.hear_from(event.head, now, delay_s)
            if self._book.stands(event.head, Kind.DEAF):
                self._end(event.head, Kind.DEAF, now)
            if event is self._view.nodes[node].latest:
                self._note_parent(node, event.head, now)
        if isinstance(event, Status):
            if self._boots.setdefault(node, event.boot) != event.boot:
                self._boots[node], self._returned[node] = event.boot, now
            live = set(event.live or ())
            for parent in self._live.get(node, set()) - live:
                self._desert(parent, node, now)
            self._live[node] = live

    def hear_from(self, node: str, now: float, delay_s: float = 0.0) -> None:
        """The node was alive `delay_s` ago."""
        last = self.heard.get(node)
        self.heard[node], self._delay_s[node] = now, delay_s
        is_gateway = self._plan.roles.get(node) == "gateway"
        if last is None or (is_gateway and now - last > BREAK_S):
            self._returned[node] = now
        if last is None:
            self._due = now  # Less time is allowed between messages than for the first.
        if (doubt := self._doubts.get(node)) and now - delay_s >= doubt.since:
            del self._doubts[node]
            if doubt.pings > _FEWEST_PINGS:
                self._returned[node] = now
        if node in self._out:
            if node in self._ignored:
                self.ignore(self._ignored, now)
            self._end(node, Kind.DEAD, now)

    def look(self, now: float) -> None:
        """Ping those in doubt, and pass judgement. It costs little while all is well."""
        for node in [node for node, until in self._excused.items() if until <= now]:
            del self._excused[node]
            self._returned[node] = now
            self._count_who_is_out(now)
        for gateway in self._plan.site.gateways:
            if gateway.id not in self._out:
                self._look_at_gateway(gateway.id, now)
        self.routes.refresh()
        if now >= self._due:
            self._doubt_the_overdue(now)
        if self._doubts:
            self._spread_doubts(now)
            self._send_pings(now)
            for node in list(self._doubts):
                if self._is_dead(node, now):
                    self._blame(node, now)
                    self.routes.refresh()

    def _note_parent(self, node: str, parent: str, now: float) -> None:
        left, choices = self._using.get(node), self._plan.choices.get(node, ())
        self._using[node] = parent
        if left in choices and parent not in choices[: choices.index(left) + 1]:
            self._desert(left, node, now)
        self.routes.name_parent(node, parent, now)

    def _desert(self, parent: str, child: str, now: float) -> None:
        if doubt := self._doubt(parent, now):
            doubt.deserters.add(child)

    def _doubt(self, node: str, now: float) -> _Doubt | None:
        """None for a gateway, and for a node whose silence is explained already."""
        if node in self._out or not self.routes.parent(node):
            return None
        return self._doubts.setdefault(node, _Doubt(now))

    def _look_at_gateway(self, gateway: str, now: float) -> None:
        expected_from = max(self._started, self._returned.get(gateway, -math.inf))
        silent_s = now - max(self.heard.get(gateway, -math.inf), expected_from)
        if silent_s >= GATEWAY_SILENCE_S:
            self._start(gateway, Kind.DEAD, now)

    def _doubt_the_overdue(self, now: float) -> None:
        self._due = math.inf
        for node in self._plan.choices:
            patience_s = self._patience_s(node)
            due = self.heard.get(node, self._started) + patience_s
            if due <= now:
                due = max(due, self._settled(node))
            if due <= now:
                self._doubt(node, now)
                due = now + patience_s
            self._due = min(self._due, due)

    def _spread_doubts(self, now: float) -> None:
        """Ask after those whose answers would show where the silence begins."""
        for node, doubt in list(self._doubts.items()):
            if node in self._out or not (chain := self.routes.chain(node)):
                del self._doubts[node]
                continue
            witness_time = self._witness_time(node, doubt)
            wanted_since = witness_time if now >= witness_time else doubt.since
            unheard = [step for step in chain if self.heard.get(step, -math.inf) < wanted_since]
            for witness in (*unheard, *self._silent_neighbours(node, doubt)):
                if witness not in self._doubts and (its_doubt := self._doubt(witness, now)):
                    its_doubt.pinged = now  # Its usual traffic may yet save the ping.

    def _send_pings(self, now: float) -> None:
        """Heads go first, since their silence would explain the sensors'. Each has its turn."""
        due = [
            node
            for node, doubt in self._doubts.items()
            if now - doubt.pinged >= self._doubt_s(node) / _PINGS_PER_DOUBT
        ]
        due.sort(key=lambda node: (self._plan.roles[node] == "sensor", self._doubts[node].pinged))
        room = _MOST_PINGS
        for node in due:
            doubt = self._doubts[node]
            doubt.answers_pings = not self._view.rhythm(node).sleep and self._ping(node)
            doubt.pinged = now
            doubt.pings += doubt.answers_pings
            room -= doubt.answers_pings
            if not room:
                return

    def _is_dead(self, node: str, now: float) -> bool:
        doubt, parent = self._doubts[node], self.routes.parent(node)
        if not parent or now < max(doubt.since + self._doubt_s(node), self._settled(node)):
            return False
        if self.heard.get(parent, -math.inf) < self._witness_time(node, doubt):
            return False
        if doubt.answers_pings:
            return doubt.pings >= _FEWEST_PINGS
        # One child alone may only have a bad link.
        silent_s = now - self.heard.get(node, -math.inf)
        return len(doubt.deserters) > 1 or silent_s > self._patience_s(node)

    def _blame(self, node: str, now: float) -> None:
        """If all the heads around a gateway fall silent together, it is likelier the gateway."""
        if self._silent_neighbours(node, self._doubts[node]):
            self._start(self.routes.chain(node)[0], Kind.DEAF, now)
        else:
            self._start(node, Kind.DEAD, now)

    def _silent_neighbours(self, node: str, doubt: _Doubt) -> list[str]:
        """The other heads of the node's gateway, if it is next to one and none has been heard."""
        parent = self.routes.parent(node)
        if not parent or self._plan.roles[parent] != "gateway":
            return []
        others = [h for h in self.routes.children(parent) if h != node and h not in self._out]
        is_any_heard = any(self.heard.get(head, -math.inf) >= doubt.since for head in others)
        return [] if is_any_heard else others

    def _witness_time(self, node: str, doubt: _Doubt) -> float:
        """A parent that is heard after this shows that some of the pings had an open way."""
        return doubt.since + self._doubt_s(node) / 2

    def _doubt_s(self, node: str) -> float:
        return min(_DOUBT_S + self._fastest_s, _LONGEST_DOUBT_S) + 2 * self._delay_s.get(node, 0)

    def _patience_s(self, node: str) -> float:
        allowance = _SLEEPER_ALLOWANCE if self._view.rhythm(node).sleep else 1
        return allowance * self._view.patience_s(node)

    def _settled(self, node: str) -> float:
        """A node that is unheard since its way changed has until then to find the new one."""
        disturbed = self.disturbed(node)
        if self.heard.get(node, -math.inf) >= disturbed:
            return disturbed
        searching_s = 2 * self._probe_s + self._view.rhythm(node).backed_off_s
        return disturbed + searching_s + self._patience_s(node)

    def _start(self, node: str, kind: Kind, now: float) -> None:
        plan = self._plan
        cut_off = [other for other in self.routes.cut_off_by(node) if other not in self._out]
        explained = {*cut_off, *(child for child, its in plan.choices.items() if node in its)}
        stranded = _sensors_among(cut_off, plan.roles)
        if kind is Kind.DEAF:
            message, advice = wording.deaf(node, stranded)
        else:
            refused, port = self._view.nodes[node].refused, self.lost_ports.get(node)
            message, advice = wording.dead(plan, node, stranded, refused=refused, port=port)
        details = {"priority": Priority.HIGH.value} if stranded else {}
        affected = [other for other in plan.roles if other in explained]
        self._book.start(
            node, kind, message, advice=advice, affected=affected, cut_off=cut_off, **details
        )
        self._count_who_is_out(now)

    def _end(self, node: str, kind: Kind, now: float) -> None:
        if self._book.stands(node, kind):
            self._book.end((node, kind, ""), wording.back(self._plan, node))
            self._returned[node] = now
            self._count_who_is_out(now)

    def _count_who_is_out(self, now: float) -> None:
        blamed = {alarm.node for alarm in self._book.of_kind(*OUT_KINDS)}
        self._out = blamed | self._ignored | self._excused.keys()
        self.routes.set_out(self._out, now)
        self._due = now


def _sensors_among(nodes: Collection[str], roles: dict[str, str]) -> list[str]:
    return [node for node in nodes if roles[node] == "sensor"]

"""What the events so far say of the network, and how that differs from the plan."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from iwsn.events import (
    Alarm,
    AlarmKey,
    AnyReading,
    ClockState,
    Current,
    Drift,
    Event,
    Gap,
    NewPlan,
    OutputState,
    Reading,
    Refused,
    Status,
    StoreState,
    sent_at,
)
from iwsn.monitor.alarms.kinds import OUT_KINDS
from iwsn.monitor.backups import Uplinks, has_live_backup
from iwsn.monitor.flags import OFF_ROUTE, Flag, flag_of_refusal
from iwsn.monitor.weak_links import WeakLinks
from iwsn.plan.model import Plan
from iwsn.protocol.records import SEQ_MODULUS
from iwsn.site.rhythm import Rhythm, rhythm_of
from iwsn.text import counted

# Two times that differ by less than this may be in either order.
_SAME_TIME_S = 2.0
# A message that is due gets this long to arrive.
TRAVEL_S = 2


@dataclass
class NodeState:
    """A node's last status, its newest reading, and whichever of the two it sent later."""

    status: Status | None = None
    reading: Reading | Current | None = None
    latest: Reading | Current | Status | None = None
    heard: float | None = None
    lost: int = 0
    refused: Flag | None = None  # why its messages are refused, since it was last heard
    flags: list[Flag] = field(default_factory=list)  # as last reported

    @property
    def head(self) -> str | None:
        return self.latest.head if self.latest else None

    @property
    def queued(self) -> int:
        return self.latest.queued if self.latest else 0

    def shift(self, step: float) -> None:
        if self.heard is not None:
            self.heard += step
        if reading := self.reading:
            time, received = reading.time + step, reading.received + step
            self.reading = replace(reading, time=time, received=received)
        if self.status:
            self.status = replace(self.status, received=self.status.received + step)
        if self.latest:
            self.latest = replace(self.latest, received=self.latest.received + step)


def is_newer(reading: AnyReading, than: AnyReading) -> bool:
    """By time: a boot that ended unheard gets its number late, so numbers do not order boots.

    Nor is a lower seq always an older reading: a store that is new, or cannot be read, numbers the
    boots and unwraps the seqs afresh.
    """
    if reading.boot == than.boot:
        # A glimpse may come before the older readings that show how often its seq has wrapped.
        follows = (reading.seq - than.seq) % SEQ_MODULUS < SEQ_MODULUS // 2
        return follows or reading.time > than.time + _SAME_TIME_S
    return reading.time >= than.time


class View:
    """The latest state of every node, kept up by `update` and judged against the plan.

    Each of the `watchers` is called with every event, once the view has taken it in.
    """

    def __init__(self, plan: Plan, now: float, *, confirming: bool = True) -> None:
        self.nodes: dict[str, NodeState] = {}
        self.readings = 0
        self.store_fault: str | None = None
        self.clock_doubt: str | None = None
        self.plan_fault: str | None = None
        self.output_faults: dict[str, str] = {}
        # Those that stand.
        self.alarms: dict[AlarmKey, Alarm] = {}
        self.watchers: list[Callable[[Event], None]] = []
        self._confirming = confirming
        self.follow(plan, now)

    def follow(self, plan: Plan, now: float) -> None:
        """Judge by this plan from now on. A node that has left it comes back if it is heard."""
        self.plan, self.started = plan, now
        self.nodes = {node: self.nodes.get(node) or NodeState() for node in plan.roles}
        self._rhythms = {sensor.id: rhythm_of(plan.site, sensor.id) for sensor in plan.site.sensors}
        self._usual = rhythm_of(plan.site)
        self._weak = WeakLinks(plan)

    def rhythm(self, node: str) -> Rhythm:
        return self._rhythms.get(node, self._usual)

    def quiet_s(self, node: str) -> float:
        """The longest that a working node goes without a new reading or a status."""
        if node in self._rhythms and self._confirming and not self.store_fault:
            return self._rhythms[node].quiet_s
        return self.rhythm(node).status_s

    def update(self, event: Event) -> None:
        if isinstance(event, StoreState):
            self.store_fault = event.error
        elif isinstance(event, ClockState):
            self.clock_doubt = event.error
            self._shift(event.step)
        elif isinstance(event, OutputState) and event.error:
            self.output_faults[event.output] = event.error
        elif isinstance(event, OutputState):
            self.output_faults.pop(event.output, None)
        elif isinstance(event, NewPlan):
            self.plan_fault = event.error
        elif isinstance(event, Alarm) and not event.past:
            self.alarms.pop(event.key, None)
            if event.active:
                self.alarms[event.key] = event
        elif isinstance(event, Refused):
            self._state(event.node).refused = flag_of_refusal(event.reason)
        elif isinstance(event, Gap):
            self._state(event.node).lost += event.lost
        elif isinstance(event, Reading | Current | Status):
            self._hear(self._state(event.node), event)
        for watcher in self.watchers:
            watcher(event)

    def _shift(self, step: float) -> None:
        """Keep every age as it is, now that the time has stepped."""
        self.started += step
        for state in self.nodes.values():
            state.shift(step)

    def _state(self, node: str) -> NodeState:
        return self.nodes.get(node) or self.nodes.setdefault(node, NodeState())

    def _hear(self, state: NodeState, event: Reading | Current | Status) -> None:
        if isinstance(event, Status):
            state.status = event
            self._weak.hear(event)
        else:
            if isinstance(event, Reading):
                self.readings += 1
            if not state.reading or is_newer(event, state.reading):
                state.reading = event
        state.heard, state.refused = max(state.heard or 0.0, event.received), None
        if not state.latest or sent_at(event) >= sent_at(state.latest):
            state.latest = event
        if (head := self.nodes.get(event.head or "")) and head.heard is not None:
            head.heard = max(head.heard, sent_at(event))

    def patience_s(self, node: str) -> float:
        """After so long a silence, the node has missed its last two or three messages."""
        rhythm = self.rhythm(node)
        two_statuses_s = 2 * rhythm.status_s
        if rhythm.sleep:  # A sleeper's status waits for its next contact.
            two_statuses_s += rhythm.send_s
        return min(3 * self.quiet_s(node), two_statuses_s) + TRAVEL_S

    def is_silent(self, node: str, now: float) -> bool:
        heard = self.nodes[node].heard
        if heard is None:
            return now - self.started > self.patience_s(node) + self.rhythm(node).backed_off_s
        return now - heard > self.patience_s(node)

    def out_of_service(self) -> set[str]:
        """The nodes that alarms call dead, and those that they cut off and are still unheard."""
        out = set()
        for alarm in self.alarms.values():
            if alarm.condition in OUT_KINDS:
                behind = [node for node in alarm.cut_off if node in self.nodes]
                out |= {node for node in behind if (self.nodes[node].heard or 0.0) <= alarm.time}
                out.add(alarm.node)
        return out

    def flags(self, node: str, now: float) -> list[Flag]:
        """How a node differs from the plan. Empty if it does not."""
        state = self.nodes[node]
        choices = self.plan.choices.get(node)
        if node not in self.plan.roles:
            return [Flag.NOT_IN_PLAN]
        refused = [state.refused] if state.refused else []
        if state.heard is None:
            return [Flag.NOT_HEARD, *refused]
        status, limit = state.status, self.plan.site.rules.max_load
        is_silenced = status and status.going_silent and now - state.heard > 1
        if is_silenced or self.is_silent(node, now):
            return [Flag.SILENT, *refused]
        rescued = status and status.rescued and status.head == state.head
        low_volts = self.plan.site.network.battery_low
        weak = [(node, choice) in self._weak for choice in choices or ()]
        has_backup = has_live_backup(self.plan, node, partial(self._uplinks, now=now))
        found = {
            Flag.RESCUED: rescued,
            Flag.ON_BACKUP: choices and state.head != choices[0] and not rescued,
            Flag.NO_LIVE_BACKUP: choices and status and not has_backup,
            Flag.WEAK_LINK: any(weak[:1]),
            Flag.WEAK_BACKUP: any(weak[1:]),
            Flag.OVERLOADED: status and ((status.load or 0) > limit or status.turned_away),
            Flag.FULL: status and status.load == limit,
            Flag.STALE_CONFIG: status and status.stale,
            Flag.READ_FAILS: state.reading and None in state.reading.values,
            Flag.UNCERTAIN: state.reading and state.reading.uncertain,
            Flag.LOW_BATTERY: status and status.battery and status.battery < low_volts,
            Flag.LOST_READINGS: state.lost,
        }
        return [flag for flag, raised in found.items() if raised]

    def _uplinks(self, node: str, now: float) -> Uplinks | None:
        state = self.nodes.get(node)
        if not state or not state.status or self.is_silent(node, now):
            return None
        return Uplinks(state.head, state.status.live or [])

    def drift(self, now: float) -> dict[str, list[Flag]]:
        return {node: flags for node in self.nodes if (flags := self.flags(node, now))}

    def drift_events(self, now: float, *, lab: bool = False) -> list[Drift]:
        """An event for each node whose flags have changed. No flags means that it is well again."""
        events = []
        for node, state in self.nodes.items():
            flags = self.flags(node, now)
            too_soon = flags == [Flag.NOT_HEARD] and not self.is_silent(node, now)
            if flags != state.flags and not too_soon:
                state.flags = flags
                names = [flag.value for flag in flags]
                events.append(Drift(node, names, state.head, round(now, 3), lab))
        return events

    def headline(self, now: float) -> str:
        sensors, heads = self.plan.site.sensors, self.plan.heads
        out = self.out_of_service()

        def well(node: str) -> bool:
            return node not in out and OFF_ROUTE.isdisjoint(self.flags(node, now))

        return (
            f"{sum(well(s.id) for s in sensors):,} of {counted(len(sensors), 'sensor')} "
            "on their planned heads, "
            f"{sum(well(h.id) for h in heads):,} of {counted(len(heads), 'head')} "
            "on their planned routes, "
            f"{counted(self.readings, 'reading')}, "
            f"{sum(s.lost for s in self.nodes.values()):,} lost"
        )

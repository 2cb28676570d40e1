"""What the live page says of the present: each sensor's value, and what needs attention."""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from iwsn.events import Alarm, AlarmKey, AnyReading, Event, Plain, Port, Status
from iwsn.monitor.alarms.kinds import LIMIT_KINDS, Kind
from iwsn.monitor.flags import OFFLINE, Flag
from iwsn.monitor.showing import shown_values
from iwsn.monitor.view import View
from iwsn.outputs.plant.points import is_current
from iwsn.plan.model import Plan
from iwsn.site.rhythm import Rhythm

_OLD = "old reading"
# The worst first: values are missing; then they may soon be; then all that can wait.
_CONCERNS: dict[str, tuple[str, str]] = {
    Flag.UNKNOWN_KEY: ("alarm", "Its messages are refused. Flash it from this folder."),
    Flag.VERSION_1: ("alarm", "Its old firmware is refused. Flash it from this folder."),
    Flag.SILENT: ("alarm", "Check its power, and the heads on its route."),
    Flag.NOT_HEARD: ("alarm", "Check that it is flashed and has power."),
    Flag.READ_FAILS: ("alarm", "Check the instrument and its wiring."),
    Flag.UNCERTAIN: ("alarm", "Update it, or confirm its calibration. iwsn check says more."),
    Flag.OVERLOADED: ("alarm", "It has too many sensors. Bring back the heads near it."),
    Flag.LOST_READINGS: ("warning", "Its trend shows when, and why."),
    _OLD: ("warning", "Its next reading is overdue."),
    Flag.RESCUED: ("warning", "None of its planned heads answers."),
    Flag.NO_LIVE_BACKUP: ("warning", "If its head fails, it has no planned way out."),
    Flag.LOW_BATTERY: ("warning", "Replace the battery."),
    Flag.ON_BACKUP: ("warning", "Check its working head."),
    Flag.WEAK_LINK: ("warning", "Look at its working link's trend, and for new obstacles."),
    Flag.WEAK_BACKUP: ("warning", "Look at its redundant links' trends, and for new obstacles."),
    Flag.FULL: ("note", "Its spare slot is in use."),
    Flag.STALE_CONFIG: ("note", "Update or flash it."),
    Flag.NOT_IN_PLAN: ("note", "Switch it off, or plan it in again."),
}
_RANKS = {flag: rank for rank, flag in enumerate(_CONCERNS)}
# The death of a gateway or a head explains the silence of those behind it, so it comes first.
_ROLES = ("gateway", "head", "sensor", None)
# The flags that need no line of their own while an alarm names their cause.
_DETOURED = {Flag.ON_BACKUP, Flag.NO_LIVE_BACKUP, Flag.RESCUED}
_UNREACHED = {*_DETOURED, *OFFLINE, _OLD}
_EXPLAINS: dict[str, Collection[str]] = {
    Kind.DEAD: {*_UNREACHED, Flag.UNKNOWN_KEY, Flag.VERSION_1},
    Kind.LOST_REDUNDANCY: _DETOURED,
    Kind.INSTRUMENT: {Flag.READ_FAILS},
    Kind.UNCERTAIN: {Flag.UNCERTAIN},
    Kind.LOW_BATTERY: {Flag.LOW_BATTERY},
    Kind.LOST_READINGS: {Flag.LOST_READINGS},
}


class Seen(NamedTuple):
    """A node at one moment."""

    flags: list[Flag]
    overdue: bool
    head: str | None
    heard: float | None
    queued: int
    reading: AnyReading | None
    status: Status | None
    rhythm: Rhythm


@dataclass(frozen=True)
class Snapshot:
    """Cheap to take and never changed, so that the browsers' threads can do the rest."""

    now: float
    plan: Plan
    headline: str
    faults: list[str]
    nodes: dict[str, Seen]
    alarms: list[Alarm]
    # The nodes that are dead, or that a death has cut off.
    out: set[str]
    store_fails: bool

    @cached_property
    def _standing(self) -> set[AlarmKey]:
        return {alarm.key for alarm in self.alarms}

    @cached_property
    def drift(self) -> bytes:
        """As a server-sent event."""
        nodes = [
            {"node": node, "head": seen.head, "flags": seen.flags}
            for node, seen in self.nodes.items()
            if seen.flags and node in self.plan.roles
        ]
        return f"data: {json.dumps({'headline': self.headline, 'nodes': nodes})}\n\n".encode()

    def to_plain(self, stored: Mapping[str, AnyReading]) -> Plain:
        """A sensor that has sent no reading yet shows the one that is `stored`."""
        nodes = [self._node(node, seen, stored.get(node)) for node, seen in self.nodes.items()]
        waiting = {
            node
            for node, seen in self.nodes.items()
            if seen.flags == [Flag.NOT_HEARD] and not seen.overdue and node not in self.out
        }
        return {
            "now": self.now,
            "headline": self.headline,
            "faults": self.faults,
            "lab": any(seen.status.lab for seen in self.nodes.values() if seen.status),
            "waiting": len(waiting),
            "attention": self._attention([node for node in nodes if node["node"] not in waiting]),
            "nodes": nodes,
        }

    def _node(self, node: str, seen: Seen, stored: AnyReading | None) -> Plain:
        plain: Plain = {
            "node": node,
            "head": seen.head,
            "flags": seen.flags,
            "heard": seen.heard,
            "queued": seen.queued,
            "period": seen.rhythm.period,
            "dead": (node, Kind.DEAD, "") in self._standing,
            "out": node in self.out,
        }
        if reading := seen.reading or stored:
            names = reading.quantities or [("", "")]
            in_touch = seen.heard is not None and not seen.overdue
            recent = is_current(reading, seen.rhythm, self.now)
            plain |= {
                "values": [[*name, v] for name, v in zip(names, reading.values, strict=True)],
                "shown": shown_values(reading, self.plan.site),
                "uncertain": reading.uncertain,
                "raw": reading.raw,
                "beyond": [self._beyond(node, name) for name, _ in names],
                "time": reading.time,
                "current": in_touch and recent and reading is seen.reading,
            }
            if in_touch and seen.reading and not recent:
                plain["flags"] = [*seen.flags, _OLD]
        return plain

    def _beyond(self, node: str, name: str) -> str | None:
        return next((k.words for k in LIMIT_KINDS if (node, k, name) in self._standing), None)

    def _explained(self) -> dict[str, set[str]]:
        explained: dict[str, set[str]] = defaultdict(set)
        for alarm in self.alarms:
            explained[alarm.node].update(_EXPLAINS.get(alarm.condition, ()))
            for node in alarm.affected:
                explained[node].update(_UNREACHED if node in self.out else _DETOURED)
        return explained

    def _attention(self, nodes: list[Plain]) -> list[Plain]:
        """The nodes with flags that no alarm explains, each under the worst of them."""
        groups: dict[str, list[str]] = {}
        explained = self._explained()
        for node in sorted(nodes, key=lambda n: _ROLES.index(self.plan.roles.get(n["node"]))):
            if flags := [flag for flag in node["flags"] if flag not in explained[node["node"]]]:
                groups.setdefault(min(flags, key=_rank), []).append(node["node"])
        concerns = {flag: _CONCERNS.get(flag, ("note", "")) for flag in sorted(groups, key=_rank)}
        return [
            {"flag": flag, "level": level, "advice": advice, "nodes": groups[flag]}
            for flag, (level, advice) in concerns.items()
        ]


def _rank(flag: str) -> int:
    return _RANKS.get(flag, len(_RANKS))


class Snapshots:
    """Use it in the thread that updates the view."""

    def __init__(self, view: View) -> None:
        self._view = view
        self._ports_gone: set[str] = set()
        self._nodes_on: dict[str, str | None] = {}  # by port
        view.watchers.append(self._note)

    def _note(self, event: Event) -> None:
        if isinstance(event, Port) and event.connected:
            self._ports_gone.discard(event.port)
            self._nodes_on[event.port] = event.node
        elif isinstance(event, Port):
            self._ports_gone.add(event.port)

    def take(self, now: float) -> Snapshot:
        view, nodes = self._view, {}
        for node, state in view.nodes.items():
            flags = view.flags(node, now)
            overdue = Flag.SILENT in flags or view.is_silent(node, now)
            nodes[node] = Seen(
                flags,
                overdue,
                state.head,
                state.heard,
                state.queued,
                state.reading,
                state.status,
                view.rhythm(node),
            )
        return Snapshot(
            now,
            view.plan,
            view.headline(now),
            self._faults(),
            nodes,
            list(view.alarms.values()),
            view.out_of_service(),
            bool(view.store_fault),
        )

    def _faults(self) -> list[str]:
        """The monitor's own, until an alarm tells of them. A log of an older release has none."""
        view = self._view
        kinds = {alarm.condition for alarm in view.alarms.values()}
        faults = [
            f"{port} is gone. Check its cable."
            for port in sorted(self._ports_gone)
            if (self._nodes_on.get(port), Kind.DEAD, "") not in view.alarms
        ]
        if view.store_fault and Kind.STORE not in kinds:
            faults.append(f"{view.store_fault} Until then, readings wait in their sensors.")
        if Kind.OUTPUT not in kinds:
            faults += view.output_faults.values()
        if view.plan_fault and Kind.PLAN not in kinds:
            faults.append(f"{view.plan_fault} Until then, the monitor keeps the plan that it has.")
        return faults

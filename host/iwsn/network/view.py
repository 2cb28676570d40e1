"""What the events so far say of the network, and how that differs from the plan."""

from dataclasses import dataclass, field

from iwsn.network.station import Event
from iwsn.plan.model import Plan
from iwsn.text import counted
from iwsn_node.timing import status_interval_ms

NOT_HEARD = "not heard"


@dataclass
class NodeState:
    """A node's last status, its last reading, and whichever of the two it sent later."""

    status: Event = field(default_factory=dict)
    reading: Event = field(default_factory=dict)
    latest: Event = field(default_factory=dict)
    heard: float | None = None
    lost: int = 0
    flags: list[str] = field(default_factory=list)  # as last reported

    @property
    def head(self) -> str | None:
        return self.latest.get("head")


def sent_at(event: Event) -> float:
    return float(event["received"] - event["delay_ms"] / 1000)


class View:
    def __init__(self, plan: Plan, now: float) -> None:
        self.plan, self.started = plan, now
        self.nodes = {node: NodeState() for node in plan.roles}
        self.readings = 0
        self.status_s = status_interval_ms(round(plan.site.network.period * 1000)) / 1000
        # The longest that a working sensor goes without sending anything.
        self.sensor_s = min(plan.site.network.period, self.status_s)

    def update(self, event: Event) -> None:
        if event["event"] not in ("reading", "status", "gap"):
            return
        state = self.nodes.get(event["node"]) or self.nodes.setdefault(event["node"], NodeState())
        if event["event"] == "gap":
            state.lost += event["lost"]
            return
        if event["event"] == "reading":
            state.reading = event
            self.readings += 1
        else:
            state.status = event
        state.heard = max(state.heard or 0.0, event["received"])
        if not state.latest or sent_at(event) >= sent_at(state.latest):
            state.latest = event
        if (head := self.nodes.get(event.get("head", ""))) and head.heard is not None:
            head.heard = max(head.heard, sent_at(event))

    def is_silent(self, node: str, now: float) -> bool:
        """Whether the node has missed its last two or three messages."""
        usual = self.sensor_s if self.plan.roles.get(node) == "sensor" else self.status_s
        return (
            now - (self.nodes[node].heard or self.started) > min(3 * usual, 2 * self.status_s) + 2
        )

    def flags(self, node: str, now: float) -> list[str]:
        """How a node differs from the plan. Empty if it does not."""
        state = self.nodes[node]
        choices = self.plan.choices.get(node)
        if node not in self.plan.roles:
            return ["not in the plan"]
        if state.heard is None:
            return [NOT_HEARD]
        if self.is_silent(node, now) or (
            state.status.get("going_silent") and now - state.heard > 1
        ):
            return ["silent"]
        status, limit = state.status, self.plan.site.rules.max_load
        found = {
            "on backup": choices and state.head != choices[0],
            "no live backup": choices and status and not set(status["live"]) - {state.head},
            "overloaded": status.get("load", 0) > limit or status.get("turned_away"),
            "full": status.get("load") == limit,
            "stale config": status.get("stale"),
            "read fails": state.reading and state.reading["value"] is None,
            "lost readings": state.lost,
        }
        return [flag for flag, raised in found.items() if raised]

    def drift(self, now: float) -> dict[str, list[str]]:
        return {node: flags for node in self.nodes if (flags := self.flags(node, now))}

    def drift_events(self, now: float) -> list[Event]:
        """An event for each node whose flags have changed. No flags means that it is well again."""
        events = []
        for node, state in self.nodes.items():
            flags = self.flags(node, now)
            too_soon = flags == [NOT_HEARD] and not self.is_silent(node, now)
            if flags != state.flags and not too_soon:
                state.flags = flags
                events.append(
                    {
                        "event": "drift",
                        "node": node,
                        "flags": flags,
                        "head": state.head,
                        "received": round(now, 3),
                    }
                )
        return events

    def headline(self, now: float) -> str:
        sensors, heads = self.plan.site.sensors, self.plan.heads

        def well(node: str) -> bool:
            return not {NOT_HEARD, "silent", "on backup"} & set(self.flags(node, now))

        return (
            f"{sum(well(s.id) for s in sensors):,} of {counted(len(sensors), 'sensor')} "
            "on their planned heads, "
            f"{sum(well(h.id) for h in heads):,} of {counted(len(heads), 'head')} "
            "on their planned routes, "
            f"{counted(self.readings, 'reading')}, "
            f"{sum(s.lost for s in self.nodes.values()):,} lost"
        )

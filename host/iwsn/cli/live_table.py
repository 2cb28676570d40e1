"""The monitor's table."""

from collections.abc import Iterable

from rich.console import Group, RenderableType
from rich.text import Text

from iwsn.boards.state import State
from iwsn.cli.output import table
from iwsn.events import AnyReading
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.showing import shown_values
from iwsn.monitor.view import View
from iwsn.site.model import Site
from iwsn.text import printable

_HEADINGS = (
    "Node",
    "Planned",
    "Actual",
    "Load",
    "Value",
    "Heard",
    "dBm",
    "Queue",
    "Overflow",
    "Drift",
)


def monitor_table(monitor: Monitor, now: float, most_rows: int | None = None) -> RenderableType:
    """The network, through a gateway. Any other board can only tell of itself."""
    if monitor.on_gateway:
        return network_table(monitor.view, now, most_rows)
    return assignments(monitor.boards.values())


def network_table(view: View, now: float, most_rows: int | None = None) -> RenderableType:
    """Every node; or, where they do not fit, those that drift first."""
    drift, plan = view.drift(now), view.plan
    nodes = list(view.nodes)
    if most_rows is not None and len(nodes) > most_rows:
        nodes = sorted(nodes, key=lambda node: node not in drift)[:most_rows]

    is_described = any(plan.site.settings_of(node).description for node in nodes)

    def row(node: str) -> tuple[object, ...]:
        state = view.nodes[node]
        status = state.status
        load = "?" if status is None or status.load is None else status.load
        is_head = plan.roles.get(node) == "head"
        return (
            node,
            plan.choices.get(node, [""])[0],
            state.head or "",
            f"{load}/{plan.site.rules.max_load}" if is_head else "",
            _values(state.reading, plan.site) if state.reading else "",
            "never" if state.heard is None else f"{max(0, now - state.heard):.0f} s ago",
            "" if status is None or status.rssi is None else status.rssi,
            state.queued if state.latest and plan.roles.get(node) == "sensor" else "",
            (status and status.overflow) or "",
            Text(", ".join(drift.get(node, ())), style="bold red"),
            *[plan.site.settings_of(node).description] * is_described,
        )

    headings = (*_HEADINGS, *["Description"] * is_described)
    hidden = len(view.nodes) - len(nodes)
    more = [Text(f"and {hidden:,} more; --web and --json show every node")] if hidden else []
    for fault in filter(None, [view.clock_doubt, *view.output_faults.values()]):
        more.append(Text(printable(fault), style="bold red"))
    if view.store_fault:
        more.append(Text(printable(f"Not confirming. {view.store_fault}"), style="bold red"))
    return Group(table(headings, map(row, nodes)), *more, Text(view.headline(now), style="bold"))


def _values(reading: AnyReading, site: Site) -> str:
    units = [quantity.unit for quantity in reading.quantities] or [""]
    pairs = zip(shown_values(reading, site), units, strict=True)
    text = ", ".join(f"{value} {unit}".rstrip() for value, unit in pairs if value is not None)
    if text and reading.uncertain:
        text += " (uncertain)"
    return "; ".join(filter(None, (text, reading.reason)))


def assignments(states: Iterable[State]) -> RenderableType:
    """What the boards on the ports say of themselves."""
    rows = [
        (
            state["node"],
            state["role"],
            state.get("working", ""),
            ", ".join(state.get("redundant", ())),
            state.get("head") or "none",
            ", ".join(state.get("live", ())),
            f"{state['load']}/{state['max_load']}" if "load" in state else "",
            printable(state.get("radio_fault") or state.get("read_error") or ""),
        )
        for state in states
    ]
    if not rows:
        return Text("Waiting for a node to speak.")
    return table(("Node", "Role", "Working", "Redundant", "Using", "Live", "Load", "Fault"), rows)

"""The work that turns a mounted network into the plan: what to mount, move and update, and why."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from iwsn.plan.link_faults import measurement_in_words
from iwsn.plan.model import Plan
from iwsn.plan.summary import all_whereabouts
from iwsn.radio.links import Links
from iwsn.report.html import Markup, table, tag
from iwsn.report.mounted import Mounted, as_planned
from iwsn.site.model import TOLERANCE_M, positions
from iwsn.site.places import Places
from iwsn.text import listing

MOUNT, MOVE, TAKE_DOWN, UPDATE = ACTIONS = ("Mount", "Move", "Take down", "Update")
_LINK_KEYS = ("working", "redundant")


class WorkItem(NamedTuple):
    """One thing that somebody must do to one node, and the reason for it."""

    action: str
    node: str
    what: str
    why: str


def work_to_do(mounted: Mounted | None, plan: Plan) -> list[WorkItem]:
    """In the order of ACTIONS."""
    if mounted is None or plan.model != "field":
        return []
    work = _Work(mounted, plan)
    return [*work.mounts(), *work.moves(), *work.removals(), *work.updates()]


def headline(tasks: list[WorkItem]) -> str:
    """Such as 'Mount H6. Update TT-1, TT-2.'"""
    names = {action: [t.node for t in tasks if t.action == action] for action in ACTIONS}
    return " ".join(f"{action} {listing(nodes)}." for action, nodes in names.items() if nodes)


def work_section(tasks: list[WorkItem], *, to_tick: bool) -> list[Markup]:
    """For the top of the install sheet, which is ticked off, or of the report's narrow panel."""
    if not tasks:
        return []
    if to_tick:
        listed = table(("Do", "Node", "What", "Why", "Done"), [(*task, "\u2610") for task in tasks])
    else:
        rows = [
            (
                task.action,
                tag("button", task.node, class_="node", data_node=task.node),
                tag("span", task.what, tag("div", task.why, class_="fine")),
            )
            for task in tasks
        ]
        listed = table((), rows)
    how = "Flash each new board before it is mounted. iwsn update sets up the others by radio."
    return [
        tag("h2", "Changes since the network was mounted"),
        tag("p", headline(tasks), class_="caution"),
        listed,
        tag("p", how, class_="fine"),
    ]


class _Work:
    """Compares the mounted network with the plan, node by node."""

    def __init__(self, mounted: Mounted, plan: Plan) -> None:
        self._plan, self._old, self._new = plan, mounted.nodes, as_planned(plan, {})
        self._places, self._where = Places.of(plan.site), all_whereabouts(plan)
        self._kept = [name for name in self._new if name in self._old]
        self._served = defaultdict(list)
        for node, choice in plan.planned_links:
            self._served[choice].append(node)
        self._failing = self._failing_links()

    def mounts(self) -> list[WorkItem]:
        return [
            WorkItem(MOUNT, name, f"at {self._where[name]}", self._why_new(name))
            for name in self._new
            if name not in self._old
        ]

    def moves(self) -> list[WorkItem]:
        pinned = {head.id for head in self._plan.site.fixed_heads}
        tasks = []
        for name in self._kept:
            before = self._old[name].place
            metres = math.dist(*positions([before, self._plan.points[name]]))
            if metres > TOLERANCE_M:
                start = self._places.in_words([before])[0]
                what = f"by {self._places.length(metres)}, from {start} to {self._where[name]}"
                by_site = self._plan.roles[name] != "head" or name in pinned
                why = "The site puts it there." if by_site else "The new plan has it there."
                tasks.append(WorkItem(MOVE, name, what, why))
        return tasks

    def removals(self) -> list[WorkItem]:
        gone = [node.place for name, node in self._old.items() if name not in self._new]
        return [
            WorkItem(TAKE_DOWN, point.id, f"from {where}", "It is no longer in the plan.")
            for point, where in zip(gone, self._places.in_words(gone), strict=True)
        ]

    def updates(self) -> list[WorkItem]:
        tasks = []
        for name in self._kept:
            old, new = _flat(self._old[name].settings), _flat(self._new[name].settings)
            if keys := [key for key in old | new if old.get(key) != new.get(key)]:
                changes = [f"{k} from {old.get(k, 'none')} to {new.get(k, 'none')}" for k in keys]
                tasks.append(
                    WorkItem(UPDATE, name, "; ".join(changes), self._why_changed(name, keys))
                )
        return tasks

    def _why_new(self, name: str) -> str:
        if not (served := self._served[name]):
            return f"It is a new {self._plan.roles[name]}."
        failing = [why for node in served for why in self._failing.get(node, ())]
        return " ".join([f"It serves {listing(served)}.", *failing[:3]])

    def _why_changed(self, name: str, keys: list[str]) -> str:
        reasons = ["Its settings have changed."] if set(keys) - set(_LINK_KEYS) else []
        if set(keys) & set(_LINK_KEYS):
            new = [head for head in self._plan.choices.get(name, ()) if head not in self._old]
            otherwise = (
                f"It takes the new {listing(new)}." if new else "The loads or the routes need it."
            )
            reasons += self._failing.get(name) or [otherwise]
        return " ".join(reasons)

    def _failing_links(self) -> dict[str, list[str]]:
        """For each node, why those of its old links that no longer do have failed."""
        plan, failing = self._plan, defaultdict(list)
        links = []
        for name in self._kept:
            settings = self._old[name].settings
            old = [settings["working"], *settings["redundant"]] if "working" in settings else []
            for head in (head for head in old if head not in plan.choices.get(name, ())):
                if head in plan.points:
                    links.append((name, head))
                else:
                    failing[name].append(f"{head} is taken down.")
        verdicts = Links(plan.site, plan.heads).judge(links)
        survey = "simulated survey" if plan.site.simulated_links else "survey"
        for row, (name, head) in enumerate(links):
            if verdicts.measured[row] and not verdicts.good[row]:
                found = measurement_in_words(verdicts.delivery[row], verdicts.rssi[row])
                failing[name].append(f"In the {survey}, {name} to {head} {found}.")
            elif not verdicts.good[row]:
                failing[name].append(f"{name} no longer reaches {head}.")
        return failing


def _flat(settings: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """Each setting as text, under a name such as 'radio channel'."""
    flat: dict[str, str] = {}
    for key, value in settings.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key} ")
        elif isinstance(value, list | tuple):
            flat[prefix + key] = ", ".join(map(str, value))
        else:
            flat[prefix + key] = f"{value:g}" if isinstance(value, float) else str(value)
    return flat

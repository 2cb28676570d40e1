"""A plan: where the heads go, and who talks through whom."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from iwsn.arrays import Floats
from iwsn.radio.links import Links
from iwsn.site.model import Point, Site, positions


@dataclass(frozen=True)
class Fault:
    """One broken rule. `rule` is the same words for every node that breaks it."""

    rule: str
    node: str
    detail: str

    def __str__(self) -> str:
        return f"{self.node}: {self.rule}: {self.detail}"


@dataclass(frozen=True)
class Plan:
    """Heads for a site. `site.gateways` includes any gateway that the planner proposed."""

    site: Site
    heads: tuple[Point, ...]
    # For each sensor and head: its working head or gateway, then its redundant ones in order.
    choices: Mapping[str, tuple[str, ...]]
    model: str = "field"
    assignment: str = "nearest"
    lower_bound: int | None = None
    # How the plan was found (solver, seed and so on), as JSON values, for the record.
    search: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def points(self) -> dict[str, Point]:
        """Every node by id: gateways, then heads, then sensors."""
        return {p.id: p for p in (*self.site.gateways, *self.heads, *self.site.sensors)}

    @cached_property
    def roles(self) -> dict[str, str]:
        """'gateway', 'head' or 'sensor' for every id, in the order of `points`."""
        groups = {"gateway": self.site.gateways, "head": self.heads, "sensor": self.site.sensors}
        return {point.id: role for role, points in groups.items() for point in points}

    @cached_property
    def loads(self) -> dict[str, int]:
        """The number of sensors working through each head."""
        counts = Counter(self.choices[sensor.id][0] for sensor in self.site.sensors)
        return {head.id: counts[head.id] for head in self.heads}

    def first_live(self, node: str, dead: str | None = None) -> str | None:
        """The head or gateway that `node` sends to while `dead` is out."""
        return next((choice for choice in self.choices[node] if choice != dead), None)

    def route(self, node: str, dead: str | None = None) -> list[str] | None:
        """The heads after `node` and then the gateway, or None on a loop or a dead end.

        `dead` is a head or a gateway.
        """
        passed: dict[str, None] = {}
        step: str | None = node
        while step is not None and step in self.choices:
            step = self.first_live(step, dead)
            if step is None or step in passed:
                return None
            passed[step] = None
        return list(passed) if self.roles.get(step or "") == "gateway" else None

    @cached_property
    def behind(self) -> dict[str, list[str]]:
        """For each node, the nodes whose messages cross it on their working routes."""
        behind: dict[str, list[str]] = {node: [] for node in self.roles}
        for node, choices in self.choices.items():
            for step in self.route(node) or choices[:1]:
                behind.setdefault(step, []).append(node)
        return behind

    def involved(self, node: str) -> set[str]:
        """The node, those behind it, and all that carry their messages with or without it."""
        behind = self.behind[node]
        detours = [step for each in behind for step in self.route(each, dead=node) or []]
        return {node, *(self.route(node) or []), *behind, *detours}

    @cached_property
    def hops(self) -> dict[str, int]:
        """For each head whose working route reaches a gateway, the number of links on it."""
        children = defaultdict(list)
        for head in self.heads:
            children[self.choices[head.id][0]].append(head.id)
        hops: dict[str, int] = {}
        level = [gateway.id for gateway in self.site.gateways]
        count = 0
        while level := [child for node in level for child in children.pop(node, [])]:
            count += 1
            hops |= dict.fromkeys(level, count)
        return hops

    @property
    def load_sd(self) -> float:
        """The sample standard deviation of the loads: the paper's equation 8."""
        return statistics.stdev(self.loads.values()) if len(self.heads) > 1 else 0.0

    @cached_property
    def links(self) -> Links:
        """What the planner believed of the air."""
        return Links(self.site, self.heads)

    @cached_property
    def planned_links(self) -> list[tuple[str, str]]:
        """Each node with each of its choices."""
        return [(node, choice) for node, choices in self.choices.items() for choice in choices]

    def link_lengths(self, links: Sequence[tuple[str, str]]) -> Floats:
        """The effective distance between each pair of nodes."""
        a, b = (positions([self.points[link[end]] for link in links]) for end in (0, 1))
        return self.site.layout.distances(a, b)

    @cached_property
    def mount_names(self) -> dict[tuple[float, float, float], str]:
        """The site's mounting points, by their x, y and z."""
        return {(mount.x, mount.y, mount.z or 0.0): mount.id for mount in self.site.mounts}

    def mount_of(self, node: str) -> str | None:
        """The mounting point that a head stands on."""
        point = self.points[node]
        is_head = self.roles[node] == "head"
        return self.mount_names.get((point.x, point.y, point.z or 0.0)) if is_head else None

    def description_of(self, node: str) -> str:
        return self.site.settings_of(node).description or ""

"""Each head's working and redundant links: few hops, over strong links.

Every sensor takes its cheapest route, so a link's cost counts once for each sensor behind it.
Where that leaves a head without a backup, it and the heads around it are held to the backbone's
links, which always have one.
"""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from iwsn.arrays import Flags, Floats
from iwsn.placement.routing.backbone import grow_backbone
from iwsn.placement.routing.graph import Graph
from iwsn.radio.links import SHAKY

# In hops: the cost of a link at its very limit. The first that keeps routes short enough is used.
_WEAKEST = (3.0, 2.2, 1.6, 1.0)
_MOST_STRETCH = 1.25
# The same for a backup on the working link's own pole, and for a shaky link when mending.
_CLOSEST = 2.0
_SHAKY = 5.0
# Leaving an installed link costs more than any route.
_CHANGE = 10_000.0


def choose_routes(graph: Graph) -> list[list[int]]:
    """The links of each head. Installed ones stay as they are if they can."""
    backbone = grow_backbone(graph)
    assert backbone.sound.all(), "the solver left a head without a safe route"
    fallback: list[list[int]] = backbone.choices.tolist()
    if not graph.problem.field:
        return fallback
    router = _Router(graph)
    held = np.zeros(len(graph.places), np.bool_)
    held[graph.problem.bridges[:, 0]] = True
    working = np.append(backbone.choices[:, 0], np.zeros(len(graph.gateways), np.int64))
    while True:
        allowed = ~held[graph.near.rows] | (graph.near.index == working[graph.near.rows])
        routes, troubled = router.routes(allowed)
        if not troubled:
            return routes
        if not _hold_more(held, troubled, fallback):
            return fallback


def _hold_more(held: Flags, troubled: Iterable[int], supports: list[list[int]]) -> bool:
    """Hold the troubled heads. Where they are held already, hold what they rest on."""
    before, stack, seen = held.sum(), list(troubled), set()
    while stack:
        if (head := stack.pop()) < len(supports) and head not in seen:
            seen.add(head)
            if held[head]:
                stack += supports[head][:2]
            held[head] = True
    return bool(held.sum() > before)


class _Tree:
    """The working routes, numbered depth first so that 'passes through' is two comparisons."""

    def __init__(self, parents: list[int], gateways: range) -> None:
        self.children: dict[int, list[int]] = defaultdict(list)
        for head, parent in enumerate(parents):
            self.children[parent].append(head)
        self.hops = dict.fromkeys(gateways, 0)
        self._first: dict[int, int] = {}
        stack = list(gateways)
        while stack:
            node = stack.pop()
            self._first[node] = len(self._first)
            self.hops |= dict.fromkeys(self.children[node], self.hops[node] + 1)
            stack += self.children[node]
        self._size = dict.fromkeys(self._first, 1)
        for node in reversed(self._first):
            if node not in gateways:
                self._size[parents[node]] += self._size[node]

    def passes(self, node: int, through: int) -> bool:
        return 0 <= self._first[node] - self._first[through] < self._size[through]


def _cheapest(graph: Graph, costs: Floats, allowed: Flags | slice) -> tuple[Floats, list[int]]:
    """What each node's cheapest route costs, and each head's first step on it."""
    near, shape = graph.near, (len(graph.places),) * 2
    downward = csr_array((costs[allowed], (near.index[allowed], near.rows[allowed])), shape)
    distance, previous, _ = dijkstra(
        downward, indices=graph.gateways, min_only=True, return_predecessors=True
    )
    return distance, previous[: graph.heads].tolist()


def _link_costs(graph: Graph) -> Floats:
    strain, every = graph.near.strain, slice(None)
    fewest_hops = _cheapest(graph, np.ones(len(strain)), every)[0].sum()
    for weakest in _WEAKEST:
        costs = 1 + 0.01 * strain + weakest * strain**8
        tree = _Tree(_cheapest(graph, costs, every)[1], graph.gateways)
        if sum(tree.hops.values()) <= _MOST_STRETCH * fewest_hops + 1:
            break
    return np.asarray(costs)


class _Router:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._places = graph, graph.places.tolist()
        near = graph.near
        self._cost = _link_costs(graph)
        self._change = np.zeros(len(near.index))
        self._kept: dict[int, list[int]] = {}
        # When mending, a shaky link is given up wherever there is a steady one.
        shaky = (near.strain >= SHAKY) & graph.problem.mending
        self._cost += _SHAKY * shaky
        for head, old in graph.installed.items():
            entries = slice(near.start[head], near.start[head + 1])
            steady = near[head][~shaky[entries]].tolist()
            self._kept[head] = [other for other in old if other in steady]
            if old[0] in steady:
                self._change[entries] = _CHANGE * (near[head] != old[0])

    def routes(self, allowed: Flags) -> tuple[list[list[int]], list[int]]:
        """The routes over these working links, and the heads for which they break a rule."""
        graph, near, problem = self._graph, self._graph.near, self._graph.problem
        distance, parents = _cheapest(graph, self._cost + self._change, allowed)
        tree = _Tree(parents, graph.gateways)
        onward = self._cost + distance[near.index] % _CHANGE
        options = [self._options(head, parent, onward) for head, parent in enumerate(parents)]
        backups = self._backups(tree, options)
        routes = [
            self._filled([parent, backups[head]], options[head]) if head in backups else []
            for head, parent in enumerate(parents)
        ]
        return routes, [
            head
            for head, route in enumerate(routes)
            if len(route) < problem.rules.head_links
            or tree.hops[head] > (problem.max_hops or math.inf)
        ]

    def _options(self, head: int, parent: int, onward: Floats) -> list[int]:
        """The neighbours that could be the head's redundant links, best first."""
        near, problem = self._graph.near, self._graph.problem
        kept = self._kept.get(head, [])
        costs = onward[near.start[head] : near.start[head + 1]].tolist()
        merits = []
        for other, cost in zip(near[head].tolist(), costs, strict=True):
            apart = math.dist(self._places[other], self._places[parent])
            if other != parent and apart >= problem.spacing:
                cost += _CLOSEST * max(0.0, 1 - apart / problem.apart)
                merits.append((kept.index(other) if other in kept else len(kept), cost, other))
        return [other for *_, other in sorted(merits)]

    def _backups(self, tree: _Tree, options: list[list[int]]) -> dict[int, int]:
        """For each head that has one, a backup that reaches a gateway without its parent.

        A backup's route avoids the parent, or meets it through a sibling that has its own backup.
        """
        backups: dict[int, int] = {}
        for parent, children in tree.children.items():
            saved: list[int] = []
            # An installed backup may only become safe late, so the others wait for it.
            for only_kept in (True, False) if self._kept else (False,):
                before = -1
                while before < len(saved):
                    before = len(saved)
                    for child in (child for child in children if child not in backups):
                        for other in options[child][: 1 if only_kept else None]:
                            if not tree.passes(other, parent) or any(
                                tree.passes(other, sibling) for sibling in saved
                            ):
                                backups[child] = other
                                saved.append(child)
                                break
            if parent in self._graph.gateways and not self._graph.problem.rules.survive_gateway:
                for child in children:
                    if options[child] and (child not in backups or child in self._kept):
                        backups[child] = options[child][0]
        return backups

    def _filled(self, route: list[int], options: list[int]) -> list[int]:
        problem = self._graph.problem
        for other in options:
            if len(route) == problem.rules.head_links:
                break
            apart = min(math.dist(self._places[other], self._places[taken]) for taken in route)
            if other not in route and apart >= problem.spacing:
                route.append(other)
        return route

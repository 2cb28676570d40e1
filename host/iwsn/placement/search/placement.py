"""One placement under search: the Python face of `state` and `loops`."""

import numpy as np

from iwsn.arrays import NOBODY, Ints
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.routing.backbone import Backbone, grow_backbone
from iwsn.placement.routing.graph import Graph
from iwsn.placement.search import loops, tuning
from iwsn.placement.search.state import Geometry, State

_NONE = np.empty(0, np.int64)
_PLAIN = loops.Prices()


class Placement:
    """`watch_network`, `weigh_links` and `min_load` take effect at the next `load`."""

    def __init__(
        self, problem: Problem, geometry: Geometry, installed: Ints, random: np.random.Generator
    ) -> None:
        self.problem, self.installed = problem, installed
        self._geometry, self._random = geometry, random
        self.watch_network = self.weigh_links = False
        self.min_load = 0
        chosen = installed if len(installed) else np.full((1, installed.shape[1]), NOBODY)
        self.load(Solution(np.arange(problem.fixed), chosen))

    @property
    def faults(self) -> int:
        return int(self.state.totals["faults"][0])

    @property
    def spots(self) -> Ints:
        spots: Ints = self.state.heads["spot"]
        return np.asarray(spots[spots != NOBODY])

    @property
    def count(self) -> int:
        return len(self.spots)

    @property
    def weakness(self) -> float:
        return float(self.state.heads["weakness"].sum() + self.state.sensors["weakness"].sum())

    def solution(self) -> Solution:
        chosen = self.state.chosen
        return Solution(self.spots, np.where(chosen < 0, NOBODY, self.state.heads["spot"][chosen]))

    def backbone(self, spots: Ints) -> Backbone:
        return grow_backbone(Graph.of_heads(self.problem, spots))

    def hold(self, count: int) -> None:
        """Until the next `load`, let none of the first so many heads move."""
        self.state.totals["fixed"] = count

    def repair(self, moves: int) -> int:
        return self._run(loops.REPAIR, moves)

    def resize(self, change: int) -> None:
        room = len(self.state.heads) - self.state.totals["slots"][0]
        if change > room and len(self.state.heads) < len(self.problem.spots):
            self.load(self.solution(), room=change)
        self._run(loops.RESIZE, change)

    def anneal(self, moves: int, prices: loops.Prices, focus: Ints) -> None:
        self._run(loops.ANNEAL, moves, focus, prices)

    def thin(self, moves: int, slots: Ints) -> None:
        self._run(loops.THIN, moves, slots)

    def _run(
        self, task: int, count: int, items: Ints = _NONE, prices: loops.Prices = _PLAIN
    ) -> int:
        return loops.run(
            self._geometry, self.state, task, int(count), items.astype(np.int64), prices
        )

    def load(
        self,
        solution: Solution,
        *,
        room: int = 0,
        backbone: Backbone | None = None,
        keep_weights: bool = False,
    ) -> None:
        problem, spots, count = self.problem, solution.heads, len(solution.heads)
        slots = min(len(problem.spots), 2 * count + room + 32)
        state = State.empty(problem, self._geometry, slots, self.installed)
        state.totals["random"] = self._random.integers(1, 2**48)
        state.totals["watch_network"] = self.watch_network
        state.totals["weigh_links"] = self.weigh_links
        state.totals["min_load"] = self.min_load
        state.totals["shaky"] = tuning.SHAKY_WEAKNESS * problem.mending
        order = np.argsort(spots)
        slot = np.append(order, NOBODY)[np.searchsorted(spots, solution.choices, sorter=order)]
        state.chosen[:] = np.where(solution.choices == np.append(spots, NOBODY)[slot], slot, NOBODY)
        if self.watch_network and problem.field:
            backbone = backbone or self.backbone(spots)
            state.heads["rank"][:count] = backbone.rank
            if len(unsafe := np.flatnonzero(~backbone.safe)):
                # In order along their chains, only the heads at a real gap have faults.
                along = Graph.of_heads(problem, spots).ranges_from_gateways()[unsafe]
                state.heads["rank"][unsafe[np.argsort(along)]] = count + 1 + np.arange(len(unsafe))
            state.heads["hops"][:count] = _most_hops(backbone, problem.max_hops or 0)
            if self.weigh_links:
                state.heads["traffic"][:count] = np.sqrt(1 + _carried(backbone, state.chosen[:, 0]))
        if keep_weights:
            old = self.state
            state.heads["weight"][:count] = old.heads["weight"][old.heads["spot"] != NOBODY]
            state.sensors["weight"] = old.sensors["weight"]
        self.state: State = state
        self._run(loops.SET_UP, 0, spots)


def _inward(backbone: Backbone) -> list[tuple[int, int]]:
    """Each head that works through a head, with that head, the farthest out first."""
    heads = np.argsort(-backbone.cost)
    parents = backbone.choices[heads, 0]
    relayed = backbone.safe[heads] & (parents < len(heads))
    return list(zip(heads[relayed].tolist(), parents[relayed].tolist(), strict=True))


def _most_hops(backbone: Backbone, max_hops: int) -> Ints:
    """The most hops that each head can have without pushing those behind it past the limit."""
    hops = [max_hops] * len(backbone.rank)
    for head, parent in _inward(backbone) if max_hops else ():
        hops[parent] = min(hops[parent], hops[head] - 1)
    return np.array(hops)


def _carried(backbone: Backbone, working: Ints) -> Ints:
    """The sensors behind each head."""
    sensors = np.bincount(working[working != NOBODY], minlength=len(backbone.rank))
    for head, parent in _inward(backbone):
        sensors[parent] += sensors[head]
    return sensors

"""One search: reach a plan, take heads away for as long as that works, then even out the load."""

import math
from dataclasses import dataclass

import numpy as np

from iwsn.arrays import Ints
from iwsn.placement.problem import NOBODY, Problem, Solution
from iwsn.placement.routing.backbone import Backbone, grow_backbone
from iwsn.placement.routing.relays import add_relays
from iwsn.placement.search import loops
from iwsn.placement.search.state import Geometry, State

# When planning again, a new head counts as much as this many sensors to reflash.
NEW_HEAD_PRICE = 2.0
_FORBIDDEN = 1e9


@dataclass(frozen=True)
class Found:
    """A solution that obeys every rule. Lower scores are better, compared in order."""

    solution: Solution
    score: tuple[float, int]

    @property
    def heads(self) -> int:
        return len(self.solution.heads)


class Worker:
    """All progress is counted in moves, never in seconds, so that a seed repeats exactly."""

    def __init__(
        self, problem: Problem, geometry: Geometry, installed: Ints, seed: tuple[int, int]
    ) -> None:
        self.problem, self._geometry, self._installed = problem, geometry, installed
        self._random = np.random.default_rng(seed)
        self._watch_network = False
        self.best: Found | None = None
        # Until there is a plan: how often each sensor was caught up in a fault, and the spots of
        # any heads that no relays could link up.
        self.blame = np.zeros(len(problem.sensors), dtype=np.int64)
        self.stranded: Ints = np.empty(0, dtype=np.int64)
        self.fewest_faults = math.inf
        self._batch = 1
        self._struggle = 0
        self._patience = 300
        self._load(np.arange(problem.fixed), installed if len(installed) else None)

    def construct(self) -> None:
        """Cover the sensors greedily, with heads to spare."""
        if not len(self._installed):
            floor = len(self.problem.sensors) / (self.problem.rules.max_load - 1)
            self._resize(max(0, math.ceil(1.3 * floor) - self.problem.fixed))
            self._batch = math.ceil(floor / 50)

    def search(self, moves: int, floor: int) -> None:
        """Look for a first plan, or for one with fewer heads, down to `floor` of them."""
        while moves > 0 and not len(self.stranded):
            if self.best and not self._faults:
                if self.best.heads <= floor:
                    return
                if self._count >= self.best.heads:
                    self._resize(-min(self._batch, self.best.heads - floor))
                    self._struggle = 0
                    if self._min_load(self._count):
                        self._load_solution(self._solution())
            used = loops.repair(self._geometry, self._state, min(moves, self._stint))
            self._struggle += used
            moves -= used + 300
            if not self._faults:
                self._accept()
                moves -= 5 * self._count
            elif not self.best:
                self._grow()
            elif self._count < self.best.heads - 1 and self._struggle > 2000 * self._batch:
                # Too many went at once. Give some back where it hurts, and take fewer next time.
                self._resize(min(self.best.heads - 1 - self._count, math.ceil(self._faults / 2)))
                self._batch = max(1, self._batch * 2 // 3)
                self._struggle = 0
            elif self._watch_network:
                self._rank_again()
                moves -= 5 * self._count

    def polish(self, moves: int) -> None:
        """Improve the best plan's spread, or how much of the installed one it keeps."""
        assert self.best
        if self._faults or self._count != self.best.heads:
            self.adopt(self.best)
        focus = np.arange(len(self.problem.sensors))
        if len(self._installed):
            changed = np.flatnonzero((self._state.chosen != self._installed).any(axis=1))
            focus = changed if len(changed) else focus
            prices = (_FORBIDDEN, 0.0, 1.0, NEW_HEAD_PRICE)
            temperature = 1.0
        else:
            prices = (_FORBIDDEN, 1.0, 0.0, 0.0)
            temperature = 0.6 * (50 * len(focus) < moves)
        loops.polish(self._geometry, self._state, moves, prices, temperature, focus)
        self._accept()

    def add_head(self, start: Found) -> None:
        """Start again from a plan and one more head, for when the count is given."""
        self.adopt(start)
        self._resize(1)
        self.best = None

    def adopt(self, found: Found) -> None:
        self.best, self._struggle = found, 0
        self._load_solution(found.solution)

    @property
    def _faults(self) -> int:
        return int(self._state.totals["faults"][0])

    @property
    def _spots(self) -> Ints:
        spots: Ints = self._state.heads["spot"]
        return np.asarray(spots[spots != NOBODY])

    @property
    def _count(self) -> int:
        return len(self._spots)

    @property
    def _stint(self) -> int:
        """The moves to make before looking up."""
        return max(5000, 2 * self._count) if self.best else self._patience + 20 * self._faults

    def _min_load(self, heads: int) -> int:
        """At the floor, a head with room to spare is a fault too, and so moves to meet overload."""
        left_over = len(self.problem.sensors) - (heads - 1) * (self.problem.rules.max_load - 1)
        return max(0, left_over) if self.best and heads < self.best.heads else 0

    def _solution(self) -> Solution:
        chosen = self._state.chosen
        return Solution(
            self._spots, np.where(chosen < 0, NOBODY, self._state.heads["spot"][chosen])
        )

    def _grow(self) -> None:
        """Add heads where faults remain, and be more patient if that has stopped helping."""
        faulty = np.append(self._state.heads["fault"] > 0, True)  # NOBODY indexes the last.
        if self._faults < self.fewest_faults:
            self.fewest_faults = self._faults
            self.blame[:] = 0
        else:
            self._patience = min(2 * self._patience, 40_000)
        self.blame += faulty[self._state.chosen[:, 0]] | (self._state.sensors["missing"] > 0)
        self.blame += faulty[self._state.chosen[:, -1]]
        self._resize(math.ceil(self._faults / 12))

    def _resize(self, change: int) -> None:
        room = len(self._state.heads) - self._state.totals["slots"][0]
        if change > room and len(self._state.heads) < len(self.problem.spots):
            self._load_solution(self._solution(), room=change)
        loops.resize(self._geometry, self._state, change, 12 if abs(change) > 1 else 40)

    def _accept(self) -> None:
        """Take a state without faults as a plan, if its network holds up to the real test."""
        solution = self._solution()
        backbone = self._backbone(solution.heads)
        if backbone is not None:
            self._record(solution)
            if self._watch_network:
                self._load_solution(solution, backbone=backbone)
        elif self.best is None:
            heads, self.stranded = add_relays(self.problem, solution.heads)
            self._watch_network, self.fewest_faults = True, math.inf
            self._load_solution(Solution(heads, solution.choices))
        else:
            self._watch_network = True
            self.adopt(self.best)

    def _record(self, solution: Solution) -> None:
        cost = float(len(solution.heads))
        if len(self._installed):
            was, now = self._installed, solution.choices
            cost = NEW_HEAD_PRICE * cost + ((was != now).any(axis=1) & (was[:, 0] != NOBODY)).sum()
        score = (cost, int((np.bincount(solution.choices[:, 0]) ** 2).sum()))
        if self.best is None or score < self.best.score:
            self.best = Found(solution, score)
            if self._struggle < 500 * self._batch:
                self._batch = min(2 * self._batch, math.ceil(len(solution.heads) / 50))

    def _backbone(self, spots: Ints) -> Backbone | None:
        """The backbone of heads on these spots, or None if one lacks its links or its route."""
        problem = self.problem
        links, uplinks = problem.links(problem.spots[spots])
        backbone = grow_backbone(links, uplinks, problem.rules.max_hops)
        linked = (links.counts + uplinks.counts >= problem.rules.head_links).all()
        return backbone if linked and (backbone.safe.all() or not problem.field) else None

    def _rank_again(self) -> None:
        """Faults of the network may be nothing but stale ranks."""
        solution = self._solution()
        if backbone := self._backbone(solution.heads):
            self._load_solution(solution, backbone=backbone, keep_weights=True)

    def _load_solution(
        self,
        solution: Solution,
        *,
        room: int = 0,
        backbone: Backbone | None = None,
        keep_weights: bool = False,
    ) -> None:
        slot_at = np.full(len(self.problem.spots) + 1, NOBODY)
        slot_at[solution.heads] = np.arange(len(solution.heads))
        old = self._state
        self._load(solution.heads, slot_at[solution.choices], room, backbone)
        if keep_weights:
            weights = old.heads["weight"][old.heads["spot"] != NOBODY]
            self._state.heads["weight"][: len(weights)] = weights
            self._state.sensors["weight"] = old.sensors["weight"]

    def _load(
        self, spots: Ints, chosen: Ints | None, room: int = 0, backbone: Backbone | None = None
    ) -> None:
        problem = self.problem
        slots = min(len(problem.spots), 2 * len(spots) + room + 32)
        self._state = state = State.empty(problem, self._geometry, slots, self._installed)
        state.totals["random"] = self._random.integers(1, 2**63)
        state.totals["watch_network"] = self._watch_network
        state.totals["min_load"] = self._min_load(len(spots))
        if chosen is not None:
            state.chosen[:] = chosen
        if self._watch_network and problem.field:
            max_hops = problem.rules.max_hops
            backbone = backbone or grow_backbone(*problem.links(problem.spots[spots]), max_hops)
            last = len(spots) + np.arange(len(spots))
            state.heads["rank"][: len(spots)] = np.where(backbone.safe, backbone.rank, last)
            state.heads["hops"][: len(spots)] = _most_hops(backbone, max_hops or 0)
        loops.set_up(self._geometry, state, spots.astype(np.int32))


def _most_hops(backbone: Backbone, max_hops: int) -> Ints:
    """The most hops that each head can have without pushing those behind it past the limit."""
    hops = np.full(len(backbone.rank), max_hops)
    for head in np.argsort(-backbone.rank) if max_hops else ():
        if (parent := backbone.parent[head]) != NOBODY:
            hops[parent] = min(hops[parent], hops[head] - 1)
    return hops

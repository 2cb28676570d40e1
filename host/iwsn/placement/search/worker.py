"""One search: reach a plan, take heads away for as long as that works, then polish the rest."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from iwsn.arrays import NOBODY, Flags, Ints
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.routing.graph import Graph
from iwsn.placement.routing.ladders import with_ladders
from iwsn.placement.routing.relays import add_relays
from iwsn.placement.search import tuning
from iwsn.placement.search.loops import Prices
from iwsn.placement.search.placement import Placement
from iwsn.placement.search.state import Geometry

_FORBIDDEN = 1e9


@dataclass(frozen=True)
class Found:
    """A solution that obeys every rule. Lower scores are better, compared in order."""

    solution: Solution
    score: tuple[float, float]

    @property
    def heads(self) -> int:
        return len(self.solution.heads)


class Worker:
    """All progress is counted in moves, never in seconds, so that a seed repeats exactly."""

    def __init__(
        self, problem: Problem, geometry: Geometry, installed: Ints, seed: tuple[int, int]
    ) -> None:
        self.problem, self._installed = problem, installed
        self._random = np.random.default_rng(seed)
        self._now = Placement(problem, geometry, installed, self._random)
        self.best: Found | None = None
        # Until there is a plan: how often each sensor was caught up in a fault, and the spots of
        # any heads that no relays could link up.
        self.blame = np.zeros(len(problem.sensors), dtype=np.int64)
        self.stranded: Ints = np.empty(0, dtype=np.int64)
        self.fewest_faults = math.inf
        self._batch = 1
        self._repair_moves = 0
        self._patience = tuning.FIRST_PATIENCE
        self._thinning = tuning.MOST_THINNING

    @property
    def watches_network(self) -> bool:
        """Whether serving the sensors has ever left a head without its links."""
        return self._now.watch_network

    def construct(self) -> None:
        """Cover the sensors greedily, with heads to spare."""
        if not len(self._installed):
            floor = len(self.problem.sensors) / (self.problem.rules.max_load - 1)
            self._now.resize(
                max(0, math.ceil(tuning.STARTING_SURPLUS * floor) - self.problem.fixed)
            )
            self._batch = math.ceil(floor / tuning.HEADS_PER_BATCH_HEAD)

    def search(self, moves: int, floor: int) -> None:
        """Look for a first plan, or for one with fewer heads, down to `floor` of them."""
        now = self._now
        floor = max(floor, self.problem.fixed)
        while moves > 0 and not len(self.stranded):
            if self.best and not now.faults:
                if self.best.heads <= floor:
                    return
                if now.count >= self.best.heads:
                    now.resize(-min(self._batch, self.best.heads - floor))
                    self._repair_moves = 0
                    if self._min_load(now.count):
                        self._load(now.solution())
            used = now.repair(min(moves, self._stint))
            self._repair_moves += used
            moves -= used + tuning.MOVES_PER_CALL
            if not now.faults:
                self._accept()
                moves -= tuning.MOVES_PER_HEAD_TESTED * now.count
            elif not self.best:
                self._grow()
            elif (
                now.count < self.best.heads - 1
                and self._repair_moves > tuning.HARD_REPAIR * self._batch
            ):
                # Too many went at once. Give some back where it hurts, and take fewer next time.
                now.resize(min(self.best.heads - 1 - now.count, math.ceil(now.faults / 2)))
                self._batch = max(1, self._batch * 2 // 3)
                self._repair_moves = 0
            elif now.watch_network:
                self._rank_again()
                moves -= tuning.MOVES_PER_HEAD_TESTED * now.count

    def thin(self, moves: int, where: Flags | None = None) -> None:
        """Try to do without heads on these spots. A plan with no fewer is a step aside."""
        assert self.best
        now = self._now
        now.watch_network = True
        self._load(self.best.solution)
        for _ in range(max(1, moves // (stint := min(moves, self._thinning)))):
            slots = np.arange(self.problem.fixed, now.count)
            if not len(slots := slots if where is None else slots[where[now.spots[slots]]]):
                return
            now.thin(stint, slots)
            solution = now.solution()
            if (backbone := now.backbone(solution.heads)).sound.all():
                self.best = self._scored(solution)
                self._load(solution, backbone=backbone)
                self._thinning = min(tuning.MOST_THINNING, self._thinning + tuning.THINNING_STEP)
            else:
                # One trial's wrong guess at hops or spacing loses all the others: risk fewer.
                self._thinning = max(tuning.LEAST_THINNING, self._thinning // 2)
                self._load(self.best.solution)

    def mended(self, solution: Solution, rounds: int = 1) -> Found | None:
        """A plan made from a placement with faults, if repair and a few more heads make one."""
        now = self._now
        now.min_load = 0
        now.load(solution)
        for turn in range(rounds):
            now.resize(math.ceil(now.faults / tuning.FAULTS_PER_NEW_HEAD) if turn else 0)
            now.repair(tuning.MENDING_MOVES + tuning.MENDING_MOVES_PER_FAULT * now.faults)
        return self._plan_if_sound()

    def repaired(self, solution: Solution, moves: int) -> Found | None:
        """A plan with as many heads as a placement with faults, if so many moves make one."""
        self._now.watch_network = True
        self._load(solution)
        self._now.repair(moves)
        return self._plan_if_sound()

    def _plan_if_sound(self) -> Found | None:
        now = self._now
        solution = now.solution()
        sound = not now.faults and now.backbone(solution.heads).sound.all()
        return self._scored(solution) if sound else None

    def polish(self, moves: int, weigh_links: bool) -> None:
        """Improve the best plan's spread and links, or how much of the installed one it keeps."""
        assert self.best
        now = self._now
        if weigh_links and not now.weigh_links:
            now.weigh_links = True
            self.adopt(self.best)
            self.best = self._scored(self.best.solution)
        if now.faults or now.count != self.best.heads or len(self._installed):
            self.adopt(self.best)
        focus = np.arange(len(self.problem.sensors))
        if len(self._installed):
            unsettled = (now.state.chosen != self._installed).any(axis=1)
            if self.problem.mending:
                unsettled |= now.state.sensors["weakness"] > now.state.totals["shaky"]
            focus = np.flatnonzero(unsettled) if unsettled.any() else focus
            # Two sensors can only swap heads by way of a fault, so every other lap allows one.
            fault = tuning.PASSING_FAULT_PRICE if self._random.random() < 0.5 else _FORBIDDEN
            head = tuning.NEW_HEAD_PRICE * (not self.problem.site.surveyed)
            prices = Prices(
                fault=fault,
                change=1.0,
                head=head,
                weakness=tuning.WEAKNESS_PRICE_INSTALLED,
                temperature=tuning.REPLANNING_TEMPERATURE,
            )
            now.anneal(moves, prices, focus)
            now.repair(moves // 4)
        else:
            heat = tuning.POLISH_TEMPERATURE * (tuning.MOVES_TO_COOL * len(focus) < moves)
            prices = Prices(
                fault=_FORBIDDEN, square=1.0, weakness=tuning.WEAKNESS_PRICE, temperature=heat
            )
            now.anneal(moves, prices, focus)
        if not now.faults:
            self._accept()

    def add_head(self, start: Found) -> None:
        """Start again from a plan and one more head, for when the count is given."""
        self.adopt(start)
        self._now.resize(1)
        self.best = None

    def adopt(self, found: Found) -> None:
        self.best, self._repair_moves = found, 0
        self._load(found.solution)

    @property
    def _stint(self) -> int:
        """The moves to make before looking up."""
        now = self._now
        if self.best:
            return max(tuning.LEAST_STINT, 2 * now.count)
        return self._patience + tuning.PATIENCE_PER_FAULT * now.faults

    def _min_load(self, heads: int) -> int:
        """At the floor, a head with room to spare is a fault too, and so moves to meet overload."""
        left_over = len(self.problem.sensors) - (heads - 1) * (self.problem.rules.max_load - 1)
        return max(0, left_over) if self.best and heads < self.best.heads else 0

    def _load(self, solution: Solution, **options: Any) -> None:
        self._now.min_load = self._min_load(len(solution.heads))
        self._now.load(solution, **options)

    def _grow(self) -> None:
        """Add heads where faults remain, and be more patient if that has stopped helping."""
        now, state = self._now, self._now.state
        faulty = np.append(state.heads["fault"] > 0, True)  # NOBODY indexes the last.
        if now.faults < self.fewest_faults:
            self.fewest_faults = now.faults
            self.blame[:] = 0
        else:
            self._patience = min(2 * self._patience, tuning.MOST_PATIENCE)
        self.blame += faulty[state.chosen[:, 0]] | (state.sensors["missing"] > 0)
        self.blame += faulty[state.chosen[:, -1]]
        now.resize(math.ceil(now.faults / tuning.FAULTS_PER_NEW_HEAD))

    def _accept(self) -> None:
        """Take a state without faults as a plan, if its network holds up to the real test."""
        now = self._now
        solution = now.solution()
        backbone = now.backbone(solution.heads)
        if backbone.sound.all():
            self._record(self._scored(solution))
            if now.watch_network:
                self._load(solution, backbone=backbone)
        elif self.best is None:
            self._link_up(solution)
        else:
            now.watch_network = True
            self.adopt(self.best)

    def _link_up(self, solution: Solution) -> None:
        """Add relays: in straight ladders if those will do, or else by a search of the spots."""
        problem, now = self.problem, self._now
        first_try, now.watch_network, self.fewest_faults = not now.watch_network, True, math.inf
        if first_try and problem.field and not (problem.site.links or problem.site.mounts):
            heads = with_ladders(Graph.of_heads(problem, solution.heads))
            self.best = self.mended(Solution(heads, solution.choices), tuning.LADDER_MENDING_ROUNDS)
        if self.best:
            self.adopt(self.best)
        else:
            heads, self.stranded = add_relays(problem, solution.heads)
            self._load(Solution(heads, solution.choices))

    def _scored(self, solution: Solution) -> Found:
        """The solution that is loaded, with its score."""
        heads, weakness = len(solution.heads), self._now.weakness
        if self.problem.field and not self._now.weigh_links:
            weakness = _FORBIDDEN
        if not len(self._installed):
            squares = (np.bincount(solution.choices[:, 0]) ** 2).sum()
            return Found(solution, (heads, squares + tuning.WEAKNESS_PRICE * weakness))
        was, now = self._installed, solution.choices
        changes = ((was != now).any(axis=1) & (was[:, 0] != NOBODY)).sum()
        if self.problem.site.surveyed:
            return Found(solution, (heads, changes + tuning.WEAKNESS_PRICE_INSTALLED * weakness))
        return Found(solution, (tuning.NEW_HEAD_PRICE * heads + changes, weakness))

    def _record(self, found: Found) -> None:
        if self.best is None or found.score < self.best.score:
            self.best = found
            if self._repair_moves < tuning.EASY_REPAIR * self._batch:
                self._batch = min(
                    2 * self._batch, math.ceil(found.heads / tuning.HEADS_PER_BATCH_HEAD)
                )

    def _rank_again(self) -> None:
        """Faults of the network may be nothing but stale ranks."""
        solution = self._now.solution()
        if (backbone := self._now.backbone(solution.heads)).sound.all():
            self._load(solution, backbone=backbone, keep_weights=True)

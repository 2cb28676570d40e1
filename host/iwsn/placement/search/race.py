"""Two workers side by side. After each lap, the one behind takes over the leader's plan."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from iwsn.arrays import Ints
from iwsn.compiled import INTERPRETING
from iwsn.placement.budget import Budget
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.replan import installed_choices
from iwsn.placement.search import tuning
from iwsn.placement.search.state import Geometry
from iwsn.placement.search.worker import Found, Worker

# Fixed, not the number of cores, so that a seed gives the same plan on every machine.
WORKERS = 2
# As a floor, this has the search stop at its first plan.
_ANY_COUNT = 2**31


@dataclass(frozen=True)
class Failure:
    """Why there is no plan: sensors in trouble, or spots whose heads could not be linked up."""

    sensors: Ints
    stranded: Ints


class Race:
    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        installed = installed_choices(problem)
        geometry = Geometry.of(problem, installed)
        self._interpreted = INTERPRETING.get()
        count = 1 if self._interpreted else WORKERS
        self._workers = [Worker(problem, geometry, installed, (seed, n)) for n in range(count)]
        self._random = np.random.default_rng(seed)
        self.problem, self._budget = problem, budget
        self._replanning = len(installed) > 0
        compiled_lap = max(tuning.LAP, tuning.LAP_PER_SENSOR * len(problem.sensors))
        self._lap = tuning.INTERPRETED_LAP if self._interpreted else compiled_lap
        self.best: Found | None = None

    def reach(self, share: float, patience: int) -> Failure | None:
        """Find a first plan within a share of the budget, or give up after idle moves."""
        self._each(Worker.construct)
        fewest, idle = math.inf, 0
        while True:
            self._run(
                lambda worker: worker.search(self._lap // 4, floor=_ANY_COUNT), self._lap // 4
            )
            if self.best:
                return None
            faults = min(worker.fewest_faults for worker in self._workers)
            fewest, idle = faults, 0 if faults != fewest else idle + self._lap // 4
            stranded = np.concatenate([worker.stranded for worker in self._workers])
            if len(stranded) or idle > patience or self._budget.spent(share):
                blame = sum(worker.blame for worker in self._workers)
                return Failure(
                    np.flatnonzero(blame > np.max(blame) / tuning.BLAME_DIVISOR), stranded
                )

    def shrink(
        self,
        bound: int,
        report: Callable[[int], None],
        after_lap: Callable[[int], int] | None = None,
    ) -> str:
        """Take heads away until there is a reason to stop, and return that reason.

        `after_lap` is told the moves since the last gain, and returns a bound that may be higher.
        """
        assert self.best
        improved_at, floor = self._budget.moves, max(bound, self.problem.fixed)
        # Planning again trades heads against changes, but a survey is mended by the fewest heads.
        trades = self._replanning and not self.problem.site.surveyed
        share = tuning.SHARE_FOR_HEADS_REPLANNING if self._replanning else tuning.SHARE_FOR_HEADS
        while self.best.heads > floor and not trades:
            report(before := self.best.heads)
            if reason := self._budget.spent(share):
                return reason
            idle = self._budget.moves - improved_at
            patience = tuning.STALL_PER_HEAD_PAIR * (before - self.problem.fixed) ** 2
            if idle > max(min(patience, tuning.LONGEST_STALL), improved_at):
                return "stalled"
            self._shrink_for_a_lap(floor)
            if after_lap:
                bound = after_lap(idle)
                floor = max(floor, bound)
            if self.best.heads < before:
                improved_at = self._budget.moves
        report(self.best.heads)
        return "optimal" if self.best.heads <= bound else "stalled"

    def offer(self, candidate: Solution) -> None:
        """Take a placement from elsewhere, if it has fewer heads and a short repair mends it."""
        assert self.best
        if len(candidate.heads) < self.best.heads:
            worker = self._workers[0]
            self.best = worker.repaired(candidate, self._lap // 2) or self.best
            worker.adopt(self.best)

    def _shrink_for_a_lap(self, floor: int) -> None:
        """Load is best packed in one long struggle, and a network thinned in many short ones."""
        assert self.best
        sensors, first = len(self.problem.sensors), self._workers[0]
        networked = any(worker.watches_network for worker in self._workers)
        for_load = sensors / (self.problem.rules.max_load - 1)
        is_sparse = self.best.heads > max(
            tuning.SPARSE_SURPLUS * for_load, tuning.LEAST_HEADS_TO_HALVE
        )
        if networked and is_sparse and not self._interpreted:
            self._thin_in_halves()
        elif networked and sensors <= tuning.MOST_SENSORS_TO_THIN:
            self._run(
                lambda w: w.thin(self._lap) if w is first else w.search(self._lap, floor), self._lap
            )
        else:
            self._run(lambda worker: worker.search(self._lap, floor), self._lap)

    def _thin_in_halves(self) -> None:
        """Give each worker one side of a random line, and join the two sides that they find."""
        assert self.best
        start, problem, (first, second) = self.best, self.problem, self._workers
        across = self._random.normal(size=2)
        along = problem.spots[:, :2] @ across
        middle = np.median(along[start.solution.heads])
        # The fixed heads must stay in front.
        near = (along < middle) | (np.arange(len(along)) < problem.fixed)
        first.best = second.best = start
        self._run(lambda worker: worker.thin(self._lap, near ^ (worker is second)), self._lap)
        a, b = first.best.solution, second.best.solution
        heads = np.append(a.heads[near[a.heads]], b.heads[~near[b.heads]])
        choices = np.where(problem.sensors[:, :2] @ across < middle, a.choices.T, b.choices.T).T
        found = (first.mended(Solution(heads, choices)), first.best, second.best)
        self.best = min(filter(None, found), key=lambda one: one.heads)

    def polish(self, *, loads_only: bool = False) -> Solution:
        """Improve loads and links, or keep more of the installed plan, until that stalls."""
        assert self.best
        loads_only |= not self.problem.field
        small = self.best.heads <= tuning.FEW_HEADS and not (self._replanning or self._interpreted)
        idle, lap = 0, self._lap // tuning.FEW_HEADS_LAP_DIVISOR if small else self._lap
        patience = (
            tuning.IDLE_POLISH_LAPS_REPLANNING if self._replanning else tuning.IDLE_POLISH_LAPS
        )
        while idle < patience and not self._budget.spent():
            if loads_only and self._even():
                break
            before = self.best.score
            self._run(lambda worker: worker.polish(lap, not loads_only), lap)
            after = self.best.score
            gain = after[0] < before[0] or after[1] < tuning.POLISH_GAIN * before[1]
            idle = 0 if gain else idle + 1
        return self.best.solution

    def add_head(self) -> bool:
        """Move on to a plan with one more head. False if none is found."""
        assert self.best
        start, self.best = self.best, None
        self._each(lambda worker: worker.add_head(start))
        self._run(lambda worker: worker.search(self._lap, floor=_ANY_COUNT), self._lap)
        return self.best is not None

    def _even(self) -> bool:
        assert self.best
        each, over = divmod(len(self.problem.sensors), self.best.heads)
        least = over * (each + 1) ** 2 + (self.best.heads - over) * each**2
        return bool((np.bincount(self.best.solution.choices[:, 0]) ** 2).sum() == least)

    def _each(self, job: Callable[[Worker], None]) -> None:
        if self._interpreted:
            job(self._workers[0])
            return
        with ThreadPoolExecutor(WORKERS) as pool:
            list(pool.map(job, self._workers))

    def _run(self, job: Callable[[Worker], None], moves: int) -> None:
        def catch_up_and_run(worker: Worker) -> None:
            if self.best and (worker.best is None or self.best.score[0] < worker.best.score[0]):
                worker.adopt(self.best)
            job(worker)

        self._each(catch_up_and_run)
        self._budget.moves += moves
        found = [f for f in (self.best, *(worker.best for worker in self._workers)) if f]
        self.best = min(found, key=lambda f: f.score, default=None)

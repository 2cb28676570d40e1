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
from iwsn.placement.search.state import Geometry
from iwsn.placement.search.worker import Found, Worker

# Fixed, not the number of cores, so that a seed gives the same plan on every machine.
WORKERS = 2
_LAP = 40_000
_INTERPRETED_LAP = 400
_SHARE_FOR_HEADS = 0.93
# With this many times the heads that the load calls for, a site is mostly chains.
_SPARSE = 1.5
# On a larger site that is not sparse, short trials do not pay for saving its state each time.
_MOST_SENSORS_TO_THIN = 3000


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
        self._lap = _INTERPRETED_LAP if self._interpreted else max(_LAP, 4 * len(problem.sensors))
        self.best: Found | None = None

    def reach(self, share: float, patience: int) -> Failure | None:
        """Find a first plan within a share of the budget, or give up after idle moves."""
        self._each(Worker.construct)
        fewest, idle = math.inf, 0
        while True:
            self._run(lambda worker: worker.search(self._lap // 4, floor=2**31), self._lap // 4)
            if self.best:
                return None
            faults = min(worker.fewest_faults for worker in self._workers)
            fewest, idle = faults, 0 if faults != fewest else idle + self._lap // 4
            stranded = np.concatenate([worker.stranded for worker in self._workers])
            if len(stranded) or idle > patience or self._budget.spent(share):
                blame = sum(worker.blame for worker in self._workers)
                return Failure(np.flatnonzero(blame > np.max(blame) / 3), stranded)

    def shrink(self, bound: int, report: Callable[[int], None]) -> str:
        """Take heads away until there is a reason to stop, and return that reason."""
        assert self.best
        improved_at, floor = self._budget.moves, max(bound, self.problem.fixed)
        # Planning again trades heads against changes, but a survey is mended by the fewest heads.
        trades = self._replanning and not self.problem.site.surveyed
        while self.best.heads > floor and not trades:
            report(before := self.best.heads)
            if reason := self._budget.spent(0.6 if self._replanning else _SHARE_FOR_HEADS):
                return reason
            idle = self._budget.moves - improved_at
            if idle > max(
                min(20_000 * (before - self.problem.fixed) ** 2, 15_000_000), improved_at
            ):
                return "stalled"
            self._shrink_for_a_lap(floor)
            if self.best.heads < before:
                improved_at = self._budget.moves
        report(self.best.heads)
        return "optimal" if self.best.heads <= bound else "stalled"

    def _shrink_for_a_lap(self, floor: int) -> None:
        """Load is best packed in one long struggle, and a network thinned in many short ones."""
        assert self.best
        sensors, first = len(self.problem.sensors), self._workers[0]
        networked = any(worker.watches_network for worker in self._workers)
        for_load = sensors / (self.problem.rules.max_load - 1)
        if networked and self.best.heads > max(_SPARSE * for_load, 100) and not self._interpreted:
            self._thin_in_halves()
        elif networked and sensors <= _MOST_SENSORS_TO_THIN:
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
        small = self.best.heads <= 8 and not (self._replanning or self._interpreted)
        idle, lap = 0, self._lap // 8 if small else self._lap
        while idle < (12 if self._replanning else 6) and not self._budget.spent():
            if loads_only and self._even():
                break
            before = self.best.score
            self._run(lambda worker: worker.polish(lap, not loads_only), lap)
            gain = self.best.score[0] < before[0] or self.best.score[1] < 0.999 * before[1]
            idle = 0 if gain else idle + 1
        return self.best.solution

    def add_head(self) -> bool:
        """Move on to a plan with one more head. False if none is found."""
        assert self.best
        start, self.best = self.best, None
        self._each(lambda worker: worker.add_head(start))
        self._run(lambda worker: worker.search(self._lap, floor=2**31), self._lap)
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

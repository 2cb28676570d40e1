"""The exact method beside the search: it raises the bound, and hands the search its placements."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iwsn.arrays import NOBODY
from iwsn.placement.budget import Budget
from iwsn.placement.exact.process import ExactProcess
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.search import tuning
from iwsn.placement.search.race import Race

_log = logging.getLogger(__name__)
# On a larger site a proof is unlikely, and the search makes better use of the processor.
_MOST_SENSORS = 120
# With measured links the search's own bound knows nothing of relays, so even a start is a gain.
_MOST_SENSORS_MEASURED = 400
# The method holds a table of spots by spots.
_MOST_SPOTS = 5000
# The search often meets its bound at once, so no process is started before so many idle moves.
_IDLE_MOVES_BEFORE_START = 200_000
_LOOK_UP_EVERY_S = 0.1
# A candidate's head moves to one of so many nearest spots if its own is taken.
_NEAREST_SPOTS = 8


def suits(problem: Problem) -> bool:
    """Whether the exact method is worth running.

    Around an installed plan the fewest heads are not the aim, and after a survey the links are
    guesses, from which nothing can be proved.
    """
    most_sensors = _MOST_SENSORS_MEASURED if problem.site.links else _MOST_SENSORS
    is_small = len(problem.sensors) <= most_sensors and len(problem.spots) <= _MOST_SPOTS
    return is_small and not problem.installed and not problem.site.surveyed


class Proof:
    """`bound` is the best so far, and is true at all times. Call `stop` in the end.

    The race may have fixed heads on bridges or given up some spots. A proof may assume neither, so
    it is made on the `whole` problem.
    """

    def __init__(self, whole: Problem, race: Race, bound: int) -> None:
        self._problem = replace(whole, assignment=race.problem.assignment)
        self._race, self.bound = race, bound
        self._process: ExactProcess | None = None

    def after_lap(self, idle_moves: int) -> int:
        """Exchange news with the search, and return the bound."""
        if self._process or idle_moves >= _IDLE_MOVES_BEFORE_START:
            self._take_news(0)
        return self.bound

    def finish(self, budget: Budget, report: Callable[[int], None]) -> None:
        """The search has stopped. Go on alone until there is a proof, or no time for one."""
        while self._heads > self.bound and not budget.spent(tuning.SHARE_FOR_HEADS):
            if self._process and self._process.has_ended:
                return
            self._take_news(_LOOK_UP_EVERY_S)
            report(self._heads)

    def stop(self) -> None:
        if self._process:
            self._process.stop()

    @property
    def _heads(self) -> int:
        assert self._race.best
        return self._race.best.heads

    def _take_news(self, wait_s: float) -> None:
        if self._heads <= self.bound:
            return
        self._process = self._process or ExactProcess(self._problem, self.bound, self._heads)
        for bound, candidate in self._process.news(wait_s):
            _log.debug("exact method: at least %d heads; the search has %d", bound, self._heads)
            self.bound = max(self.bound, bound)
            if candidate:
                self._race.offer(self._for_the_race(candidate))

    def _for_the_race(self, candidate: Solution) -> Solution:
        """The candidate on the race's own spots, each head on the nearest that is free."""
        problem = self._race.problem
        ranks = range(1, min(_NEAREST_SPOTS, len(problem.spots)) + 1)
        nearby = problem.spot_tree.query(self._problem.spots[candidate.heads], k=ranks)[1]
        taken: list[int] = []
        for spots in nearby.tolist():
            taken.append(next((spot for spot in spots if spot not in taken), spots[0]))
        # The last entry is there for NOBODY to index.
        moved = np.full(len(self._problem.spots) + 1, NOBODY)
        moved[candidate.heads] = taken
        return Solution(np.union1d(np.arange(problem.fixed), taken), moved[candidate.choices])

"""Reaching a sound placement while as many heads as possible stay at home.

A *home* is a spot that held a head in an earlier plan. The search's repair moves heads freely, so
it is given only a few at a time: first those nearest to the trouble, and then ever more. Heads that
it moved without need are then sent back, one by one.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import Floats, Ints
from iwsn.placement.budget import Budget
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.replan import installed_choices
from iwsn.placement.search import tuning
from iwsn.placement.search.placement import Placement
from iwsn.placement.search.state import Geometry

# The moves of one repair: so many in any case, and so many more for each head that may move.
_MOVES, _MOVES_PER_HEAD = 600, 1500
_MOST_MOVES = 400_000
# So many of the heads nearest to the trouble are each tried alone.
_SINGLES = 10
# The repair is random, so a mend of several heads is tried this often, and the best is kept.
_RESTARTS = 4
_MOST_GROWTH_ROUNDS = 30
# A head that cannot go home tries so many of the spots on the way there.
_NEARER_SPOTS = 80
_MOST_HEADS_TO_DRAW_NEARER = 6
_NONE = np.empty(0, np.int64)


class Homing:
    """Every solution that a method returns obeys all the rules."""

    def __init__(self, problem: Problem, budget: Budget, seed: int) -> None:
        self._problem, self._budget = problem, budget
        installed = installed_choices(problem)
        geometry = Geometry.of(problem, installed)
        self._now = Placement(problem, geometry, installed, np.random.default_rng(seed))
        self._now.watch_network = True

    def changes(self, solution: Solution) -> int:
        """The heads that have moved, come or gone."""
        return max(len(self._away(solution)), len(self._vacated(solution)))

    def mend(self, start: Solution, most_heads: float = math.inf) -> Solution | None:
        """The sound solution with the fewest changes that was found, if any was."""
        found: list[Solution] = []
        for _ in range(_RESTARTS):
            trimmed = self._trimmed(start, most_heads)
            if (mended := next(filter(None, self._repairs(trimmed, most_heads)), None)) is None:
                break
            found.append(self._sent_home(mended))
            if self.changes(found[-1]) <= 1 or self._budget.spent():
                break
        best = min(found, key=lambda one: (self.changes(one), len(one.heads)), default=None)
        return best and self.send_home(best)

    def send_home(self, solution: Solution) -> Solution:
        """Undo every change that the solution can do without, and shorten the others."""
        solution = self._sent_home(solution)
        away = self._away(solution)
        for spot in away.tolist() if len(away) <= _MOST_HEADS_TO_DRAW_NEARER else ():
            solution = self._drawn_nearer(solution, spot)
        return solution

    def _sent_home(self, solution: Solution) -> Solution:
        while better := self._fewer_changes(solution):
            solution = better
        return solution

    def _repairs(self, start: Solution, most_heads: float) -> Iterator[Solution | None]:
        """The outcomes of ever bolder repairs."""
        yield self._repair(start, _NONE)
        away, suspects = self._away(start), self._nearest_to_trouble(start)
        room = most_heads - len(start.heads)
        plans = [(suspects[n : n + 1], 0.0) for n in range(min(_SINGLES, len(suspects)))]
        plans += [(_NONE, 1.0)] * (room >= 1)
        for doubling in range(1, max(2, len(suspects)).bit_length() + 1):
            freed = suspects[: 2**doubling]
            plans += [(freed, 0.0)] + [(freed, min(room, len(freed) // 2))] * (room >= 1)
        for freed, new_heads in [*plans, (suspects, room)]:
            if self._budget.spent():
                return
            yield self._repair(start, np.union1d(away, freed), new_heads)

    def _repair(self, start: Solution, free: Ints, new_heads: float = 0) -> Solution | None:
        """Repair by moving only the heads on the `free` spots, and adding up to so many."""
        now = self._now
        most = len(start.heads) + new_heads
        moves = min(_MOVES + _MOVES_PER_HEAD * (len(free) + bool(new_heads)), _MOST_MOVES)
        held = start.heads[~np.isin(start.heads, free)]
        solution = start
        for turn in range(_MOST_GROWTH_ROUNDS if new_heads else 2):
            wanted = math.ceil(now.faults / tuning.FAULTS_PER_NEW_HEAD) if turn else 1
            added = int(min(wanted, most - len(solution.heads)))
            # Loading also ranks the heads afresh, and stale ranks may be all that was wrong.
            moving = np.setdiff1d(solution.heads, held)
            now.load(Solution(np.append(held, moving), solution.choices), room=added)
            now.hold(len(held))
            now.resize(added)
            now.repair(moves)
            solution = now.solution()
            if not now.faults and now.backbone(solution.heads).sound.all():
                return solution
            if self._budget.spent() or (turn and not added):
                break
        return None

    def _trimmed(self, start: Solution, most_heads: float) -> Solution:
        """Without the heads that are missed least, if there are too many."""
        if len(start.heads) <= most_heads:
            return start
        self._now.load(start)
        self._now.resize(int(most_heads) - len(start.heads))
        return self._now.solution()

    def _nearest_to_trouble(self, solution: Solution) -> Ints:
        """The spots of the heads that may move, those nearest to a fault first."""
        problem, now = self._problem, self._now
        now.load(solution)
        faulty = now.state.heads["fault"][: len(solution.heads)] > 0
        faulty |= ~now.backbone(solution.heads).sound
        lacking = problem.sensors[now.state.sensors["missing"] > 0]
        trouble = np.vstack([problem.spots[solution.heads[faulty]], lacking])
        movable = solution.heads[problem.fixed :]
        if not len(trouble):
            return movable
        distances = KDTree(trouble).query(problem.spots[movable])[0]
        return np.asarray(movable[np.argsort(distances, kind="stable")])

    def _fewer_changes(self, solution: Solution) -> Solution | None:
        """The solution after one round of sending heads home, or None if none could go."""
        first = solution
        for home in self._vacated(solution).tolist():
            away = self._away(solution)
            if self._budget.spent() or not len(away):
                break
            if home not in solution.heads:
                nearest = self._by_distance(away, self._problem.spots[home])[0]
                moved = _with_move(solution, nearest, home)
                solution = self._repair(moved, self._neighbours(away, nearest)) or solution
        for spot in self._away(solution).tolist():
            surplus = len(self._away(solution)) > len(self._vacated(solution))
            if surplus and spot in solution.heads and not self._budget.spent():
                fewer = Solution(solution.heads[solution.heads != spot], solution.choices)
                free = self._neighbours(self._away(solution), spot)
                solution = self._repair(fewer, free) or solution
        return None if solution is first else solution

    def _drawn_nearer(self, solution: Solution, spot: int) -> Solution:
        """With the head on this spot as near as it can be to the place that it left."""
        problem = self._problem
        occupied = KDTree(problem.spots[solution.heads]).query(problem.homes)[0] == 0
        if not len(left := problem.homes[~occupied]):
            return solution
        home = left[np.linalg.norm(left - problem.spots[spot], axis=1).argmin()]
        count = min(_NEARER_SPOTS, len(problem.spots))
        for nearer in problem.spot_tree.query(home, k=range(1, count + 1))[1].tolist():
            if nearer == spot or self._budget.spent():
                break
            if nearer not in solution.heads and (
                found := self._repair(_with_move(solution, spot, nearer), _NONE)
            ):
                return found
        return solution

    def _neighbours(self, spots: Ints, spot: int) -> Ints:
        """The few others of these spots that are nearest to one of them."""
        return self._by_distance(spots[spots != spot], self._problem.spots[spot])[:_SINGLES]

    def _by_distance(self, spots: Ints, place: Floats) -> Ints:
        distances = np.linalg.norm(self._problem.spots[spots] - place, axis=1)
        return np.asarray(spots[np.argsort(distances, kind="stable")])

    def _away(self, solution: Solution) -> Ints:
        return np.setdiff1d(solution.heads[self._problem.fixed :], self._problem.home_spots)

    def _vacated(self, solution: Solution) -> Ints:
        return np.setdiff1d(self._problem.home_spots, solution.heads)


def _with_move(solution: Solution, spot: int, to: int) -> Solution:
    heads, choices = (np.where(a == spot, to, a) for a in (solution.heads, solution.choices))
    return Solution(heads, choices)

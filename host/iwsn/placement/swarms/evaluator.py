"""The reference for what a placement scores: the paper's equations 1 to 9 and 23 to 26.

A placement is a row of bits, one for each spot, and a whole population is scored at once. Inside,
the population is the last axis of every array, so that looking up a spot copies a whole row.
"""

from dataclasses import dataclass, field

import numpy as np

from iwsn.arrays import NOBODY, Flags, Floats, Ints
from iwsn.errors import InputError
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.routing.graph import Graph


@dataclass(frozen=True)
class Weights:
    """The coefficients of the fitness. The paper gives none: see docs/internals/paper.md."""

    alpha: float = 0.8
    beta: float = 0.2
    head_cost: float = 1.0
    reliability_penalty: float = 10.0
    load_penalty: float = 10.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 <= value < np.inf:
                raise InputError(f"{name} is {value!r}. Give a number, 0 or more.")

    def objective(self, heads: Floats | Ints | int, load_sd: Floats | float) -> Floats:
        """Equations 1 and 7."""
        return np.asarray(self.alpha * self.head_cost * heads + self.beta * load_sd)


@dataclass(frozen=True)
class Scores:
    """One entry for each placement. The field model adds p4, for failover, and p5, for routes."""

    heads: Ints
    load_sd: Floats
    fitness: Floats
    feasible: Flags
    penalties: dict[str, Floats] = field(default_factory=dict)


class Evaluator:
    """Scores placements for one problem. Of equally near heads, the earlier spot comes first."""

    def __init__(self, problem: Problem, weights: Weights | None = None) -> None:
        self.problem = problem
        self.weights = weights or Weights()
        self._spots = len(problem.spots)
        self._graph = Graph.of_spots(problem, np.arange(self._spots))
        links = self._graph.matrix[: self._spots]
        # Counting neighbours is the largest cost, and narrow integers halve it.
        self._count_type = np.int16 if self._spots < 2**14 else np.int32
        self._link_matrix = links[:, : self._spots].astype(self._count_type)
        self._uplinks = links[:, self._spots :].sum(axis=1).astype(self._count_type)
        self._reach_matrix = problem.reach.matrix(self._spots).astype(self._count_type)

    def score(self, population: Flags, choices: Ints | None = None) -> Scores:
        """Score each row. `choices`, by rank, sensor and row, overrides the assignment."""
        rules, weights = self.problem.rules, self.weights
        placed = np.ascontiguousarray(population.T)
        if choices is None:
            choices = self._assign(placed, 2 if self.problem.field else 1)
        loads = self._loads(choices[0])
        heads = placed.sum(axis=0)

        # Equations 8 and 9. One head has no spread.
        squares = np.einsum("ij,ij->j", loads, loads) - loads.sum(axis=0) ** 2 / np.maximum(
            heads, 1
        )
        load_sd = np.sqrt(np.maximum(squares, 0) / np.maximum(heads - 1, 1))

        # Equations 24 to 26, with the counts of equations 4 and 5 and the limits of 3 and 6.
        ones = placed.astype(self._count_type)
        in_range = self._reach_matrix @ ones
        linked = self._link_matrix @ ones + self._uplinks[:, None]
        violations = {
            "p1": np.maximum(0, rules.sensor_heads - in_range).sum(axis=0),
            "p2": (ones * np.maximum(0, rules.head_links - linked)).sum(axis=0),
            "p3": np.maximum(0, loads - (rules.max_load - 1)).sum(axis=0),
        }
        if self.problem.field:
            violations |= {
                "p4": self._failover_excess(choices, loads),
                "p5": self._unsafe(population),
            }
        prices = dict.fromkeys(("p3", "p4"), weights.load_penalty)
        penalties = {
            name: prices.get(name, weights.reliability_penalty) * count.astype(np.float64)
            for name, count in violations.items()
        }
        fitness = weights.objective(heads, load_sd) + sum(penalties.values())  # Equation 23.
        return Scores(
            heads, load_sd, fitness, np.sum(list(violations.values()), axis=0) == 0, penalties
        )

    def solution(self, placement: Flags) -> Solution:
        """One placement with each sensor's heads, NOBODY where it has too few."""
        choices = self._assign(placement[:, None], self.problem.rules.sensor_heads)
        return Solution(np.flatnonzero(placement), choices[:, :, 0].T)

    def _assign(self, placed: Flags, ranks: int) -> Ints:
        if self.problem.assignment == "nearest":
            return self._nearest(placed, ranks)
        return self._balanced(placed, ranks)

    def _nearest(self, placed: Flags, ranks: int) -> Ints:
        """Walk every sensor's spots outward in step, until all have their heads."""
        reach = self.problem.reach
        choices = np.full((ranks, len(reach.counts), placed.shape[1]), NOBODY, dtype=np.int32)
        found = np.zeros(choices.shape[1:], dtype=np.int16)
        waiting = np.arange(len(reach.counts))
        for step in range(reach.counts.max()):
            waiting = waiting[(reach.counts[waiting] > step) & (found[waiting].min(axis=1) < ranks)]
            if not len(waiting):
                break
            spot = reach.index[reach.start[waiting] + step]
            there, so_far = placed[spot], found[waiting]
            for rank in range(ranks):
                choices[rank, waiting] += (there & (so_far == rank)) * (spot[:, None] - NOBODY)
            found[waiting] = so_far + there
        return choices

    def _balanced(self, placed: Flags, ranks: int) -> Ints:
        """In turn, each sensor takes the least loaded head in range, and of those the nearest."""
        reach = self.problem.reach
        rows = np.arange(placed.shape[1])
        choices = np.full((ranks, len(reach.counts), len(rows)), NOBODY, dtype=np.int32)
        absent = 2**30
        loads = np.where(placed, 0, absent).astype(np.int32)
        # Sensors with the least choice go first.
        order = [s for s in np.argsort(reach.counts, kind="stable").tolist() if reach.counts[s]]
        for sensor in order:
            spot = reach[sensor][loads[reach[sensor]].argmin(axis=0)]
            there = placed[spot, rows]
            loads[spot, rows] += there
            choices[0, sensor] = np.where(there, spot, NOBODY)
        if ranks == 1:
            return choices

        # A redundant head is the one that would carry least if the working head died.
        remembered = self.problem.rules.max_load
        backups = np.full((self._spots, len(rows), remembered), NOBODY, dtype=np.int32)
        noted = np.zeros(placed.shape, dtype=np.int32)
        for sensor in order:
            near, working = reach[sensor], choices[0, sensor]
            burden = loads[near] + (backups[working, rows].T[:, None] == near[:, None]).sum(axis=0)
            for rank in range(1, ranks):
                burden[near[:, None] == choices[rank - 1, sensor]] = absent
                best = burden.argmin(axis=0)
                choices[rank, sensor] = np.where(burden[best, rows] < absent, near[best], NOBODY)
            backups[working, rows, noted[working, rows] % remembered] = choices[1, sensor]
            noted[working, rows] += 1
        return choices

    def _loads(self, working: Ints) -> Ints:
        rows = working.shape[1]
        cells = (working - NOBODY).astype(np.int64) * rows + np.arange(rows)
        return np.bincount(cells.ravel(), minlength=(self._spots + 1) * rows).reshape(-1, rows)[1:]

    def _failover_excess(self, choices: Ints, loads: Ints) -> Floats:
        """The sensors past max_load, summed over every head's failure and every backup."""
        sensor, row = np.nonzero(choices[1] != NOBODY)
        shape = (loads.shape[1], self._spots, self._spots)
        pairs = np.ravel_multi_index((row, choices[0, sensor, row], choices[1, sensor, row]), shape)
        pairs, moved = np.unique(pairs, return_counts=True)
        row, _, backup = np.unravel_index(pairs, shape)
        excess = np.maximum(0, loads[backup, row] + moved - self.problem.rules.max_load)
        return np.bincount(row, excess, minlength=shape[0]).astype(np.float64)

    def _unsafe(self, population: Flags) -> Floats:
        """The heads without a route that survives a failure."""
        # Imported here so that the paper's model runs without the compiler.
        from iwsn.placement.routing.backbone import ABSENT, grow_backbone

        unsafe = []
        for placed in population:
            backbone = grow_backbone(self._graph, np.where(placed, 1.0, ABSENT))
            unsafe.append((placed & ~backbone.safe).sum())
        return np.array(unsafe, dtype=np.float64)

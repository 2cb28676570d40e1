"""The loop of the exact method: solve, find the rules that the answer breaks, and solve again."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from iwsn.arrays import NOBODY, Flags, Floats, Ints
from iwsn.placement.exact.capacity import group_rows, nearest_rows
from iwsn.placement.exact.connectivity import link_rows, vertex_cuts
from iwsn.placement.exact.instance import Instance
from iwsn.placement.exact.programme import NEGLIGIBLE, Programme, Row
from iwsn.placement.exact.routing import can_be_routed
from iwsn.placement.exact.seating import independent_groups, seat
from iwsn.placement.problem import Problem, Solution

RowFinder = Callable[[Instance, Floats], Iterator[Row]]
# Rounds in fractions of heads are cheap, but after so many they hardly raise the bound.
_MOST_FRACTIONAL_ROUNDS = 100
# The search's routing can fail on a sound set of heads, so it is offered a few more.
_MOST_SPARE_CANDIDATES = 10


class Finding(NamedTuple):
    """No plan has fewer than `bound` heads.

    A `candidate` is a placement for the search. It may have faults, even two heads on a spot.
    """

    bound: int
    candidate: Solution | None = None


def findings(problem: Problem, bound: int, known: int) -> Iterator[Finding]:
    """Ever better bounds, from the one given up to the heads of a `known` plan at most."""
    instance = Instance.of(problem)
    # Merged spots make a far smaller programme, and its bound is often the last word.
    merged = _Relaxation(instance.merged(), (group_rows, vertex_cuts), bound, known)
    yield from merged.tighten()
    if merged.heads is None:
        return
    yield Finding(merged.bound, Solution(merged.heads, _no_choices(problem)))

    finders = (group_rows, vertex_cuts, link_rows, nearest_rows)
    full = _Relaxation(instance, finders, merged.bound, known)
    anywhere = np.full(len(instance.spots), True)
    yield from full.tighten()
    while full.heads is not None:
        choices, objections = _test(instance, full.heads)
        yield Finding(full.bound, Solution(full.heads, choices))
        if not objections:
            break
        full.add(objections)
        yield from full.tighten()

    # Sound heads are set aside from here on, so what the programme finds is no longer a bound.
    optimum = full.bound
    for _ in range(_MOST_SPARE_CANDIDATES):
        if full.heads is None:
            return
        full.add([_other_than(full.heads, anywhere)])
        for _not_a_bound in full.tighten():
            pass
        if full.heads is not None:
            yield Finding(optimum, Solution(full.heads, _test(instance, full.heads)[0]))


class _Relaxation:
    """The fewest heads, if fewer than a known plan's, that obey the rows found so far."""

    def __init__(
        self, instance: Instance, finders: Sequence[RowFinder], bound: int, known: int
    ) -> None:
        self._instance, self._finders, self._known = instance, finders, known
        self.bound = bound
        # After `tighten`: the problem's spots that hold heads, or None if the known plan is best.
        self.heads: Ints | None = None
        self._fractional_rounds = 0
        self._every_spot = np.ones(len(instance.spots))
        self._programme = Programme(self._every_spot, instance.least, instance.most)
        self.add([Row(spots, instance.problem.rules.sensor_heads) for spots in instance.reach])
        self.add([Row.at_most(self._every_spot, known - 1)])

    def add(self, rows: Sequence[Row]) -> int:
        return self._programme.add(rows)

    def tighten(self) -> Iterator[Finding]:
        """Add rows until whole heads break none that can be found. Yield each better bound."""
        self.heads = None
        while True:
            whole = self._fractional_rounds >= _MOST_FRACTIONAL_ROUNDS
            if whole:
                # HiGHS can then stop at the first answer that meets the bound.
                self.add([Row(self._every_spot, self.bound)])
            values = self._programme.solve(whole=whole)
            bound = self._known if values is None else math.ceil(values.sum() - NEGLIGIBLE)
            if bound > self.bound:
                self.bound = bound
                yield Finding(bound)
            if values is None:
                return
            rows = (row for find in self._finders for row in find(self._instance, values))
            if self.add([row for row in rows if row.is_broken_by(values)]):
                self._fractional_rounds += 1
            elif whole:
                self.heads = np.repeat(self._instance.spots, values.astype(np.int64))
                return
            else:
                self._fractional_rounds = _MOST_FRACTIONAL_ROUNDS


def _test(instance: Instance, heads: Ints) -> tuple[Ints, list[Row]]:
    """The sensors' choices, and rows that rule these heads out if a complete test fails them."""
    problem = instance.problem
    choices, objections = _no_choices(problem), []
    for group in independent_groups(instance, heads):
        if (seats := seat(instance, heads, group)) is not None:
            choices[group, :2] = seats[:, : problem.rules.sensor_heads]
            continue
        in_reach = np.asarray(instance.reach[group].any(axis=0))
        if problem.assignment == "balanced":
            # Fewer heads would do no better, so these sensors need one on a spot that has none.
            in_reach[heads] = False
        objections.append(_other_than(heads, in_reach))
    if not objections and not can_be_routed(instance, heads):
        objections.append(_other_than(heads, np.full(len(instance.spots), True)))
    return choices, objections


def _other_than(heads: Ints, spots: Flags) -> Row:
    """The row that asks for a head to come to one of these spots, or to leave one."""
    weights = spots.astype(np.float64)
    weights[heads] *= -1
    return Row(weights, 1 - int(spots[heads].sum()))


def _no_choices(problem: Problem) -> Ints:
    return np.full((len(problem.sensors), problem.rules.sensor_heads), NOBODY)

"""Rows that keep the loads down. `heads` gives the heads on each spot, perhaps as fractions."""

from collections.abc import Iterator

import numpy as np

from iwsn.arrays import Flags, Floats, Ints
from iwsn.placement.bound import heads_to_carry
from iwsn.placement.exact.instance import Instance
from iwsn.placement.exact.programme import LEAST_SHORTFALL, NEGLIGIBLE, Row


def group_rows(instance: Instance, heads: Floats) -> Iterator[Row]:
    """The spots around any group of sensors hold enough heads to carry it, with one head dead.

    A group is grown from each sensor, by whichever other brings the fewest further heads in reach.
    """
    reach, used = instance.reach, heads > NEGLIGIBLE
    needed = heads_to_carry(instance.problem, np.arange(len(reach) + 1))
    reach_used, heads_used = reach[:, used], heads[used]
    tried: set[bytes] = set()
    for around in reach_used:
        while (key := around.tobytes()) not in tried:
            tried.add(key)
            further = (reach_used & ~around) @ heads_used
            group = np.flatnonzero(further == 0)
            if heads_used @ around < needed[len(group)] - LEAST_SHORTFALL:
                yield Row(_around_the_core(reach[group], needed), needed[len(group)])
            around = around | reach_used[np.where(further > 0, further, np.inf).argmin()]


def _around_the_core(reach: Flags, needed: Ints) -> Flags:
    """The spots of as few of these sensors as still need the same heads. Fewer spots say more."""
    while len(reach) > 1 and needed[len(reach) - 1] == needed[len(reach)]:
        spots_of_its_own = (reach & (reach.sum(axis=0) == 1)).sum(axis=1)
        reach = np.delete(reach, spots_of_its_own.argmax(), axis=0)
    return np.asarray(reach.any(axis=0))


def nearest_rows(instance: Instance, heads: Floats) -> Iterator[Row]:
    """Under `nearest`, only nearer heads can keep sensors off a head. Spots must not be merged.

    Of any `max_load` sensors, one has another head as near as this one. Of any more, some have two
    such heads between them, since one may die.
    """
    problem, max_load = instance.problem, instance.problem.rules.max_load
    if problem.assignment != "nearest":
        return
    rivals_needed = {max_load: 1, max_load + 1: 2} if problem.field else {max_load: 1}
    for spot in np.flatnonzero(heads > NEGLIGIBLE):
        strain = instance.strain[np.isfinite(instance.strain[:, spot])]
        if len(strain) < max_load:
            continue
        rivals = strain <= strain[:, [spot]] + instance.tie
        rivals[:, spot] = False
        for size, count in rivals_needed.items():
            for weights in _weak_rivals(rivals, heads, size, count * heads[spot]):
                weights[spot] = -count
                yield Row(weights, 0)


def _weak_rivals(rivals: Flags, heads: Floats, size: int, enough: float) -> Iterator[Floats]:
    """The rival spots of groups of `size` sensors, where those do not hold enough heads."""
    rivals = rivals[rivals @ heads < enough - LEAST_SHORTFALL]
    if len(rivals) < size:
        return
    # Among spots with equally few heads, the fewest spots make the strongest row.
    price = heads + NEGLIGIBLE
    firsts = np.unique(rivals[:, heads > NEGLIGIBLE], axis=0, return_index=True)[1]
    for first in firsts:
        spots, others = rivals[first], np.delete(rivals, first, axis=0)
        for _ in range(size - 1):
            cheapest = ((others & ~spots) @ price).argmin()
            spots, others = spots | others[cheapest], np.delete(others, cheapest, axis=0)
        if spots @ heads < enough - LEAST_SHORTFALL:
            yield spots.astype(np.float64)

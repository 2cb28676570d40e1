"""A complete test of whether some heads can carry the sensors, also with any one of them dead.

If the test finds no way, there is none. It judges only a sensor's first two choices, so under a
spacing rule it may pass heads that leave no third.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from iwsn.arrays import Ints
from iwsn.placement.exact.instance import Instance
from iwsn.placement.exact.programme import Programme, Row


def independent_groups(instance: Instance, heads: Ints) -> Iterator[Ints]:
    """The sensors, in groups that share none of the heads on these spots."""
    reach = instance.reach[:, heads]
    count, group = connected_components(reach @ reach.T, directed=False)
    return (np.flatnonzero(group == number) for number in range(count))


def seat(instance: Instance, heads: Ints, sensors: Ints) -> Ints | None:
    """A row for each sensor, of the spots of its working head and its backup; or None."""
    problem, max_load = instance.problem, instance.problem.rules.max_load
    options = np.vstack([_options(instance, heads, sensor) for sensor in sensors])
    sensor, working, backup = options.T
    programme = Programme(np.zeros(len(options)))
    programme.add(Row(sensor == each, 1) for each in sensors)
    programme.add(Row.at_most(working == head, max_load - 1) for head in heads)
    if problem.field:
        for dead, head in np.unique(options[:, 1:], axis=0):
            carried = (working == head) | ((working == dead) & (backup == head))
            programme.add([Row.at_most(carried, max_load)])
    taken = programme.solve(whole=True)
    if taken is None:
        return None
    chosen = options[taken > 0]
    return np.asarray(chosen[np.unique(chosen[:, 0], return_index=True)[1], 1:])


def _options(instance: Instance, heads: Ints, sensor: int) -> Ints:
    """Rows of the sensor, a working head and a backup. With no backup, the head is there twice."""
    problem, strain = instance.problem, instance.strain[sensor]
    in_reach = heads[np.isfinite(strain[heads])]
    if len(in_reach) < problem.rules.sensor_heads:
        return np.empty((0, 3), np.int64)
    has_backup = problem.rules.sensor_heads > 1
    working = backup = in_reach
    if has_backup:
        working, backup = in_reach[np.argwhere(~np.eye(len(in_reach), dtype=np.bool_))].T
    allowed = np.full(len(working), True)
    if has_backup:
        allowed &= instance.are_spaced(problem.spots[working], problem.spots[backup])
    if problem.assignment == "nearest":
        limits = np.sort(strain[in_reach]) + instance.tie
        allowed &= strain[working] <= limits[0]
        allowed &= strain[backup] <= limits[1 if has_backup else 0]
    seats: Ints = np.column_stack([np.full(len(working), sensor), working, backup])[allowed]
    return seats

"""A number of heads that no plan can go below.

Each row of a linear programme says "these spots hold at least this many heads":

- a sensor's spots hold its `sensor_heads`;
- the spots around a group of sensors hold enough heads to carry them, in the field model with one
  of those heads dead;
- in the field model, each ring one head range wide between the gateways and the farthest sensor
  holds two heads, or one failure would cut everything beyond it off.

Any non-negative weights on the rows prove a bound, so the result is valid however early the
iteration that improves the weights stops.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import block_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from iwsn.arrays import Floats, Ints
from iwsn.placement.problem import Problem
from iwsn.radio.neighbours import EPSILON_M

_WORK = 1e8
_ITERATIONS = (150, 4000)


def lower_bound(problem: Problem) -> int:
    rules = problem.rules
    least = max(
        int(heads_to_carry(problem, np.array(len(problem.sensors)))),
        rules.head_links + 1 - len(problem.gateways),
        problem.fixed,
    )
    matrices, demands = zip(*_rows(problem), strict=True)
    matrix = csr_array(vstack(matrices), dtype=np.float64)
    demand = np.concatenate(demands)
    # The fixed heads are there already, and meet part of each demand.
    demand = demand - matrix[:, : problem.fixed].sum(axis=1)
    matrix = matrix[:, problem.fixed :]
    matrix = matrix[demand > 0]
    demand = demand[demand > 0]
    return max(least, problem.fixed + math.ceil(_dual_value(matrix, demand) - 1e-6))


def heads_to_carry(problem: Problem, sensors: Ints) -> Ints:
    """The fewest heads that can serve this many sensors."""
    rules = problem.rules
    heads = np.maximum(-(-sensors // (rules.max_load - 1)), rules.sensor_heads)
    return np.maximum(heads, -(-sensors // rules.max_load) + 1) if problem.field else heads


def _rows(problem: Problem) -> Iterator[tuple[csr_array, Ints]]:
    rules, sensors = problem.rules, problem.sensors
    reach = problem.reach.matrix(len(problem.spots))
    # Among many neighbours, load calls for more heads than coverage does: leave those rows out.
    company = KDTree(sensors).query_ball_point(sensors, rules.sensor_range, return_length=True)
    lonely = (company <= 2 * rules.sensor_heads * rules.max_load) | (len(sensors) <= 300)
    yield reach[lonely], np.full(lonely.sum(), rules.sensor_heads)

    groupings = [
        connected_components(block_array([[None, reach], [reach.T, None]]))[1][: len(sensors)]
    ]
    for ranges in (1, 4, 16):
        tiles = np.floor((sensors - sensors.min(axis=0)) / (ranges * rules.sensor_range))
        groupings.append(np.unique(tiles, axis=0, return_inverse=True)[1].ravel())
    for group in groupings:
        members = csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        sizes = np.bincount(group)
        yield csr_array((members @ reach) > 0)[sizes > 0], heads_to_carry(problem, sizes[sizes > 0])

    if problem.field and not problem.site.links:
        away = KDTree(problem.gateways.xyz).query(problem.spots)[0]
        ring = np.maximum(np.ceil(away / (rules.head_range + EPSILON_M)).astype(np.int64) - 1, 0)
        farthest = np.minimum.reduceat(ring[problem.reach.index], problem.reach.start[:-1]).max()
        inner = np.flatnonzero(ring < farthest)
        rings = csr_array((np.ones(len(inner)), (ring[inner], inner)), (farthest, len(ring)))
        yield rings, np.full(farthest, 2)


def _dual_value(matrix: csr_array, demand: Floats) -> float:
    """A lower bound on min sum(x) with matrix @ x >= demand and 0 <= x <= 1.

    The method is Pock and Chambolle's primal-dual iteration with diagonal step sizes.
    """
    if not matrix.nnz:
        return 0.0
    # Rows of very different lengths converge together once each asks for the same.
    matrix = csr_array(matrix.multiply(1 / demand[:, None]))
    transposed = csr_array(matrix.T)
    balance = math.sqrt(matrix.nnz / len(demand))
    x_step = 1 / (balance * np.maximum(transposed.sum(axis=1), 1e-9))
    y_step = balance / np.maximum(matrix.sum(axis=1), 1e-9)
    x = np.zeros(matrix.shape[1])
    y = np.zeros(len(demand))
    best = 0.0
    for _ in range(int(np.clip(_WORK / (matrix.nnz + 10 * len(x)), *_ITERATIONS))):
        surplus = transposed @ y - 1
        best = max(best, y.sum() - np.maximum(surplus, 0).sum())
        moved = np.clip(x + x_step * surplus, 0, 1)
        y = np.maximum(y + y_step * (1 - matrix @ (2 * moved - x)), 0)
        x = moved
    return float(best)

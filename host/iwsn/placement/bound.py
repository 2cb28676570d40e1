"""A number of heads that no plan can go below.

Each row of a linear programme says "these spots hold at least this many heads":

- a sensor's spots hold its `sensor_heads`;
- the spots around a group of sensors hold enough heads to carry them, in the field model with one
  of those heads dead;
- in the field model, each of the `cut_rings` between sensors and gateways holds two heads.

Any non-negative weights on the rows prove a bound, so the result is valid however they are found.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse import block_array, csr_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.placement.cut_rings import cut_rings
from iwsn.placement.problem import Problem

_WORK = 1e8
_ITERATIONS = (150, 4000)
# A programme is solved outright if it is this small, for each second of the time limit.
_ENTRIES_A_SECOND = 30_000
_MOST_ROWS_SOLVED = 4000


def lower_bound(problem: Problem, seconds: float | None = None) -> int:
    """`seconds` is the time limit of the search, which this should take a small part of."""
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
    value = _dual_value(matrix, demand, _ENTRIES_A_SECOND * np.clip(seconds or math.inf, 3, 40))
    return max(least, problem.fixed + math.ceil(value - 1e-6))


def heads_to_carry(problem: Problem, sensors: Ints) -> Ints:
    """The fewest heads that can serve this many sensors."""
    rules = problem.rules
    heads = np.maximum(-(-sensors // (rules.max_load - 1)), rules.sensor_heads)
    return np.maximum(heads, -(-sensors // rules.max_load) + 1) if problem.field else heads


def _rows(problem: Problem) -> Iterator[tuple[csr_array, Ints]]:
    rules, sensors = problem.rules, problem.sensors
    reach = problem.reach.matrix(len(problem.spots))
    # Among many neighbours, load calls for more heads than coverage does: leave those rows out.
    neighbours = KDTree(sensors).query_ball_point(sensors, rules.sensor_range, return_length=True)
    sparse = (neighbours <= 2 * rules.sensor_heads * rules.max_load) | (len(sensors) <= 300)
    yield reach[sparse], np.full(sparse.sum(), rules.sensor_heads)

    groupings = [
        connected_components(block_array([[None, reach], [reach.T, None]]))[1][: len(sensors)]
    ]
    for heads_worth in (1, 2, 3):
        groupings.append(
            _clumps(sensors, neighbours > heads_worth * rules.max_load, rules.sensor_range)
        )
    for ranges in (1, 4, 16):
        tiles = np.floor((sensors - sensors.min(axis=0)) / (ranges * rules.sensor_range))
        groupings.append(np.unique(tiles, axis=0, return_inverse=True)[1].ravel())
    for group in groupings:
        members = csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
        sizes = np.bincount(group)
        yield csr_array((members[sizes > 1] @ reach) > 0), heads_to_carry(problem, sizes[sizes > 1])

    # A measured link may be of any length, and so may leap a ring.
    if problem.field and not problem.site.links and (rings := cut_rings(problem)):
        start = np.cumsum([0, *map(len, rings)])
        shape = (len(rings), len(problem.spots))
        yield (
            csr_array((np.ones(start[-1]), np.concatenate(rings), start), shape),
            np.full(len(rings), 2),
        )


def _clumps(sensors: Floats, crowded: Flags, reach: float) -> Ints:
    """A number for each crowd of sensors that one head could serve together, and for each other."""
    cells = np.floor((sensors - sensors.min(axis=0)) / reach)
    corners, cell = np.unique(cells[crowded], axis=0, return_inverse=True)
    tree = KDTree(corners)
    touching = tree.sparse_distance_matrix(tree, 1, p=np.inf, output_type="coo_matrix")
    group = len(corners) + np.arange(len(sensors))
    group[crowded] = connected_components(touching, directed=False)[1][cell.ravel()]
    return group


def _merged_columns(matrix: csr_array) -> tuple[csr_array, Ints]:
    """One column for all the spots that are in the same rows, and how many each stands for."""
    # Sums of random whole numbers below 2**40 are exact, so equal columns get equal keys.
    marks = np.random.default_rng(0).integers(1, 2**40, (matrix.shape[0], 2)).astype(np.float64)
    keys = np.ascontiguousarray(matrix.T @ marks).view(np.complex128).ravel()
    _, first, copies = np.unique(keys, return_index=True, return_counts=True)
    return csr_array(matrix[:, first]), copies


def _dual_value(matrix: csr_array, demand: Floats, most_entries: float) -> float:
    """A lower bound on min sum(x) with matrix @ x >= demand and 0 <= x <= 1."""
    if not matrix.nnz:
        return 0.0
    matrix, copies = _merged_columns(matrix)
    # Rows of very different lengths converge together once each asks for the same.
    matrix = csr_array(matrix.multiply(1 / demand[:, None]))
    small = matrix.nnz <= most_entries and len(demand) <= _MOST_ROWS_SOLVED
    best = 0.0
    for weights, surplus in (_solved if small else _approached)(matrix, copies):
        # Where the weights ask more of a spot than a head, pay the excess, or scale them all down.
        paid = weights.sum() - np.maximum(surplus, 0) @ copies
        best = max(best, paid, weights.sum() / max(1, 1 + surplus.max()))
    return float(best)


def _solved(matrix: csr_array, copies: Ints) -> Iterator[tuple[Floats, Floats]]:
    """The best weights, by an interior-point method, with each column's weight less 1."""
    from scipy.optimize import linprog  # Slow to import.

    rows, columns = matrix.shape
    limits = np.column_stack([np.zeros(columns), copies])
    result = linprog(np.ones(columns), -matrix, -np.ones(rows), bounds=limits, method="highs-ipm")
    if result.success:
        weights = np.maximum(-result.ineqlin.marginals, 0)
        yield weights, matrix.T @ weights - 1


def _approached(matrix: csr_array, copies: Ints) -> Iterator[tuple[Floats, Floats]]:
    """The same, ever better, by Pock and Chambolle's primal-dual iteration with diagonal steps."""
    transposed = csr_array(matrix.T)
    balance = math.sqrt(matrix.nnz / matrix.shape[0])
    x_step = 1 / (balance * np.maximum(transposed.sum(axis=1), 1e-9))
    y_step = balance / np.maximum(matrix.sum(axis=1), 1e-9)
    y, x = map(np.zeros, matrix.shape)
    for _ in range(int(np.clip(_WORK / (matrix.nnz + 10 * len(x)), *_ITERATIONS))):
        surplus = transposed @ y - 1
        yield y, surplus
        moved = np.clip(x + x_step * surplus, 0, copies)
        y = np.maximum(y + y_step * (1 - matrix @ (2 * moved - x)), 0)
        x = moved

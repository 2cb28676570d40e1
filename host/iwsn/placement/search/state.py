"""The arrays that a search works on. A head keeps its slot in `heads` as it moves between spots."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from iwsn.arrays import Floats, Ints
from iwsn.compiled import kernel_part
from iwsn.placement.problem import EPSILON_M, NOBODY, Neighbours, Problem
from iwsn.site.layout import Layout

Records = NDArray[Any]
ANY_TIER = 2**30
# How far, in head ranges, a head looks for the links that it lacks.
HORIZON = 1.5
_SLIDE_CHOICES = 12


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


HEAD = _record(
    spot="i4",  # NOBODY if the slot is free
    load="i4",
    first_guest="i4",  # of the linked list of sensors that would fail over to this head
    tally="i4",  # scratch for counting those by their working head; 0 between uses
    fault="i4",  # by how much this head breaks the rules
    new_fault="i4",  # the same, if the move under trial is kept
    weight="f4",
    touched="?",
    listed="?",
    # The rest is kept up only while the network is watched.
    next_in_cell="i4",
    gateways="i4",  # gateways in range
    degree="i4",  # heads in range
    supports="i4",  # of those, the ones that became safe no later than this head
    parents="i4",  # and the ones allowed fewer hops than this head
    hops="i4",
    rank="f8",
)
SENSOR = _record(
    tier="i4",  # of its last choice; ANY_TIER while it lacks one
    missing="i4",
    next_guest="i4",
    previous_guest="i4",
    weight="f4",
    logged="?",
    listed="?",
)
TOTALS = _record(
    random="u8",
    slots="i8",  # in use, or once so
    faults="i8",
    troubles="i8",  # entries in State.troubles
    touched="i8",  # entries in State.touched
    logged="i8",  # entries in State.log
    bumps="i8",
    watch_network="?",
    # What the move under trial changes.
    weighted="f8",
    new_faults="i8",
    squares="i8",  # the sum of squared loads
    changes="i8",  # the sensors that differ from `installed`
    # Constants.
    field="?",
    fixed="i8",
    max_load="i8",
    min_load="i8",  # what a head must carry even if all the others are full
    head_links="i8",
    max_hops="i8",  # 0 for no limit
    head_range="f8",
    cell_columns="i8",
)


class Geometry(NamedTuple):
    """What all searches of one problem share.

    A tier numbers the distinct distances from a sensor to its spots, and a sensor must take its
    heads from the lowest tiers it can. Under `balanced`, every spot is in tier 0.
    """

    sensor_start: Ints
    sensor_spots: Ints  # rows of spot and tier, nearest first
    spot_start: Ints
    spot_sensors: Ints  # rows of sensor and tier, nearest first
    slides: Ints  # each spot's nearest spots
    places: Floats  # the spots, then the gateways
    cell: Ints  # each spot's square, as wide as the horizon or more
    edges: Floats  # of obstacles: x0, y0, x1, y1
    obstacles: Floats  # x0, y0, x1, y1 of the box, range factor, end of its edges

    @classmethod
    def of(cls, problem: Problem) -> "Geometry":
        reach, spots = problem.reach, problem.spots
        tiers = _tiers(reach) if problem.assignment == "nearest" else np.zeros_like(reach.index)
        by_spot = np.lexsort((reach.distance, reach.index))
        near = min(_SLIDE_CHOICES + 1, len(spots))
        cell, _ = _cells(problem)
        return cls(
            reach.start,
            np.column_stack([reach.index, tiers]),
            np.concatenate([[0], np.bincount(reach.index, minlength=len(spots)).cumsum()]),
            np.column_stack([reach.rows[by_spot], tiers[by_spot]]),
            KDTree(spots).query(spots, k=range(min(2, near), near + 1))[1].astype(np.int32),
            np.vstack([spots, problem.gateways]),
            cell,
            *_obstacle_edges(problem.site.layout),
        )


def _tiers(reach: Neighbours) -> Ints:
    steps = np.concatenate([[0], np.diff(reach.distance) > EPSILON_M]).cumsum()
    return np.asarray(steps - steps[reach.start[reach.rows]], dtype=np.int32)


def _cells(problem: Problem) -> tuple[Ints, int]:
    """Each spot's cell, and the cells in a row. An empty rim gives every cell eight neighbours."""
    xy = problem.spots[:, :2] - problem.spots[:, :2].min(axis=0)
    size = max(HORIZON * problem.rules.head_range, xy.max() / 2000)
    column, row = (xy // size).astype(np.int32).T + 1
    columns = int(column.max()) + 2
    return row * columns + column, columns


def _obstacle_edges(layout: Layout) -> tuple[Floats, Floats]:
    edges = [np.empty((0, 4))]
    obstacles = []
    count = 0
    for obstacle in layout.obstacles:
        for part in shapely.get_parts(obstacle.shape):
            for line in shapely.get_rings(part) if part.geom_type == "Polygon" else [part]:
                corners = shapely.get_coordinates(line)
                edges.append(np.hstack([corners[:-1], corners[1:]]))
                count += len(corners) - 1
        obstacles.append((*obstacle.shape.bounds, obstacle.range_factor, count))
    return np.vstack(edges), np.array(obstacles, dtype=np.float64).reshape(-1, 6)


class State(NamedTuple):
    """One placement, with its assignment and its faults."""

    totals: Records
    heads: Records
    sensors: Records
    slot_at: Ints  # for each spot, the head on it
    chosen: Ints  # for each sensor, its heads in order
    installed: Ints  # the same as on its board, or NOBODY; empty unless planning again
    first_in_cell: Ints
    troubles: Ints  # sensors, and heads numbered after them, that have or lately had a fault
    touched: Ints  # heads that the move under trial may have changed
    log: Ints  # rows of sensor, tier and choices, to take that move back
    options: Ints  # scratch rows of head and tier

    @classmethod
    def empty(cls, problem: Problem, geometry: Geometry, slots: int, installed: Ints) -> "State":
        rules = problem.rules
        count = len(problem.sensors)
        totals = np.zeros(1, TOTALS)
        heads = np.zeros(slots, HEAD)
        sensors = np.zeros(count, SENSOR)
        totals["field"], totals["fixed"] = problem.field, problem.fixed
        totals["max_load"], totals["head_links"] = rules.max_load, rules.head_links
        totals["max_hops"] = (rules.max_hops or 0) if problem.field else 0
        totals["head_range"], totals["cell_columns"] = (
            rules.head_range + EPSILON_M,
            _cells(problem)[1],
        )
        heads["spot"] = heads["first_guest"] = NOBODY
        heads["weight"] = sensors["weight"] = 1
        sensors["tier"] = ANY_TIER

        def nobody(*shape: int) -> Ints:
            return np.full(shape, NOBODY, dtype=np.int32)

        return cls(
            totals,
            heads,
            sensors,
            nobody(len(problem.spots)),
            nobody(count, rules.sensor_heads),
            installed,
            nobody(int(geometry.cell.max() + totals["cell_columns"][0]) + 2),
            nobody(count + slots),
            nobody(slots),
            nobody(count, 2 + rules.sensor_heads),
            nobody(slots + rules.sensor_heads, 2),
        )


@kernel_part
def chance(state: State) -> float:
    """A random number in [0, 1), by xorshift64*. Each search has its own, so that runs repeat."""
    bits = state.totals[0].random
    bits ^= bits >> np.uint64(12)
    bits ^= bits << np.uint64(25)
    bits ^= bits >> np.uint64(27)
    state.totals[0].random = bits
    return float((bits * np.uint64(0x2545F4914F6CDD1D)) >> np.uint64(11)) * 2.0**-53


@kernel_part
def pick(state: State, count: int) -> int:
    return int(chance(state) * count)


@kernel_part
def touch(state: State, slot: int) -> None:
    """Note that the move under trial may have changed this head's fault."""
    if not state.heads[slot].touched:
        state.heads[slot].touched = True
        state.touched[state.totals[0].touched] = slot
        state.totals[0].touched += 1

"""The arrays that a search works on. A head keeps its slot in `heads` as it moves between spots."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from iwsn.arrays import NOBODY, Floats, Ints
from iwsn.compiled import kernel_part
from iwsn.placement.problem import Problem
from iwsn.placement.search import tuning
from iwsn.radio.links import SURVEY_NOISE
from iwsn.radio.lookup import Lookup
from iwsn.radio.neighbours import EPSILON_STRAIN, Neighbours

Records = NDArray[Any]
ANY_TIER = 2**30
# How far, in head ranges, a head looks for the links that it lacks.
HORIZON = 1.5


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


HEAD = _record(
    spot="i8",  # NOBODY if the slot is free
    load="i4",
    first_guest="i4",  # of the linked list of its guests: the sensors that would fail over to it
    tally="i4",  # scratch for counting those by their working head; 0 between uses
    fault="i4",  # by how much this head breaks the rules
    new_fault="i4",  # the same, if the move under trial is kept
    weight="f8",
    touched="?",
    listed="?",
    # The rest is kept up only while the network is watched.
    on_bridge="?",
    link_fault="i4",  # the part of its fault that lies in its links
    new_link_fault="i4",
    wanted="i8",  # the head that comes nearest to being the link that it lacks
    new_wanted="i8",
    next_in_cell="i8",
    gateways="i4",  # gateways in range
    degree="i4",  # heads and gateways in range
    supports="i4",  # of those, the ones that became safe before this head
    support_sum="i4",  # of their numbers, which names the support if there is just one
    mates="i4",  # the ones that became safe together with it
    mate_sum="i8",
    parents="i4",  # the supports that are allowed fewer hops than this head
    hops="i8",
    rank="f8",
    traffic="f8",  # how much the weakness of its links counts
    weakness="f8",
    new_weakness="f8",
)
SENSOR = _record(
    tier="i4",  # of its last choice; ANY_TIER while it lacks one
    missing="i4",  # choices that it lacks, or that are too close to another
    new_missing="i4",
    next_guest="i4",
    previous_guest="i4",
    weight="f8",
    weakness="f8",
    new_weakness="f8",
    logged="?",
    listed="?",
)
TOTALS = _record(
    random="i8",
    moves="i8",
    spare="i8",  # a slot that may be free
    slots="i8",  # in use, or once so
    faults="i8",
    troubles="i8",  # entries in State.troubles
    touched="i8",  # entries in State.touched
    logged="i8",  # entries in State.log
    weight_steps="i8",  # since the weights last faded
    watch_network="?",
    weigh_links="?",  # whether weakness is kept up
    # What the move under trial changes.
    weighted="f8",
    new_faults="i8",
    squares="i8",  # the sum of squared loads
    changes="i8",  # the sensors that differ from `installed`
    weakness="f8",
    # Constants.
    field="?",
    balanced="?",
    survive_gateway="?",
    fixed="i8",
    max_load="i8",
    min_load="i8",  # what a head must carry even if all the others are full
    head_links="i8",
    max_hops="i8",  # 0 for no limit
    spacing="f8",
    apart="f8",
    shaky="f8",  # the weakness that a sensor's shaky link adds
)


class Geometry(NamedTuple):
    """What all searches of one problem share.

    A tier numbers the distinct strains from a sensor to its spots, and a sensor must take its
    heads from the lowest tiers it can. Under `balanced`, every spot is in tier 0.
    """

    sensor_start: Ints
    sensor_spots: Ints  # rows of spot and tier, best first
    sensor_strains: Floats
    spot_start: Ints
    spot_sensors: Ints  # rows of sensor and tier, best first
    slides: Ints  # each spot's nearest spots
    lookup: Lookup  # among the spots and then the gateways
    cell: Ints  # each spot's square, as wide as the horizon or more
    cell_columns: int

    @classmethod
    def of(cls, problem: Problem, installed: Ints) -> "Geometry":
        reach, spots = problem.reach, problem.spots
        tiers = np.zeros_like(reach.index)
        if problem.assignment == "nearest":
            reach, tiers = _in_tiers(reach, installed if problem.site.surveyed else installed[:0])
        by_spot = np.lexsort((reach.strain, reach.index))
        near = min(tuning.SLIDE_CHOICES + 1, len(spots))
        lookup = Lookup.of(problem.links, problem.radios + problem.gateways)
        return cls(
            reach.start,
            np.column_stack([reach.index, tiers]),
            reach.strain,
            np.concatenate([[0], np.bincount(reach.index, minlength=len(spots)).cumsum()]),
            np.column_stack([reach.rows[by_spot], tiers[by_spot]]),
            problem.spot_tree.query(spots, k=range(min(2, near), near + 1))[1].astype(np.int32),
            lookup,
            *_cells(spots, max(HORIZON * lookup.reach, lookup.longest)),
        )


def _in_tiers(reach: Neighbours, favoured: Ints) -> tuple[Neighbours, Ints]:
    """A sensor's favoured heads give way only to one that is better by more than noise."""
    merit = reach.strain
    if len(favoured):
        for k, heads in enumerate(favoured.T, 1):
            merit = merit - 0.99 * SURVEY_NOISE / k * (reach.index == heads[reach.rows])
        order = np.lexsort((merit, reach.rows))
        reach, merit = (
            Neighbours(reach.start, reach.index[order], reach.strain[order]),
            merit[order],
        )
    steps = np.concatenate([[0], np.diff(merit) > EPSILON_STRAIN]).cumsum()
    return reach, np.asarray(steps - steps[reach.start[reach.rows]], dtype=np.int32)


def _cells(spots: Floats, least_size: float) -> tuple[Ints, int]:
    """Each spot's cell, and the cells in a row. An empty rim gives every cell eight neighbours."""
    xy = spots[:, :2] - spots[:, :2].min(axis=0)
    column, row = (xy // max(least_size * (1 + 1e-9), xy.max() / 1000)).astype(np.int64).T + 1
    columns = int(column.max()) + 2
    return row * columns + column, columns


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
    options: Ints  # scratch rows of a head and its tier, or of a head and its place
    # All that a move changes but `slot_at` lies in one block, so that it can be saved in one go.
    memory: Ints
    saved: Ints

    @classmethod
    def empty(cls, problem: Problem, geometry: Geometry, slots: int, installed: Ints) -> "State":
        rules = problem.rules
        count = len(problem.sensors)
        cells = int(geometry.cell.max()) + geometry.cell_columns + 2
        word = np.dtype(np.int64)
        parts = [(TOTALS, 1), (HEAD, slots), (SENSOR, count)]
        parts += [(word, count * rules.sensor_heads), (word, cells), (word, count + slots)]
        ends = np.cumsum([kind.itemsize * length // word.itemsize for kind, length in parts])
        memory = np.zeros(ends[-1], word)
        memory[ends[2] :] = NOBODY
        totals, heads, sensors, chosen, first_in_cell, troubles = (
            block.view(kind)
            for block, (kind, _) in zip(np.split(memory, ends[:-1]), parts, strict=True)
        )
        totals["field"], totals["fixed"] = problem.field, problem.fixed
        totals["max_load"], totals["head_links"] = rules.max_load, rules.head_links
        totals["max_hops"], totals["survive_gateway"] = problem.max_hops or 0, rules.survive_gateway
        totals["spacing"], totals["apart"] = problem.spacing, problem.apart
        totals["balanced"] = problem.assignment == "balanced"
        heads["on_bridge"][problem.bridges[:, 0]] = True
        heads["spot"] = heads["first_guest"] = NOBODY
        heads["weight"] = heads["traffic"] = sensors["weight"] = 1
        sensors["tier"] = ANY_TIER

        return cls(
            totals,
            heads,
            sensors,
            np.full(len(problem.spots), NOBODY, word),
            chosen.reshape(count, -1),
            installed,
            first_in_cell,
            troubles,
            np.empty(slots, word),
            np.empty((count, 2 + rules.sensor_heads), word),
            np.empty((slots + rules.sensor_heads + len(problem.gateways), 2), word),
            memory,
            np.empty_like(memory),
        )


@kernel_part
def chance(state: State) -> float:
    """A random number in [0, 1), as by drand48. Each search has its own, so that runs repeat."""
    bits: int = (state.totals[0].random * 0x5DEECE66D + 11) & (2**48 - 1)
    state.totals[0].random = bits
    return bits * 2.0**-48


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

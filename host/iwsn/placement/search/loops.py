"""The search's inner loops. Python calls them through `run`, so that they are compiled once."""

import math
from typing import NamedTuple

from iwsn.arrays import NOBODY, Ints
from iwsn.compiled import by_reference, kernel, kernel_part, wide
from iwsn.placement.search import tuning
from iwsn.placement.search.moves import judge, keep, put, restore, save, take_back, try_move
from iwsn.placement.search.proposals import (
    Move,
    free_slot,
    pick_head,
    pick_trouble,
    propose,
    propose_near,
    spot_to_help,
)
from iwsn.placement.search.sensors import choose, count_in
from iwsn.placement.search.state import Geometry, State, chance, pick

SET_UP, REPAIR, RESIZE, ANNEAL, THIN = range(5)

_NEVER = -math.inf
_ALWAYS = math.inf


class Prices(NamedTuple):
    """What a move costs for each unit of these that it adds."""

    fault: float = 1.0
    square: float = 0.0
    change: float = 0.0
    head: float = 0.0
    weakness: float = 0.0
    temperature: float = 0.0


@kernel
def run(
    geometry: Geometry, state: State, task: int, count: int, items: Ints, prices: Prices
) -> int:
    """Do one of the tasks below, and return the moves that it used."""
    geometry, state = by_reference(geometry), by_reference(state)
    before = state.totals[0].moves
    if task == SET_UP:
        _set_up(geometry, state, items)
    elif task == REPAIR:
        _repair(geometry, state, count)
    elif task == RESIZE:
        for _ in range(abs(count)):
            _resize(geometry, state, count)
    elif task == ANNEAL:
        _anneal(geometry, state, count, items, prices)
    else:
        _thin(geometry, state, count, items)
    return int(state.totals[0].moves - before)


@kernel_part
def _set_up(geometry: Geometry, state: State, spots: Ints) -> None:
    """Fill an empty state with heads on these spots. Choices in it are kept where they can be."""
    state.totals[0].slots = len(spots)
    for slot in range(len(spots)):
        put(geometry, state, slot, spots[slot], False)
    for sensor in range(len(state.sensors)):
        count_in(state, sensor, 1)
    for sensor in range(len(state.sensors)):
        choose(geometry, state, sensor, False)
    judge(geometry, state)
    keep(state)


@kernel_part
def _attempt(geometry: Geometry, state: State, move: Move, prices: Prices, most: float) -> float:
    """Try a move, keep it if it costs `most` or less, and return its cost."""
    totals = state.totals[0]
    totals.moves += 1
    slot, spot, sensor = move
    old_spot, rank, hops, added = NOBODY, 0.0, 0, 0
    if sensor != NOBODY:
        choose(geometry, state, sensor, True)
    elif slot < totals.fixed or (spot != NOBODY and state.slot_at[spot] != NOBODY):
        return math.inf
    else:
        head = state.heads[slot]
        old_spot, rank, hops = head.spot, head.rank, head.hops
        added = int(old_spot == NOBODY) - int(spot == NOBODY)
        far = added != 0 or geometry.cell[spot] != geometry.cell[old_spot]
        rerank_chance = tuning.RERANK_CHANCE_FAR if far else tuning.RERANK_CHANCE_NEAR
        rank_afresh = totals.watch_network and (added > 0 or chance(state) < rerank_chance)
        try_move(geometry, state, slot, spot, rank_afresh)
    judge(geometry, state)
    cost: float = prices.fault * totals.weighted + prices.square * totals.squares
    cost += prices.change * totals.changes + prices.head * added
    cost += prices.weakness * totals.weakness
    if cost <= most:
        keep(state)
        totals.slots = max(totals.slots, slot + 1)
    else:
        take_back(geometry, state, slot, old_spot, rank, hops)
    return float(cost)


@kernel_part
def _tolerance(state: State, temperature: float) -> float:
    """The most that the next move may cost, by Metropolis's rule."""
    return -temperature * math.log(1.0 - chance(state))


@kernel_part
def _repair(geometry: Geometry, state: State, moves: int) -> None:
    """Move heads until no fault is left or the moves are used up.

    A fault that resists gains weight until mending it is worth causing another, so faults wander
    until they meet spare room. Weights fade, so that old trouble is forgotten.
    """
    totals = state.totals[0]
    sensors = len(state.sensors)
    prices = Prices(1.0, 0.0, tuning.REPAIR_CHANGE_PRICE, 0.0, 0.0, 0.0)
    for _ in range(moves):
        if not totals.faults:
            return
        trouble = pick_trouble(state)
        move = propose(geometry, state, trouble)
        if (
            _attempt(geometry, state, move, prices, _tolerance(state, tuning.REPAIR_TEMPERATURE))
            >= 0
        ):
            if trouble < sensors:
                state.sensors[trouble].weight += tuning.WEIGHT_STEP
            else:
                state.heads[trouble - sensors].weight += tuning.WEIGHT_STEP
            totals.weight_steps += 1
            if totals.weight_steps > tuning.STEPS_PER_FADE * totals.slots:
                totals.weight_steps = 0
                _fade(state, tuning.KEPT_IN_A_FADE)


@kernel_part
def _fade(state: State, kept: float) -> None:
    for slot in range(state.totals[0].slots):
        state.heads[slot].weight = 1 + kept * (state.heads[slot].weight - 1)
    for sensor in range(len(state.sensors)):
        state.sensors[sensor].weight = 1 + kept * (state.sensors[sensor].weight - 1)


@kernel_part
def _resize(geometry: Geometry, state: State, change: int) -> None:
    """Add a head where it helps most, or drop the one missed least, as one of so many."""
    prices = Prices(1.0, tuning.RESIZE_SQUARE_PRICE, tuning.REPAIR_CHANGE_PRICE, 0.0, 0.0, 0.0)
    best, least = (NOBODY, NOBODY, NOBODY), math.inf
    free = free_slot(state)
    for _ in range(tuning.RESIZE_TRIES_IN_A_BATCH if abs(change) > 1 else tuning.RESIZE_TRIES):
        if change < 0:
            move = (pick_head(state, 2), NOBODY, NOBODY)
        elif state.totals[0].faults:
            move = (free, spot_to_help(geometry, state, pick_trouble(state)), NOBODY)
        else:
            move = (free, pick(state, len(state.slot_at)), NOBODY)
        cost = _attempt(geometry, state, move, prices, _NEVER)
        if cost < least:
            best, least = move, cost
    _attempt(geometry, state, best, prices, _ALWAYS)


@kernel_part
def _anneal(geometry: Geometry, state: State, moves: int, focus: Ints, prices: Prices) -> None:
    """Cool to zero, moving the heads of the sensors in focus. If priced, heads come and go."""
    for used in range(moves):
        move = propose_near(geometry, state, focus[pick(state, len(focus))], prices.head > 0)
        cooled = prices.temperature * (1 - used / moves)
        _attempt(geometry, state, move, prices, _tolerance(state, cooled))


@kernel_part
def _thin(geometry: Geometry, state: State, moves: int, slots: Ints) -> None:
    """Try in many short trials to do without one of these heads. No trial leaves a fault.

    On a site of thin chains, spare room cannot travel, so one long struggle finds less than many
    short ones. A failed trial puts a head back where it helps most, which stirs the placement.
    """
    totals = state.totals[0]
    last = totals.moves + moves
    while totals.moves < last:
        save(state)
        drop = (slots[pick(state, len(slots))], NOBODY, NOBODY)
        totals.moves += 1
        if state.heads[drop[0]].spot == NOBODY:
            continue
        patience = int(tuning.TRIAL_MOVES * 10 ** chance(state))
        _attempt(geometry, state, drop, Prices(1.0, 0.0, 0.0, 0.0, 0.0, 0.0), _ALWAYS)
        _repair(geometry, state, patience)
        if totals.faults:
            totals.spare = drop[0]
            _resize(geometry, state, wide(1))
            _repair(geometry, state, patience // 2)
        if totals.faults:
            restore(state)
        _fade(state, 0.0)

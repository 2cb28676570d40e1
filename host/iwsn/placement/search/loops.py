"""The search's inner loops: what Python calls."""

import math
from typing import NamedTuple

from iwsn.arrays import NOBODY, Ints
from iwsn.compiled import by_reference, kernel, kernel_part
from iwsn.placement.search.moves import judge, keep, put, take_back, try_move
from iwsn.placement.search.proposals import pick_head, pick_trouble, propose, slide, spot_to_help
from iwsn.placement.search.sensors import choose, count_in
from iwsn.placement.search.state import Geometry, State, chance, pick

# A fault starts with a weight of 1. Results hardly change if any of these is halved or doubled.
_TEMPERATURE = 0.25
_WEIGHT_STEP = 0.002
_STEPS_PER_FADE = 500  # for each head
_NEVER = -math.inf
_ALWAYS = math.inf


class Prices(NamedTuple):
    """What a move costs for each unit of these that it adds."""

    fault: float = 1.0
    square: float = 0.0
    change: float = 0.0
    head: float = 0.0
    weakness: float = 0.0


@kernel
def set_up(geometry: Geometry, state: State, spots: Ints) -> None:
    """Fill an empty state with heads on these spots. Choices in it are kept where they can be."""
    geometry, state = by_reference(geometry), by_reference(state)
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
def _attempt(
    geometry: Geometry,
    state: State,
    slot: int,
    spot: int,
    sensor: int,
    prices: Prices,
    most: float,
) -> float:
    """Try a move, keep it if it costs `most` or less, and return its cost."""
    totals = state.totals[0]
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
        rank_afresh = totals.watch_network and (added > 0 or chance(state) < (0.6 if far else 0.2))
        try_move(geometry, state, slot, spot, rank_afresh)
    judge(geometry, state)
    cost: float = prices.fault * totals.weighted + prices.square * totals.squares
    cost += prices.change * totals.changes + prices.head * added + prices.weakness * totals.weakness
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


@kernel
def repair(geometry: Geometry, state: State, moves: int) -> int:
    """Move heads until no fault is left or the moves are used up. Returns the moves used.

    A fault that resists gains weight until mending it is worth causing another, so faults wander
    until they meet spare room. Weights fade, so that old trouble is forgotten.
    """
    geometry, state = by_reference(geometry), by_reference(state)
    totals = state.totals[0]
    sensors = len(state.sensors)
    prices = Prices(1.0, 0.0, 0.1, 0.0, 0.0)
    for used in range(moves):
        if not totals.faults:
            return used
        trouble = pick_trouble(state)
        move = propose(geometry, state, trouble)
        if (
            _attempt(
                geometry, state, move[0], move[1], move[2], prices, _tolerance(state, _TEMPERATURE)
            )
            >= 0
        ):
            if trouble < sensors:
                state.sensors[trouble].weight += _WEIGHT_STEP
            else:
                state.heads[trouble - sensors].weight += _WEIGHT_STEP
            totals.bumps += 1
            if totals.bumps > _STEPS_PER_FADE * totals.slots:
                totals.bumps = 0
                for slot in range(totals.slots):
                    state.heads[slot].weight = 1 + 0.9 * (state.heads[slot].weight - 1)
                for sensor in range(sensors):
                    state.sensors[sensor].weight = 1 + 0.9 * (state.sensors[sensor].weight - 1)
    return moves


@kernel_part
def _free_slot(state: State) -> int:
    totals = state.totals[0]
    if totals.slots > totals.fixed:
        for _ in range(8):
            slot = totals.fixed + pick(state, totals.slots - totals.fixed)
            if state.heads[slot].spot == NOBODY:
                return int(slot)
    return int(totals.slots) if totals.slots < len(state.heads) else NOBODY


@kernel
def resize(geometry: Geometry, state: State, change: int, draws: int) -> None:
    """Add heads where they help most, or drop those missed least, each the best of some draws."""
    geometry, state = by_reference(geometry), by_reference(state)
    prices = Prices(1.0, 0.01, 0.1, 0.0, 0.0)
    for _ in range(abs(change)):
        best = (NOBODY, NOBODY, NOBODY)
        least = math.inf
        free = _free_slot(state)
        for _ in range(draws):
            if change < 0:
                move = (pick_head(state, 2), NOBODY, NOBODY)
            elif state.totals[0].faults:
                move = (free, spot_to_help(geometry, state, pick_trouble(state)), NOBODY)
            else:
                move = (free, pick(state, len(state.slot_at)), NOBODY)
            cost = _attempt(geometry, state, move[0], move[1], move[2], prices, _NEVER)
            if cost < least:
                best, least = move, cost
        _attempt(geometry, state, best[0], best[1], best[2], prices, _ALWAYS)


@kernel
def polish(
    geometry: Geometry,
    state: State,
    moves: int,
    prices: Prices,
    temperature: float,
    focus: Ints,
) -> None:
    """Anneal a placement down to zero temperature.

    Moves are made around the heads of the sensors in `focus`. Heads come and go if they are priced.
    """
    geometry, state = by_reference(geometry), by_reference(state)
    for used in range(moves):
        sensor = focus[pick(state, len(focus))]
        slot = state.chosen[sensor, pick(state, state.chosen.shape[1])]
        around = sensor if slot == NOBODY else len(state.sensors) + slot
        draw = chance(state) if prices.head else 1.0
        if state.totals[0].faults and chance(state) < 0.6:
            move = propose(geometry, state, pick_trouble(state))
        elif chance(state) < 0.2:
            move = (NOBODY, NOBODY, sensor)
        elif draw < 0.2:
            move = (_free_slot(state), spot_to_help(geometry, state, around), NOBODY)
        elif draw < 0.3:
            move = (pick_head(state, 1), NOBODY, NOBODY)
        elif draw < 0.6:
            move = (pick_head(state, 1), spot_to_help(geometry, state, around), NOBODY)
        elif state.totals[0].watch_network and chance(state) < 0.3:
            slot = pick_head(state, 1)
            spot = NOBODY if slot == NOBODY else slide(geometry, state, state.heads[slot].spot)
            move = (slot, spot, NOBODY)
        else:
            move = propose(geometry, state, around)
        cooled = temperature * (1 - used / moves)
        _attempt(geometry, state, move[0], move[1], move[2], prices, _tolerance(state, cooled))

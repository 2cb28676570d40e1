"""Which move to try next: mostly small ones, and near a fault."""

import math

from iwsn.arrays import NOBODY
from iwsn.compiled import kernel_part, wide
from iwsn.placement.search import tuning
from iwsn.placement.search.network import heads_in_range
from iwsn.placement.search.state import Geometry, State, chance, pick
from iwsn.radio.lookup import metres, strain

# A head, the spot to move it to and NOBODY; or NOBODY twice and a sensor to choose again.
Move = tuple[int, int, int]


@kernel_part
def pick_trouble(state: State) -> int:
    """A sensor, or a head numbered after the sensors, that has a fault. There must be one."""
    totals = state.totals[0]
    sensors = len(state.sensors)
    while True:
        position = pick(state, totals.troubles)
        trouble: int = state.troubles[position]
        if trouble < sensors:
            if state.sensors[trouble].missing:
                return trouble
            state.sensors[trouble].listed = False
        else:
            if state.heads[trouble - sensors].fault:
                return trouble
            state.heads[trouble - sensors].listed = False
        totals.troubles -= 1
        state.troubles[position] = state.troubles[totals.troubles]


@kernel_part
def pick_head(state: State, draws: int) -> int:
    """The least loaded of a few movable heads drawn at random, or NOBODY."""
    totals, best = state.totals[0], NOBODY
    for _ in range(draws if totals.slots > totals.fixed else 0):
        slot = totals.fixed + pick(state, totals.slots - totals.fixed)
        head = state.heads[slot]
        if head.spot != NOBODY and (best == NOBODY or head.load < state.heads[best].load):
            best = slot
    return best


@kernel_part
def free_slot(state: State) -> int:
    totals = state.totals[0]
    if totals.spare >= totals.fixed and state.heads[totals.spare].spot == NOBODY:
        return int(totals.spare)
    if totals.slots > totals.fixed:
        for _ in range(tuning.FREE_SLOT_DRAWS):
            slot = totals.fixed + pick(state, totals.slots - totals.fixed)
            if state.heads[slot].spot == NOBODY:
                return int(slot)
    return int(totals.slots) if totals.slots < len(state.heads) else NOBODY


@kernel_part
def sensor_near(geometry: Geometry, state: State, spot: int) -> int:
    """A sensor in range of the spot, likely one of the nearest; or NOBODY."""
    first = geometry.spot_start[spot]
    count = geometry.spot_start[spot + 1] - first
    if not count:
        return NOBODY
    if chance(state) < tuning.NEAR_SENSOR_CHANCE:
        count = min(count, 2 * state.totals[0].max_load)
    return wide(geometry.spot_sensors[first + pick(state, count), 0])


@kernel_part
def spot_near(geometry: Geometry, state: State, sensor: int) -> int:
    first = geometry.sensor_start[sensor]
    count = geometry.sensor_start[sensor + 1] - first
    return wide(geometry.sensor_spots[first + int(chance(state) ** 2 * count), 0])


@kernel_part
def slide(geometry: Geometry, state: State, spot: int) -> int:
    """A spot a step or a few from this one."""
    while True:
        spot = wide(geometry.slides[spot, pick(state, geometry.slides.shape[1])])
        if chance(state) < tuning.SLIDE_END_CHANCE:
            return int(spot)


@kernel_part
def spot_to_help(geometry: Geometry, state: State, trouble: int) -> int:
    """A spot where one more head might mend the fault."""
    if trouble < len(state.sensors):
        first = geometry.sensor_start[trouble]
        count = geometry.sensor_start[trouble + 1] - first
        return wide(geometry.sensor_spots[first + pick(state, count), 0])
    origin = spot = state.heads[trouble - len(state.sensors)].spot
    sensor = sensor_near(geometry, state, spot)
    if sensor != NOBODY and not (state.totals[0].watch_network and chance(state) < 0.5):
        return spot_near(geometry, state, sensor)
    for _ in range(1 + pick(state, tuning.RELAY_WALK_STEPS)):
        step = wide(geometry.slides[spot, pick(state, geometry.slides.shape[1])])
        if strain(geometry.lookup, origin, step, 1.0) <= 1:
            spot = step
    return int(spot)


@kernel_part
def _toward(geometry: Geometry, state: State, spot: int, target: int) -> int:
    """A spot some steps nearer to the target, and no farther than it takes to reach it."""
    places = geometry.lookup.places
    while True:
        start, least = spot, math.inf
        for _ in range(tuning.APPROACH_DRAWS):
            step = wide(geometry.slides[start, pick(state, geometry.slides.shape[1])])
            if metres(places, step, target) < least:
                spot, least = step, metres(places, step, target)
        stops_short = chance(state) < tuning.APPROACH_END_CHANCE
        if stops_short or strain(geometry.lookup, spot, target, 1.0) <= 1:
            return spot


@kernel_part
def _for_sensor(geometry: Geometry, state: State, sensor: int) -> Move:
    """Bring a head to a sensor that lacks one, or part two that are too close."""
    wanted, places = state.chosen.shape[1], geometry.lookup.places
    if state.chosen[sensor, wanted - 1] != NOBODY:
        if chance(state) < tuning.CHOOSE_AGAIN_CHANCE:
            return NOBODY, NOBODY, sensor
        slot = state.chosen[sensor, pick(state, wanted)]
        return slot, slide(geometry, state, state.heads[slot].spot), NOBODY
    spot = spot_to_help(geometry, state, sensor)
    slot = state.chosen[sensor_near(geometry, state, spot), pick(state, wanted)]
    if not state.totals[0].watch_network:
        return slot, spot, NOBODY
    if slot == NOBODY or slot == state.chosen[sensor, 0]:
        found = heads_in_range(geometry, state, spot)
        slot = state.options[pick(state, found), 0] if found else NOBODY
    # A head that moves little is the likelier to keep its links.
    for _ in range(pick(state, tuning.NEAR_SPOT_DRAWS) if slot != NOBODY else 0):
        origin, other = state.heads[slot].spot, spot_to_help(geometry, state, sensor)
        if metres(places, origin, other) < metres(places, origin, spot):
            spot = other
    return slot, spot, NOBODY


@kernel_part
def _for_links(geometry: Geometry, state: State, slot: int) -> Move:
    """Draw a head and the one that it lacks together, or stir the heads around it."""
    head, draw = state.heads[slot], chance(state)
    has_candidate = head.wanted != NOBODY and state.heads[head.wanted].spot != NOBODY
    if draw < tuning.MOVE_WANTED_BELOW and has_candidate:
        mover, target = (
            (slot, head.wanted) if draw < tuning.MOVE_SELF_BELOW else (head.wanted, slot)
        )
        spot = _toward(geometry, state, state.heads[mover].spot, state.heads[target].spot)
        return mover, spot, NOBODY
    if draw < tuning.MOVE_NEIGHBOUR_BELOW:
        # The head that has to come nearer may be just out of range.
        around = spot_to_help(geometry, state, len(state.sensors) + slot)
        found = heads_in_range(geometry, state, around)
        slot = state.options[pick(state, found), 0] if found else slot
    return slot, slide(geometry, state, state.heads[slot].spot), NOBODY


@kernel_part
def _for_load(geometry: Geometry, state: State, slot: int) -> Move:
    """Let a sensor near a head choose again, or move one of that sensor's heads."""
    spot, balanced = state.heads[slot].spot, state.totals[0].balanced
    sensor = sensor_near(geometry, state, spot)
    if sensor == NOBODY:
        return slot, slide(geometry, state, spot), NOBODY
    choose_again = tuning.CHOOSE_AGAIN_CHANCE_BALANCED if balanced else tuning.CHOOSE_AGAIN_CHANCE
    if chance(state) < choose_again:
        first = geometry.spot_start[spot]
        for _ in range(pick(state, tuning.OWN_SENSOR_DRAWS) if balanced else 0):
            if state.chosen[sensor, 0] == slot:
                break
            entry = first + pick(state, geometry.spot_start[spot + 1] - first)
            sensor = wide(geometry.spot_sensors[entry, 0])
        return NOBODY, NOBODY, sensor
    slot = state.chosen[sensor, pick(state, state.chosen.shape[1])]
    if slot == NOBODY:
        return NOBODY, NOBODY, sensor
    return slot, slide(geometry, state, state.heads[slot].spot), NOBODY


@kernel_part
def propose(geometry: Geometry, state: State, trouble: int) -> Move:
    """A move that might mend a fault."""
    if chance(state) < tuning.JUMP_CHANCE:
        return pick_head(state, tuning.JUMP_DRAWS), spot_to_help(geometry, state, trouble), NOBODY
    slot = trouble - len(state.sensors)
    if slot < 0:
        return _for_sensor(geometry, state, trouble)
    if chance(state) * state.heads[slot].fault < state.heads[slot].link_fault:
        return _for_links(geometry, state, slot)
    return _for_load(geometry, state, slot)


@kernel_part
def propose_near(geometry: Geometry, state: State, sensor: int, resizes: bool) -> Move:
    """A move that might serve a sensor better. With `resizes`, it may add or drop a head."""
    totals = state.totals[0]
    slot = state.chosen[sensor, pick(state, state.chosen.shape[1])]
    around = sensor if slot == NOBODY else len(state.sensors) + slot
    draw = chance(state) if resizes else 1.0
    if totals.faults and chance(state) < tuning.TO_FAULT_CHANCE:
        around = pick_trouble(state)
    elif chance(state) < tuning.CHOOSE_AGAIN_CHANCE:
        return NOBODY, NOBODY, sensor
    elif draw < tuning.DROP_BELOW:
        return pick_head(state, 1), NOBODY, NOBODY
    elif draw < tuning.FETCH_BELOW:
        slot = free_slot(state) if draw < tuning.ADD_BELOW else pick_head(state, 1)
        return slot, spot_to_help(geometry, state, around), NOBODY
    elif totals.watch_network and chance(state) < tuning.SLIDE_ANY_CHANCE:
        slot = pick_head(state, 1)
        if slot != NOBODY:
            return slot, slide(geometry, state, state.heads[slot].spot), NOBODY
    return propose(geometry, state, around)

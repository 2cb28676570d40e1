"""Which move to try next: mostly small ones, and near a fault."""

from iwsn.arrays import NOBODY
from iwsn.compiled import kernel_part
from iwsn.placement.search.network import heads_in_range
from iwsn.placement.search.state import Geometry, State, chance, pick
from iwsn.radio.lookup import strain

_JUMP = 0.03
_CHOOSE_AGAIN = 0.2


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
def sensor_near(geometry: Geometry, state: State, spot: int) -> int:
    """A sensor in range of the spot, likely one of the nearest; or NOBODY."""
    first = geometry.spot_start[spot]
    count = geometry.spot_start[spot + 1] - first
    if not count:
        return NOBODY
    if chance(state) < 0.8:
        count = min(count, 2 * state.totals[0].max_load)
    return int(geometry.spot_sensors[first + pick(state, count), 0])


@kernel_part
def spot_near(geometry: Geometry, state: State, sensor: int) -> int:
    first = geometry.sensor_start[sensor]
    count = geometry.sensor_start[sensor + 1] - first
    return int(geometry.sensor_spots[first + int(chance(state) ** 2 * count), 0])


@kernel_part
def slide(geometry: Geometry, state: State, spot: int) -> int:
    """A spot a step or a few from this one."""
    while True:
        spot = geometry.slides[spot, pick(state, geometry.slides.shape[1])]
        if chance(state) < 0.7:
            return int(spot)


@kernel_part
def spot_to_help(geometry: Geometry, state: State, trouble: int) -> int:
    """A spot where one more head might mend the fault."""
    if trouble < len(state.sensors):
        first = geometry.sensor_start[trouble]
        count = geometry.sensor_start[trouble + 1] - first
        return int(geometry.sensor_spots[first + pick(state, count), 0])
    origin = spot = state.heads[trouble - len(state.sensors)].spot
    sensor = sensor_near(geometry, state, spot)
    if sensor != NOBODY and not (state.totals[0].watch_network and chance(state) < 0.5):
        return spot_near(geometry, state, sensor)
    for _ in range(1 + pick(state, 40)):
        step = geometry.slides[spot, pick(state, geometry.slides.shape[1])]
        if strain(geometry.lookup, origin, step, 1.0) <= 1:
            spot = step
    return int(spot)


@kernel_part
def propose(geometry: Geometry, state: State, trouble: int) -> tuple[int, int, int]:
    """A head, the spot to move it to and NOBODY; or NOBODY twice and a sensor to choose again."""
    draw = chance(state)
    wanted = state.chosen.shape[1]
    if draw < _JUMP:
        return pick_head(state, 4), spot_to_help(geometry, state, trouble), NOBODY
    if trouble < len(state.sensors):
        spot = spot_to_help(geometry, state, trouble)
        slot = state.chosen[sensor_near(geometry, state, spot), pick(state, wanted)]
        if state.chosen[trouble, wanted - 1] != NOBODY:  # Its heads are too close together.
            if draw < _CHOOSE_AGAIN:
                return NOBODY, NOBODY, trouble
            slot = state.chosen[trouble, pick(state, wanted)]
            return slot, slide(geometry, state, state.heads[slot].spot), NOBODY
        if slot == NOBODY and state.totals[0].watch_network:
            found = heads_in_range(geometry, state, spot)
            slot = state.options[pick(state, found), 0] if found else NOBODY
        return slot, spot, NOBODY

    slot = trouble - len(state.sensors)
    spot = state.heads[slot].spot
    sensor = sensor_near(geometry, state, spot)
    if state.totals[0].watch_network and (sensor == NOBODY or chance(state) < 0.3):
        # The head that has to come nearer may be just out of range.
        if chance(state) < 0.6:
            found = heads_in_range(geometry, state, spot_to_help(geometry, state, trouble))
            slot = state.options[pick(state, found), 0] if found else slot
    elif sensor != NOBODY:
        if draw < _JUMP + _CHOOSE_AGAIN:
            return NOBODY, NOBODY, sensor
        slot = state.chosen[sensor, pick(state, wanted)]
        if slot == NOBODY:
            return NOBODY, NOBODY, sensor
    return slot, slide(geometry, state, state.heads[slot].spot), NOBODY

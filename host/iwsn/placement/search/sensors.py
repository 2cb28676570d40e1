"""Keeping each sensor's choices, and the loads that follow, up to date as heads move."""

from iwsn.arrays import NOBODY
from iwsn.compiled import kernel_part, wide
from iwsn.placement.search import tuning
from iwsn.placement.search.state import ANY_TIER, Geometry, State, chance, touch
from iwsn.radio.links import SHAKY
from iwsn.radio.lookup import metres

# This outweighs any load, so that an installed head wins a tie and one that is too close loses it.
_DECISIVE = 1000.0


@kernel_part
def count_in(state: State, sensor: int, sign: int) -> None:
    """Add a sensor's choices to the heads' loads and guest lists (+1), or take them out (-1)."""
    totals = state.totals[0]
    record = state.sensors[sensor]
    working = state.chosen[sensor, 0]
    if working != NOBODY:
        totals.squares += 2 * sign * state.heads[working].load + 1
        state.heads[working].load += sign
        touch(state, working)
    if len(state.installed) and state.installed[sensor, 0] != NOBODY:
        differs = False
        for k in range(state.chosen.shape[1]):
            differs |= state.chosen[sensor, k] != state.installed[sensor, k]
        totals.changes += sign * differs
    if not totals.field or state.chosen[sensor, 1] == NOBODY:
        return
    touch(state, state.chosen[sensor, 1])
    backup = state.heads[state.chosen[sensor, 1]]
    if sign > 0:
        record.previous_guest, record.next_guest = NOBODY, backup.first_guest
        backup.first_guest = after_previous = sensor
    else:
        after_previous = record.previous_guest
        if record.previous_guest == NOBODY:
            backup.first_guest = record.next_guest
        else:
            state.sensors[record.previous_guest].next_guest = record.next_guest
    if record.next_guest != NOBODY:
        state.sensors[record.next_guest].previous_guest = after_previous


@kernel_part
def _load_if_chosen(state: State, sensor: int, slot: int, k: int) -> int:
    """What a head would carry besides this sensor: as its working head, or on failing over."""
    load: int = state.heads[slot].load - (state.chosen[sensor, 0] == slot)
    if k == 1 and state.totals[0].field:
        guest = state.heads[slot].first_guest
        while guest != NOBODY:
            load += guest != sensor and state.chosen[guest, 0] == state.options[0, 0]
            guest = state.sensors[guest].next_guest
    return load


@kernel_part
def _is_too_close(geometry: Geometry, state: State, slot: int, taken: int) -> bool:
    """Whether a head is within the spacing of one of the first few in `state.options`."""
    spacing, too_close = state.totals[0].spacing, False
    for k in range(taken if spacing else 0):
        other = state.heads[state.options[k, 0]].spot
        too_close |= metres(geometry.lookup.places, state.heads[slot].spot, other) < spacing
    return too_close


@kernel_part
def choose(geometry: Geometry, state: State, sensor: int, afresh: bool) -> None:
    """Give a sensor its nearest heads. Among ties it keeps its choice, unless asked afresh."""
    wanted, options = state.chosen.shape[1], state.options
    found, last_tier = 0, ANY_TIER
    for entry in range(geometry.sensor_start[sensor], geometry.sensor_start[sensor + 1]):
        if geometry.sensor_spots[entry, 1] > last_tier:
            break
        slot = state.slot_at[geometry.sensor_spots[entry, 0]]
        if slot != NOBODY:
            options[found, 0], options[found, 1] = slot, geometry.sensor_spots[entry, 1]
            found += 1
            if found == wanted:
                last_tier = geometry.sensor_spots[entry, 1]

    changed = False
    prefers_installed = (
        afresh and len(state.installed) > 0 and chance(state) < tuning.PREFER_INSTALLED_CHANCE
    )
    for k in range(wanted):
        if k >= found:
            options[k, 0] = NOBODY
        elif k + 1 < found and options[k + 1, 1] == options[k, 1]:
            best, least = k, 1e9
            for option in range(k, found):
                slot = options[option, 0]
                if options[option, 1] != options[k, 1]:
                    break
                too_close = _is_too_close(geometry, state, slot, k)
                if not (afresh or too_close) and slot == state.chosen[sensor, k]:
                    best = option
                    break
                score = _load_if_chosen(state, sensor, slot, k) + tuning.TIE_NOISE * chance(state)
                if prefers_installed and slot == state.installed[sensor, k]:
                    score -= _DECISIVE
                if (score := score + 2 * _DECISIVE * too_close) < least:
                    best, least = option, score
            options[k, 0], options[best, 0] = options[best, 0], options[k, 0]
        changed |= options[k, 0] != state.chosen[sensor, k]

    totals = state.totals[0]
    record = state.sensors[sensor]
    if not record.logged:
        record.logged = True
        state.log[totals.logged, 0], state.log[totals.logged, 1] = sensor, record.tier
        for k in range(wanted):
            state.log[totals.logged, 2 + k] = state.chosen[sensor, k]
        totals.logged += 1
    record.tier = last_tier
    if changed:
        count_in(state, sensor, -1)
        for k in range(wanted):
            state.chosen[sensor, k] = options[k, 0]
        count_in(state, sensor, 1)


@kernel_part
def follow_head(geometry: Geometry, state: State, slot: int, old: int, new: int) -> None:
    """Let the sensors that a head has left or come near choose again."""
    if old != NOBODY:
        for entry in range(geometry.spot_start[old], geometry.spot_start[old + 1]):
            sensor = wide(geometry.spot_sensors[entry, 0])
            if geometry.spot_sensors[entry, 1] <= state.sensors[sensor].tier:
                for k in range(state.chosen.shape[1]):
                    if state.chosen[sensor, k] == slot:
                        choose(geometry, state, sensor, False)
                        break
    if new != NOBODY:
        for entry in range(geometry.spot_start[new], geometry.spot_start[new + 1]):
            sensor = wide(geometry.spot_sensors[entry, 0])
            tier = geometry.spot_sensors[entry, 1]
            record = state.sensors[sensor]
            if tier > record.tier or record.logged:
                continue
            if tier < record.tier:
                choose(geometry, state, sensor, False)
            elif _burdens_a_head(state, sensor):
                choose(geometry, state, sensor, True)


@kernel_part
def _burdens_a_head(state: State, sensor: int) -> bool:
    burdens = False
    for k in range(min(2, state.chosen.shape[1])):
        burdens |= state.heads[state.chosen[sensor, k]].fault > 0
    return burdens


@kernel_part
def sensor_fault(geometry: Geometry, state: State, sensor: int) -> int:
    """The choices that a sensor lacks, or that are too close to an earlier one."""
    fault = 0
    for k in range(state.chosen.shape[1]):
        slot = state.options[k, 0] = state.chosen[sensor, k]
        fault += slot == NOBODY or _is_too_close(geometry, state, slot, k)
    return fault


@kernel_part
def sensor_weakness(geometry: Geometry, state: State, sensor: int) -> float:
    """How far a sensor is from strong links to heads that stand apart."""
    totals, chosen = state.totals[0], state.chosen
    weakness, left = 0.0, chosen.shape[1]
    for entry in range(geometry.sensor_start[sensor], geometry.sensor_start[sensor + 1]):
        slot = state.slot_at[geometry.sensor_spots[entry, 0]]
        for k in range(chosen.shape[1] if slot != NOBODY else 0):
            if chosen[sensor, k] == slot:
                strain = geometry.sensor_strains[entry]
                weakness += strain**4 / (k + 1) + totals.shaky * (strain >= SHAKY)
                left -= 1
        if not left:
            first, second = state.heads[chosen[sensor, 0]], state.heads[chosen[sensor, 1]]
            apart = metres(geometry.lookup.places, first.spot, second.spot)
            return float(weakness + 2 * max(0.0, 1 - apart / totals.apart))
    return weakness


@kernel_part
def load_fault(state: State, slot: int) -> int:
    """The sensors too many or too few on a head, and too many when each neighbour dies."""
    totals, head = state.totals[0], state.heads[slot]
    fault: int = max(0, head.load + 1 - totals.max_load)
    if head.spot != NOBODY:
        fault += max(0, totals.min_load - head.load)
    room = max(1, totals.max_load - head.load)
    guest = head.first_guest
    while guest != NOBODY:
        neighbour = state.heads[state.chosen[guest, 0]]
        neighbour.tally += 1
        fault += neighbour.tally > room
        guest = state.sensors[guest].next_guest
    guest = head.first_guest
    while guest != NOBODY:
        state.heads[state.chosen[guest, 0]].tally = 0
        guest = state.sensors[guest].next_guest
    return fault

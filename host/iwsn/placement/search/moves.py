"""One move: try it, judge it, and keep it or take it back."""

from iwsn.arrays import NOBODY
from iwsn.compiled import kernel_part
from iwsn.placement.search import tuning
from iwsn.placement.search.network import link_fault, link_in, link_weakness
from iwsn.placement.search.sensors import (
    count_in,
    follow_head,
    load_fault,
    sensor_fault,
    sensor_weakness,
)
from iwsn.placement.search.state import Geometry, State, touch


@kernel_part
def put(geometry: Geometry, state: State, slot: int, spot: int, rank_afresh: bool) -> None:
    """Stand a head on a spot, or on NOBODY to remove it. The sensors are not told."""
    head = state.heads[slot]
    watch = state.totals[0].watch_network
    if head.spot != NOBODY:
        if watch:
            link_in(geometry, state, slot, -1, False)
        state.slot_at[head.spot] = NOBODY
    head.spot = spot
    if spot != NOBODY:
        state.slot_at[spot] = slot
        if watch:
            link_in(geometry, state, slot, 1, rank_afresh)
    touch(state, slot)


@kernel_part
def try_move(geometry: Geometry, state: State, slot: int, spot: int, rank_afresh: bool) -> None:
    old = state.heads[slot].spot
    put(geometry, state, slot, spot, rank_afresh)
    follow_head(geometry, state, slot, old, spot)


@kernel_part
def judge(geometry: Geometry, state: State) -> None:
    """Work out how the move under trial changes the faults, plain and weighted."""
    totals = state.totals[0]
    totals.weighted, totals.new_faults, totals.weakness = 0.0, 0, 0.0
    if totals.watch_network and totals.troubles <= tuning.FEW_TROUBLES:
        # A head out of range may have come nearer to one that lacks a link.
        for i in range(totals.troubles):
            if state.troubles[i] >= len(state.sensors):
                touch(state, state.troubles[i] - len(state.sensors))
    for i in range(totals.touched):
        slot = state.touched[i]
        head = state.heads[slot]
        head.new_fault = load_fault(state, slot)
        head.new_link_fault, head.new_weakness = 0, 0.0
        if totals.watch_network and head.spot != NOBODY:
            head.new_link_fault = link_fault(geometry, state, slot)
            head.new_fault += head.new_link_fault
            if totals.weigh_links:
                head.new_weakness = link_weakness(geometry, state, slot)
        totals.weakness += head.new_weakness - head.weakness
        totals.new_faults += head.new_fault - head.fault
        totals.weighted += head.weight * (head.new_fault - head.fault)
    for i in range(totals.logged):
        record = state.sensors[state.log[i, 0]]
        record.new_missing = sensor_fault(geometry, state, state.log[i, 0])
        change = record.new_missing - record.missing
        if totals.weigh_links:
            record.new_weakness = sensor_weakness(geometry, state, state.log[i, 0])
            totals.weakness += record.new_weakness - record.weakness
        totals.new_faults += change
        totals.weighted += record.weight * change


@kernel_part
def keep(state: State) -> None:
    totals = state.totals[0]
    totals.faults += totals.new_faults
    for i in range(totals.touched):
        head = state.heads[state.touched[i]]
        head.fault, head.weakness = head.new_fault, head.new_weakness
        head.link_fault, head.wanted = head.new_link_fault, head.new_wanted
        if head.fault and not head.listed:
            head.listed = True
            state.troubles[totals.troubles] = len(state.sensors) + state.touched[i]
            totals.troubles += 1
    for i in range(totals.logged):
        record = state.sensors[state.log[i, 0]]
        record.missing, record.weakness = record.new_missing, record.new_weakness
        if record.missing and not record.listed:
            record.listed = True
            state.troubles[totals.troubles] = state.log[i, 0]
            totals.troubles += 1
    _end_trial(state)


@kernel_part
def take_back(
    geometry: Geometry, state: State, slot: int, spot: int, rank: float, hops: int
) -> None:
    """Undo the move under trial, given where its head was. NOBODY as the slot: no head moved."""
    if slot != NOBODY:
        put(geometry, state, slot, NOBODY, False)
        state.heads[slot].rank, state.heads[slot].hops = rank, hops
        put(geometry, state, slot, spot, False)
    for i in range(state.totals[0].logged):
        sensor, changed = state.log[i, 0], False
        state.sensors[sensor].tier = state.log[i, 1]
        for k in range(state.chosen.shape[1]):
            changed |= state.chosen[sensor, k] != state.log[i, 2 + k]
        if changed:
            count_in(state, sensor, -1)
            for k in range(state.chosen.shape[1]):
                state.chosen[sensor, k] = state.log[i, 2 + k]
            count_in(state, sensor, 1)
    _end_trial(state)


@kernel_part
def _end_trial(state: State) -> None:
    totals = state.totals[0]
    for i in range(totals.touched):
        state.heads[state.touched[i]].touched = False
    for i in range(totals.logged):
        state.sensors[state.log[i, 0]].logged = False
    totals.touched = totals.logged = totals.squares = totals.changes = 0


@kernel_part
def save(state: State) -> None:
    for word in range(len(state.memory)):
        state.saved[word] = state.memory[word]


@kernel_part
def restore(state: State) -> None:
    """Go back to what was saved, all but the random numbers and the count of moves."""
    totals = state.totals[0]
    random, moves = totals.random, totals.moves
    for slot in range(totals.slots):
        if state.heads[slot].spot != NOBODY:
            state.slot_at[state.heads[slot].spot] = NOBODY
    for word in range(len(state.memory)):
        state.memory[word] = state.saved[word]
    for slot in range(totals.slots):
        if state.heads[slot].spot != NOBODY:
            state.slot_at[state.heads[slot].spot] = slot
    totals.random, totals.moves = random, moves

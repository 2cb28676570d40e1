"""Keeping each head's links up to date as heads move.

Whether a head has a safe route is a global question, too slow to ask after each move. So every
head carries the rank at which `backbone` last found it safe, and the search asks that the
backbone's rules hold in that order. Hops and spacing are only steered, and `backbone` has the last
word.
"""

from iwsn.arrays import NOBODY
from iwsn.compiled import kernel_part
from iwsn.placement.search import tuning
from iwsn.placement.search.state import HORIZON, Geometry, State, chance, touch
from iwsn.radio.lookup import metres, strain

_UNRANKED = 1e12


@kernel_part
def heads_in_range(geometry: Geometry, state: State, spot: int) -> int:
    """List in `state.options` the heads that a head on this spot reaches, and count them."""
    found, columns = 0, geometry.cell_columns
    for middle in range(geometry.cell[spot] - columns, geometry.cell[spot] + columns + 1, columns):
        for cell in range(middle - 1, middle + 2):
            slot = state.first_in_cell[cell]
            while slot != NOBODY:
                other = state.heads[slot].spot
                if other != spot and strain(geometry.lookup, spot, other, 1.0) <= 1:
                    state.options[found, 0], state.options[found, 1] = slot, other
                    found += 1
                slot = state.heads[slot].next_in_cell
    return found


@kernel_part
def _add_gateways(geometry: Geometry, state: State, spot: int, found: int) -> int:
    """Add to that list the gateways in range, numbered after the slots."""
    for gateway in range(len(geometry.cell), len(geometry.lookup.places)):
        if strain(geometry.lookup, spot, gateway, 1.0) <= 1:
            state.options[found, 0] = len(state.heads) + gateway - len(geometry.cell)
            state.options[found, 1] = gateway
            found += 1
    return found


@kernel_part
def _file_in_cell(state: State, slot: int, cell: int, sign: int) -> None:
    head, before = state.heads[slot], state.first_in_cell[cell]
    if sign > 0:
        head.next_in_cell, state.first_in_cell[cell] = before, slot
    elif before == slot:
        state.first_in_cell[cell] = head.next_in_cell
    else:
        while state.heads[before].next_in_cell != slot:
            before = state.heads[before].next_in_cell
        state.heads[before].next_in_cell = head.next_in_cell


@kernel_part
def link_in(geometry: Geometry, state: State, slot: int, sign: int, rank_afresh: bool) -> None:
    """Add a head's links to the counts (+1), or take them out (-1)."""
    totals, head = state.totals[0], state.heads[slot]
    _file_in_cell(state, slot, geometry.cell[head.spot], sign)
    found = heads_in_range(geometry, state, head.spot)
    head.degree = head.supports = head.support_sum = head.mates = head.mate_sum = head.parents = 0
    if sign > 0:
        head.gateways = _add_gateways(geometry, state, head.spot, found) - found
        head.degree = head.supports = head.parents = head.gateways
        head.support_sum = state.options[found, 0] if head.gateways else 0
        if rank_afresh:
            _rank_after_neighbours(state, slot, found)
    for i in range(found):
        number = state.options[i, 0]
        other = state.heads[number]
        # Far from its limits a head's fault cannot change, and most heads are far from them.
        room = min(other.degree - totals.head_links, other.supports - 2)
        if totals.max_hops:
            room = min(room, other.parents - 1)
        if room <= 0 or totals.spacing > 0 or totals.weigh_links:
            touch(state, number)
            if other.mates == 1:
                touch(state, other.mate_sum)
        _count_neighbour(state, number, slot, sign)
        if sign > 0:
            _count_neighbour(state, slot, number, sign)


@kernel_part
def _count_neighbour(state: State, slot: int, neighbour: int, sign: int) -> None:
    head, other = state.heads[slot], state.heads[neighbour]
    head.degree += sign
    if other.rank < head.rank:
        head.supports += sign
        head.support_sum += sign * neighbour
        head.parents += sign * (other.hops < head.hops)
    elif other.rank == head.rank:
        head.mates += sign
        head.mate_sum += sign * neighbour


@kernel_part
def _rank_after_neighbours(state: State, slot: int, found: int) -> None:
    """Just after its two earliest neighbours, or together with the second of them."""
    totals, head = state.totals[0], state.heads[slot]
    lowest, second = -_UNRANKED if head.gateways else _UNRANKED, _UNRANKED
    for i in range(found):
        rank = state.heads[state.options[i, 0]].rank
        lowest, second = min(lowest, rank), min(second, max(lowest, rank))
    if head.gateways > totals.survive_gateway:
        head.rank = -1 - chance(state)
    elif found + head.gateways > 1 and chance(state) < tuning.PAIRING_CHANCE:
        head.rank = second
    else:
        head.rank = (second if found + head.gateways > 1 else lowest) + 0.01 * (1 + chance(state))
    head.hops = 1 if head.gateways else totals.max_hops
    for i in range(found):
        other = state.heads[state.options[i, 0]]
        if other.rank < head.rank:
            head.hops = min(head.hops, other.hops + 1)


@kernel_part
def _is_rooted(state: State, slot: int) -> bool:
    """Whether a head needs no supports."""
    totals, head = state.totals[0], state.heads[slot]
    return bool(not totals.field or head.on_bridge or head.gateways > totals.survive_gateway)


@kernel_part
def _supports_lacking(state: State, slot: int) -> int:
    head = state.heads[slot]
    if head.supports > 1 or _is_rooted(state, slot):
        return 0
    paired = head.mates == 1
    if paired:
        mate = state.heads[head.mate_sum]
        paired = mate.supports != 1 or mate.support_sum != head.support_sum
    return int(2 - head.supports - paired)


@kernel_part
def _list_uplinks(geometry: Geometry, state: State, slot: int) -> int:
    """List in `state.options` what could be a head's first two links, and count them."""
    head, rooted, kept = state.heads[slot], _is_rooted(state, slot), 0
    for i in range(heads_in_range(geometry, state, head.spot)):
        if rooted or state.heads[state.options[i, 0]].rank <= head.rank:
            state.options[kept, 0], state.options[kept, 1] = (
                state.options[i, 0],
                state.options[i, 1],
            )
            kept += 1
    return _add_gateways(geometry, state, head.spot, kept)


@kernel_part
def _spacing_fault(geometry: Geometry, state: State, slot: int) -> int:
    """More than 0 if no two links are far enough apart, and the more so the closer they are."""
    totals, widest = state.totals[0], 0.0
    found = _list_uplinks(geometry, state, slot)
    # A head that is safe only by its gateway has that as one of its links.
    rooted = totals.field and state.heads[slot].gateways > totals.survive_gateway
    for i in range(found - state.heads[slot].gateways if rooted else 0, found):
        for j in range(i):
            apart = metres(geometry.lookup.places, state.options[i, 1], state.options[j, 1])
            if apart >= totals.spacing:
                return 0
            widest = max(widest, apart)
    return 1 + int(tuning.SPACING_SLOPE * (1 - widest / totals.spacing))


@kernel_part
def link_fault(geometry: Geometry, state: State, slot: int) -> int:
    """The links that a head lacks. Each counts for more, the farther off its best candidate is.

    Without that slope, nothing would draw the two sides of a gap in a chain of relays together.
    """
    totals, head = state.totals[0], state.heads[slot]
    head.new_wanted = NOBODY
    supports = _supports_lacking(state, slot)
    lacking: int = max(supports, totals.head_links - head.degree)
    fault: int = lacking + (
        totals.max_hops > 0 and head.parents == 0 and not _is_rooted(state, slot)
    )
    if not lacking:
        crowded = totals.spacing > 0 and totals.head_links > 1
        return fault + (_spacing_fault(geometry, state, slot) if crowded else 0)
    nearest = second = HORIZON
    columns = geometry.cell_columns
    middle = geometry.cell[head.spot]
    for row in range(middle - columns, middle + columns + 1, columns):
        for cell in range(row - 1, row + 2):
            other = state.first_in_cell[cell]
            while other != NOBODY:
                if not supports or state.heads[other].rank <= head.rank:
                    apart = strain(geometry.lookup, head.spot, state.heads[other].spot, HORIZON)
                    if 1 < apart < nearest:
                        head.new_wanted = other
                    if apart > 1:
                        nearest, second = min(nearest, apart), min(second, max(nearest, apart))
                other = state.heads[other].next_in_cell
    if totals.spacing:
        # Losing a link must not be a way out of a spacing fault.
        fault += tuning.SPACING_SLOPE
    return fault + int(tuning.GAP_SLOPE * (nearest - 1 + (lacking > 1) * (second - 1)))


@kernel_part
def link_weakness(geometry: Geometry, state: State, slot: int) -> float:
    """How far a head is from two strong links that end apart, weighted by what it carries."""
    head, lookup = state.heads[slot], geometry.lookup
    best = second = 1.0
    best_place = second_place = head.spot
    for i in range(_list_uplinks(geometry, state, slot)):
        place = state.options[i, 1]
        own = strain(lookup, head.spot, place, 1.0)
        # A head that reaches a gateway works through it, whatever is nearer.
        if own < best and (place >= len(geometry.cell) or not head.gateways):
            best, second, best_place, second_place = own, best, place, best_place
        elif own < second:
            second, second_place = own, place
    closeness = 1 - metres(lookup.places, best_place, second_place) / state.totals[0].apart
    return float(head.traffic * (best**8 + 0.5 * second**8) + 2 * max(0.0, closeness))

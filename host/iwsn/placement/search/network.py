"""Keeping each head's links up to date as heads move.

Whether a head has a safe route is a global question, too slow to ask after each move. So every
head carries the rank at which `backbone` last found it safe, and the search only asks that each
has two neighbours of no higher rank. That steers well, and `worker` has the last word.
"""

import math

from iwsn.arrays import Floats
from iwsn.compiled import kernel_part
from iwsn.placement.problem import NOBODY
from iwsn.placement.search.state import HORIZON, Geometry, State, chance, touch

_UNRANKED = 1e12
_SLOPE = 12


@kernel_part
def _side(x0: float, y0: float, x1: float, y1: float, x: float, y: float) -> int:
    """+1 or -1 for the side of a line that a point is on; 0 if it is too near to tell."""
    turn = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
    return int(turn > 1e-7) - int(turn < -1e-7)


@kernel_part
def _range_kept(
    edges: Floats, obstacles: Floats, ax: float, ay: float, bx: float, by: float
) -> float:
    """As Layout does it, except that a link that all but touches an obstacle crosses it."""
    kept, first = 1.0, 0
    left, right = min(ax, bx), max(ax, bx)
    low, high = min(ay, by), max(ay, by)
    for i in range(len(obstacles)):
        last = int(obstacles[i, 5])
        beside = obstacles[i, 0] > right or obstacles[i, 2] < left
        if not (beside or obstacles[i, 1] > high or obstacles[i, 3] < low):
            for edge in range(first, last):
                x0, y0 = edges[edge, 0], edges[edge, 1]
                x1, y1 = edges[edge, 2], edges[edge, 3]
                if (
                    min(x0, x1) > right
                    or max(x0, x1) < left
                    or min(y0, y1) > high
                    or max(y0, y1) < low
                ):
                    continue
                straddles = _side(x0, y0, x1, y1, ax, ay) * _side(x0, y0, x1, y1, bx, by) <= 0
                if straddles and _side(ax, ay, bx, by, x0, y0) * _side(ax, ay, bx, by, x1, y1) <= 0:
                    kept *= obstacles[i, 4]
                    break
        first = last
    return kept


@kernel_part
def _ranges_apart(geometry: Geometry, state: State, a: int, b: int, horizon: float) -> float:
    """The effective distance between two places, in head ranges. Past the horizon, roughly."""
    places = geometry.places
    ax, ay = places[a, 0], places[a, 1]
    bx, by = places[b, 0], places[b, 1]
    metres = math.sqrt((ax - bx) ** 2 + (ay - by) ** 2 + (places[a, 2] - places[b, 2]) ** 2)
    ranges: float = metres / state.totals[0].head_range
    if ranges <= horizon and len(geometry.obstacles):
        kept = _range_kept(geometry.edges, geometry.obstacles, ax, ay, bx, by)
        return ranges / kept if kept else math.inf
    return ranges


@kernel_part
def linked(geometry: Geometry, state: State, a: int, b: int) -> bool:
    return _ranges_apart(geometry, state, a, b, 1.0) <= 1


@kernel_part
def heads_in_range(geometry: Geometry, state: State, spot: int) -> int:
    """List in `state.options` the heads that a head on this spot reaches, and count them."""
    found, columns = 0, state.totals[0].cell_columns
    for middle in range(geometry.cell[spot] - columns, geometry.cell[spot] + columns + 1, columns):
        for cell in range(middle - 1, middle + 2):
            slot = state.first_in_cell[cell]
            while slot != NOBODY:
                if linked(geometry, state, spot, state.heads[slot].spot):
                    state.options[found, 0] = slot
                    found += 1
                slot = state.heads[slot].next_in_cell
    return found


@kernel_part
def link_in(geometry: Geometry, state: State, slot: int, sign: int, rank_afresh: bool) -> None:
    """Add a head's links to the counts (+1), or take them out (-1)."""
    head = state.heads[slot]
    cell = geometry.cell[head.spot]
    if sign < 0:
        before = state.first_in_cell[cell]
        if before == slot:
            state.first_in_cell[cell] = head.next_in_cell
        else:
            while state.heads[before].next_in_cell != slot:
                before = state.heads[before].next_in_cell
            state.heads[before].next_in_cell = head.next_in_cell
    found = heads_in_range(geometry, state, head.spot)
    if sign > 0:
        head.next_in_cell = state.first_in_cell[cell]
        state.first_in_cell[cell] = slot
        head.gateways = 0
        for gateway in range(len(geometry.cell), len(geometry.places)):
            head.gateways += linked(geometry, state, head.spot, gateway)
        if rank_afresh:
            _rank_after_neighbours(state, slot, found)
    for i in range(found):
        other = state.heads[state.options[i, 0]]
        # Far from its limits a head's fault cannot change, and most heads are far from them.
        if (
            min(other.degree - state.totals[0].head_links, other.supports - 2, other.parents - 1)
            <= 0
        ):
            touch(state, state.options[i, 0])
        head.degree += sign
        other.degree += sign
        head.supports += sign * (other.rank <= head.rank)
        other.supports += sign * (head.rank <= other.rank)
        unlimited = state.totals[0].max_hops == 0
        head.parents += sign * (unlimited or other.hops < head.hops)
        other.parents += sign * (unlimited or head.hops < other.hops)


@kernel_part
def _rank_after_neighbours(state: State, slot: int, found: int) -> None:
    head = state.heads[slot]
    lowest = second = _UNRANKED
    head.hops = state.totals[0].max_hops
    for i in range(found):
        other = state.heads[state.options[i, 0]]
        lowest, second = min(lowest, other.rank), min(second, max(lowest, other.rank))
        head.hops = min(head.hops, other.hops + 1)
    head.rank = (second if found > 1 else lowest) + 0.01 * (1 + chance(state))
    if head.gateways:
        head.rank, head.hops = -1 - chance(state), 1


@kernel_part
def link_fault(geometry: Geometry, state: State, slot: int) -> int:
    """The links that a head lacks. Each counts for more, the farther off its best candidate is.

    Without that slope, nothing would draw the two sides of a gap in a chain of relays together.
    """
    totals, head = state.totals[0], state.heads[slot]
    routed = totals.field and not head.gateways
    supports = max(0, 2 - head.supports) if routed else 0
    lacking: int = max(supports, totals.head_links - head.degree - head.gateways)
    fault: int = lacking + (routed and head.parents == 0)
    if not lacking:
        return fault
    nearest = second = HORIZON
    columns = totals.cell_columns
    middle = geometry.cell[head.spot]
    for row in range(middle - columns, middle + columns + 1, columns):
        for cell in range(row - 1, row + 2):
            other = state.first_in_cell[cell]
            while other != NOBODY:
                if not supports or state.heads[other].rank <= head.rank:
                    apart = _ranges_apart(
                        geometry, state, head.spot, state.heads[other].spot, HORIZON
                    )
                    if apart > 1:
                        nearest, second = min(nearest, apart), min(second, max(nearest, apart))
                other = state.heads[other].next_in_cell
    return fault + int(_SLOPE * (nearest - 1 + (lacking > 1) * (second - 1)))

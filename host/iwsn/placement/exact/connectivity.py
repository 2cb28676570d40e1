"""Rows that link the heads up. `heads` gives the heads on each spot, perhaps as fractions.

A *vertex cut* is a set of spots that every path from a sensor to the gateways passes through. It
holds two heads, or one failure would cut the sensor off. Cuts that hold fewer are found by maximum
flows. They follow the links themselves, so they hold behind walls and for measured links too.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from iwsn.arrays import Flags, Floats
from iwsn.placement.exact.instance import Instance
from iwsn.placement.exact.programme import LEAST_SHORTFALL, NEGLIGIBLE, Row

# scipy's flows are whole numbers, so a head lets this much through. A link lets any flow through.
_ONE_HEAD = 10_000
_UNLIMITED = 100 * _ONE_HEAD


def vertex_cuts(instance: Instance, heads: Floats) -> Iterator[Row]:
    """Cuts with too few heads: two towards all the gateways, and one with any gateway dead."""
    if not instance.problem.field:
        return
    to_gateways = instance.gateway_links
    yield from _thin_cuts(instance, heads, np.asarray(to_gateways.any(axis=1)), 2)
    if instance.problem.rules.survive_gateway:
        for dead in range(to_gateways.shape[1]):
            to_others = np.asarray(np.delete(to_gateways, dead, axis=1).any(axis=1))
            yield from _thin_cuts(instance, heads, to_others, 1)


def link_rows(instance: Instance, heads: Floats) -> Iterator[Row]:
    """A spot that holds a head has enough heads around it. The spots must not be merged."""
    for spot in np.flatnonzero(heads > NEGLIGIBLE):
        weights = instance.links[spot].astype(np.float64)
        weights[spot] = instance.gateway_links[spot].sum() - instance.problem.rules.head_links
        yield Row(weights, 0)


def _thin_cuts(instance: Instance, heads: Floats, exits: Flags, demand: int) -> Iterator[Row]:
    """Cuts between a sensor and the `exits`, which are the spots that reach a gateway."""
    links, reach = instance.links, instance.reach
    used = np.flatnonzero(heads > NEGLIGIBLE)
    # Each spot in use is two nodes, a way in and a way out, so that its heads limit the flow.
    way_in, way_out = np.arange(len(used)), len(used) + np.arange(len(used))
    source, sink = 2 * len(used), 2 * len(used) + 1
    capacity = np.zeros((sink + 1, sink + 1), np.int32)
    capacity[way_in, way_out] = np.round(np.minimum(heads[used], demand) * _ONE_HEAD)
    capacity[np.ix_(way_out, way_in)] = _UNLIMITED * links[np.ix_(used, used)]
    capacity[way_out, sink] = _UNLIMITED * exits[used]

    is_settled = np.full(len(reach), False)
    for sensor in np.argsort(reach @ heads):
        if is_settled[sensor]:
            continue
        # A sensor that reaches all of this one's heads is no worse off, and can wait its turn.
        is_settled |= (reach[:, used] >= reach[sensor, used]).all(axis=1)
        capacity[source, way_in] = _UNLIMITED * reach[sensor, used]
        network = csr_array(capacity)
        found = maximum_flow(network, source, sink)
        if found.flow_value >= (demand - LEAST_SHORTFALL) * _ONE_HEAD:
            continue
        spare = csr_array(network - found.flow > 0)
        near_side, far_side = np.full((2, len(heads)), False)
        near_side[used] = _reachable(spare, source)[way_out]
        far_side[used] = _reachable(csr_array(spare.T), sink)[way_in]
        for cut in _cuts_between(links, reach[sensor], near_side, exits, far_side):
            yield Row(cut, demand)


def _reachable(arcs: csr_array, start: int) -> Flags:
    nodes = breadth_first_order(arcs, start, return_predecessors=False)
    return np.isin(np.arange(arcs.shape[0]), nodes)


def _cuts_between(
    links: Flags, entries: Flags, near_side: Flags, exits: Flags, far_side: Flags
) -> Iterator[Flags]:
    """The cuts at the rim of each side, without the spots that no path needs.

    The near side holds no exit, so every path from the entries must leave it. The far side holds no
    entry, so every path to the exits must enter it.
    """
    for ends, side in ((entries, near_side), (exits, far_side)):
        cut = (ends | links[side].any(axis=0)) & ~side
        cut &= _spread(links, exits, cut)
        yield cut & _spread(links, entries, cut)


def _spread(links: Flags, start: Flags, cut: Flags) -> Flags:
    """The spots that paths from the start come to, if they end where they meet the cut."""
    seen, front = start.copy(), start
    while front.any():
        front = links[front & ~cut].any(axis=0) & ~seen
        seen |= front
    return seen

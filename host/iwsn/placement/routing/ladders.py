"""Straight ladders of relays across the gaps in a network: quick, and short on open ground.

They are only a guess. Where walls or a lack of spots spoil them, `relays` finds a way round.
"""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from iwsn.arrays import Floats, Ints
from iwsn.placement.routing.graph import Graph

# The share of the range from one rung to the next. The rest allows for the spacing of the spots.
_STRIDE = 0.93


def with_ladders(graph: Graph) -> Ints:
    """The graph's spots, and rungs that join each of its islands to the gateways' own.

    The nearest island is joined first, and may branch off an earlier ladder.
    """
    problem = graph.problem
    reach = problem.links.horizon(sensors=False)
    island = connected_components(graph.matrix, directed=False)[1]
    waiting = np.flatnonzero(~np.isin(island, island[graph.heads :]))
    joined = np.delete(graph.places, waiting, axis=0)
    gap, anchor = np.full(len(waiting), np.inf), np.zeros((len(waiting), 3))
    rungs = []
    while len(waiting):
        least, nearest = KDTree(joined).query(graph.places[waiting])
        anchor[least < gap] = joined[nearest[least < gap]]
        gap = np.minimum(gap, least)
        end = gap.argmin()
        rungs.append(_rungs(anchor[end], graph.places[waiting[end]], _STRIDE * reach))
        reached = island[waiting] == island[waiting[end]]
        joined = np.vstack([rungs[-1], graph.places[waiting[reached]]])
        waiting, gap, anchor = waiting[~reached], gap[~reached], anchor[~reached]
    spots = dict.fromkeys(graph.spots.tolist())
    if rungs:
        options = problem.spot_tree.query(np.vstack(rungs), k=range(1, min(7, len(problem.spots))))
        for near in options[1].tolist():
            spots[next((spot for spot in near if spot not in spots), near[0])] = None
    return np.array(list(spots))


def _rungs(start: Floats, end: Floats, stride: float) -> Floats:
    """Heads at even steps of half a stride, so that each reaches the two before it."""
    steps = max(2, math.ceil(2 * np.linalg.norm(end - start) / stride))
    return np.asarray(start + np.arange(1, steps)[:, None] / steps * (end - start))

"""Two lanes of heads between two gateways, so that a network can outlive either of them.

A node only ever takes its first live choice, so readings cannot turn round on a chain. A bridge
has a lane that runs to each gateway, and each head on it is backed up by one in the other lane:

    G1 <- p1 <- p2 <- p3
          |     |     |
          q1 -> q2 -> q3 -> G2
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from iwsn.arrays import Flags
from iwsn.placement.problem import Problem
from iwsn.placement.routing.graph import Graph
from iwsn.placement.routing.relays import relay_pool

# A head on a bridge, its working link and its backup.
Row = tuple[int, int, int]
_TRIES = 30


def with_bridges(problem: Problem) -> Problem:
    """The problem with heads fixed on a bridge from each gateway to its nearest, where one fits.

    Gateways that one spot hears both of need none: the backbone starts there by itself.
    """
    graph = Graph.of_spots(problem, relay_pool(problem))
    gateways = problem.gateways.xyz
    apart, nearest = KDTree(gateways).query(gateways, k=[2])
    pairs = {(min(a, b), max(a, b)): apart[a, 0] for a, b in enumerate(nearest[:, 0].tolist())}
    free = np.arange(len(graph.places)) < graph.heads
    standing = np.arange(len(free)) < problem.fixed
    standing[: graph.heads] |= np.isin(graph.spots, problem.home_spots)
    rows: list[Row] = []
    for a, b in sorted(pairs, key=pairs.__getitem__):
        first, second = graph.gateways[a], graph.gateways[b]
        if a != b and not _share_a_neighbour(graph, first, second):
            installed = free & standing
            bridge = _bridge(graph, first, second, installed) or _bridge(graph, first, second, free)
            free[[head for head, _, _ in bridge]] = False
            rows += bridge
    if not rows:
        return problem
    nodes = np.array(rows)
    kept = np.union1d(np.arange(problem.fixed), graph.spots[nodes[:, 0]])
    number = np.append(np.searchsorted(kept, graph.spots), np.arange(-len(gateways), 0))
    order = np.append(kept, np.setdiff1d(np.arange(len(problem.spots)), kept))
    return replace(problem.only(order), fixed=len(kept), bridges=number[nodes])


def _share_a_neighbour(graph: Graph, a: int, b: int) -> bool:
    shared = np.intersect1d(graph.near[a], graph.near[b])
    return bool((shared < graph.heads).any() and _spaced(graph, a, b))


def _spaced(graph: Graph, a: int, b: int) -> bool:
    return bool(np.linalg.norm(graph.places[a] - graph.places[b]) >= graph.problem.spacing)


def _bridge(graph: Graph, first: int, second: int, free: Flags) -> list[Row]:
    """A bridge over free spots, parents before their children. Empty if none is found."""
    near, random = graph.near, np.random.default_rng(0)
    allowed = free[near.index] | (near.index == second)
    allowed &= free[near.rows] | (near.rows == first)
    # A bridge of one rung has two heads, so the path may not cut straight across.
    allowed &= ~((near.index == second) & np.isin(near.rows, [first, *near[first]]))
    price = np.where(np.arange(len(free)) < graph.problem.fixed, 0.3, 1.0)
    for _ in range(_TRIES):
        cost = (price[near.index] + near.strain**8)[allowed]
        links = csr_array((cost, (near.rows[allowed], near.index[allowed])), (len(free),) * 2)
        previous = dijkstra(links, indices=first, return_predecessors=True)[1]
        path = [second]
        while path[0] >= 0 and path[0] != first:
            path.insert(0, int(previous[path[0]]))
        if path[0] != first:
            return []
        if rows := _second_lane(graph, path, free):
            return rows
        price[path] += random.random(len(path))
    return []


def _second_lane(graph: Graph, path: list[int], free: Flags) -> list[Row]:
    """The path is G1, p1, q1, q2 and so on to G2. Find p2 and the rest beside it."""
    (first, start), others = path[:2], path[2:]
    if not (_spaced(graph, first, others[0]) and _spaced(graph, start, others[1])):
        return []
    lanes = [[first, start]]
    for beside, ahead in itertools.pairwise(others[1:]):
        longer = []
        apart = np.linalg.norm(graph.places[graph.near[beside]] - graph.places[beside], axis=1)
        for head in graph.near[beside][np.argsort(abs(apart - graph.problem.apart))].tolist():
            if free[head] and head not in path and _spaced(graph, head, ahead):
                fitting = (
                    [*lane, head]
                    for lane in lanes
                    if head in graph.near[lane[-1]]
                    and head not in lane
                    and _spaced(graph, lane[-1], beside)
                )
                longer += [lane] if (lane := next(fitting, None)) else []
        lanes = sorted(longer, key=lambda lane: sum(head >= graph.problem.fixed for head in lane))
        if not lanes:
            return []
    lane = lanes[0]
    inward = list(zip(lane[1:], lane, others, strict=False))
    outward = list(zip(others, others[1:], lane[1:], strict=False))
    if len(inward) > (graph.problem.max_hops or len(inward)):
        return []
    return inward + outward[::-1]

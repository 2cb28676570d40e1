"""Heads that only relay: added until every head has its links and a safe route."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from iwsn.arrays import NOBODY, Flags, Ints
from iwsn.placement.problem import Problem
from iwsn.placement.routing.backbone import ABSENT, Backbone, grow_backbone
from iwsn.placement.routing.graph import Graph
from iwsn.placement.spots import thinned
from iwsn.radio.measured import UNMEASURED

_MAX_POOL_LINKS = 2_000_000


def relay_pool(problem: Problem) -> Ints:
    """The spots that relays are taken from: all of them, or a thinned set if they are too many."""
    pool = thinned(problem.spots, problem.links.horizon(sensors=False), _MAX_POOL_LINKS)
    measured = np.flatnonzero(problem.radios.place != UNMEASURED)
    return np.unique(np.concatenate([np.arange(problem.fixed), pool, measured, problem.home_spots]))


def usable_spots(problem: Problem) -> Flags:
    """The spots that could be linked up if every other spot held a head."""
    pool = relay_pool(problem)
    usable = _linkable(Graph.of_spots(problem, pool))
    # A spot outside the pool fares like the nearest one in it.
    nearest = KDTree(problem.spots[pool]).query(problem.spots)[1]
    return np.asarray(usable[nearest])


def _linkable(graph: Graph) -> Flags:
    usable = np.ones(graph.heads, dtype=np.bool_)
    while True:
        kept = usable & grow_backbone(graph, np.where(usable, 1.0, ABSENT)).sound
        if (kept == usable).all():
            return usable
        usable = kept


def add_relays(problem: Problem, heads: Ints) -> tuple[Ints, Ints]:
    """The heads with the relays they need, and those among them that no relays can link up."""
    pool = np.union1d(relay_pool(problem), heads)
    graph = Graph.of_spots(problem, pool)
    usable = _linkable(graph)
    placed = np.isin(pool, heads)
    if (placed & ~usable).any():
        return heads, pool[placed & ~usable]

    unlimited = problem.max_hops is None
    while True:
        now = grow_backbone(graph, np.where(placed, 1.0, ABSENT))
        if not len(unsound := np.flatnonzero(placed & ~now.sound)):
            return pool[placed], heads[:0]
        cut_off = np.flatnonzero(placed & ~now.safe & problem.field)
        before = placed.sum()
        if len(cut_off):
            # Heads in place are nearly free to pass through, unless hops are limited.
            price = np.where(placed & unlimited, 1e-4, 1.0)
            full = grow_backbone(graph, np.where(usable, price, ABSENT))
            # Join the nearest islands first, so that the farther ones can branch off their relays.
            island = connected_components(graph.matrix[cut_off][:, cut_off])[1]
            by_rank = np.argsort(full.rank[cut_off], kind="stable")
            firsts = np.sort(np.unique(island[by_rank], return_index=True)[1])
            targets = cut_off[by_rank[firsts[: math.ceil(len(firsts) / 4)]]]
            _place_supports(graph, targets, placed, now.safe & unlimited, full)
        else:
            for head in unsound.tolist():
                _place_link(graph, head, now.choices[head], placed, usable)
        if placed.sum() == before:
            return heads, pool[unsound]


def _spaced_from(graph: Graph, nodes: Ints, others: Ints) -> Flags:
    apart = np.linalg.norm(graph.places[nodes, None] - graph.places[others], axis=2)
    return np.asarray((apart >= graph.problem.spacing).all(axis=1) & ~np.isin(nodes, others))


def _place_link(graph: Graph, head: int, links: Ints, placed: Flags, usable: Flags) -> None:
    """Place one more neighbour for a head that has too few."""
    near = graph.near[head][graph.near[head] < graph.heads]
    near = near[usable[near] & _spaced_from(graph, near, links[links != NOBODY])]
    if not placed[near].any():
        placed[near[:1]] = True


def _place_supports(
    graph: Graph, targets: Ints, placed: Flags, safe: Flags, full: Backbone
) -> None:
    """Place what makes the targets safe, back to the heads that are: two supports for each."""
    seen = safe | (full.rank == 0)
    stack = targets.tolist()
    while stack:
        head = stack.pop()
        if head >= graph.heads or (seen[head] and placed[head]):
            continue
        placed[head] = seen[head] = True
        working, backup = full.choices[head, :2].tolist()
        if working >= graph.heads and not graph.problem.rules.survive_gateway:
            continue
        if full.rank[head] != (full.rank[backup] if backup < graph.heads else 0):
            working, backup = _cheapest_supports(graph, head, placed, full) or (working, backup)
        stack += (working, backup)


def _cheapest_supports(
    graph: Graph, head: int, placed: Flags, full: Backbone
) -> tuple[int, int] | None:
    """Supports in place cost nothing; of the others, the earliest make the longest stride."""
    parent = full.choices[head, 0]
    near = graph.near[head][graph.near[head] < graph.heads]
    near = near[full.safe[near] & (full.rank[near] < full.rank[head])]
    near = near[np.lexsort((full.rank[near], ~placed[near]))]
    if parent < graph.heads and full.cost[near[0]] <= full.cost[parent] + 0.5:
        parent = near[0]
    others = near[_spaced_from(graph, near, np.array([parent]))]
    return (int(parent), int(others[0])) if len(others) else None

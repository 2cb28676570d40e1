"""Heads that only relay: added until every head has its links and a safe route."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.placement.problem import Neighbours, Problem
from iwsn.placement.routing.backbone import ABSENT, Backbone, grow_backbone
from iwsn.placement.spots import one_per_cell

_MAX_POOL_LINKS = 2_000_000


def unlinked(problem: Problem, places: Floats) -> Flags:
    """For heads at these places: which lack their links or, in the field model, a safe route."""
    links, uplinks = problem.links(places)
    lacking = links.counts + uplinks.counts < problem.rules.head_links
    if problem.field:
        lacking |= ~grow_backbone(links, uplinks, problem.rules.max_hops).safe
    return np.asarray(lacking)


def usable_spots(problem: Problem) -> Flags:
    """The spots that could be linked up if every other spot held a head."""
    pool = _pool(problem)
    links, uplinks = problem.links(problem.spots[pool])
    usable = _linkable(problem, links, uplinks)
    # A spot outside the pool fares like the nearest one in it.
    nearest = KDTree(problem.spots[pool]).query(problem.spots)[1]
    return np.asarray(usable[nearest])


def _pool(problem: Problem) -> Ints:
    """The spots that relays are taken from: all of them, or a thinned set if they are too many."""
    spots, reach = problem.spots, problem.rules.head_range
    pool = np.arange(len(spots))
    for fraction in (16, 10, 7, 5, 4, 3):
        sample = spots[pool[:: max(1, len(pool) // 200)]]
        each = KDTree(spots[pool]).query_ball_point(sample, reach, return_length=True).mean()
        if each * len(pool) <= _MAX_POOL_LINKS:
            break
        pool = one_per_cell(spots, reach / fraction)
    return np.union1d(pool, np.arange(problem.fixed))


def _linkable(problem: Problem, links: Neighbours, uplinks: Neighbours) -> Flags:
    matrix = links.matrix(len(links.counts))
    usable = np.ones(len(links.counts), dtype=np.bool_)
    while True:
        kept = usable & (matrix @ usable + uplinks.counts >= problem.rules.head_links)
        if problem.field:
            price = np.where(kept, 1.0, ABSENT)
            kept &= grow_backbone(links, uplinks, problem.rules.max_hops, price).safe
        if (kept == usable).all():
            return usable
        usable = kept


def add_relays(problem: Problem, heads: Ints) -> tuple[Ints, Ints]:
    """The heads with the relays they need, and those among them that no relays can link up."""
    if not unlinked(problem, problem.spots[heads]).any():
        return heads, heads[:0]
    pool = np.union1d(_pool(problem), heads)
    links, uplinks = problem.links(problem.spots[pool])
    usable = _linkable(problem, links, uplinks)
    placed = np.isin(pool, heads)
    if (placed & ~usable).any():
        return heads, pool[placed & ~usable]

    matrix = links.matrix(len(pool))
    max_hops = problem.rules.max_hops
    while True:
        now = grow_backbone(links, uplinks, max_hops, np.where(placed, 1.0, ABSENT))
        cut_off = np.flatnonzero(placed & ~now.safe)
        short = placed & (matrix @ placed + uplinks.counts < problem.rules.head_links)
        before = placed.sum()
        if problem.field and len(cut_off):
            # Heads in place are nearly free to pass through, unless hops are limited.
            price = np.where(placed & (max_hops is None), 1e-4, 1.0)
            full = grow_backbone(links, uplinks, max_hops, np.where(usable, price, ABSENT))
            # Join the nearest islands first, so that the farther ones can branch off their relays.
            island = connected_components(matrix[cut_off][:, cut_off])[1]
            by_rank = np.argsort(full.rank[cut_off], kind="stable")
            firsts = np.sort(np.unique(island[by_rank], return_index=True)[1])
            targets = cut_off[by_rank[firsts[: math.ceil(len(firsts) / 4)]]]
            _place_supports(targets, placed, now.safe & (max_hops is None), full, links, uplinks)
        elif short.any():
            for head in np.flatnonzero(short).tolist():
                near = links[head]
                lacking = problem.rules.head_links - placed[near].sum() - uplinks.counts[head]
                placed[near[usable[near] & ~placed[near]][: max(0, lacking)]] = True
        else:
            return pool[placed], heads[:0]
        if placed.sum() == before:
            return heads, pool[cut_off]


def _place_supports(
    targets: Ints,
    placed: Flags,
    safe: Flags,
    full: Backbone,
    links: Neighbours,
    uplinks: Neighbours,
) -> None:
    """Place what makes the targets safe, back to the heads that are: two supports for each."""
    seen = safe | (uplinks.counts > 0)
    stack = targets.tolist()
    while stack:
        head = stack.pop()
        placed[head] = True
        if seen[head]:
            continue
        seen[head] = True
        near = links[head]
        near = near[full.safe[near] & (full.rank[near] <= full.rank[head])]
        # Supports in place cost nothing; of the others, the earliest make the longest stride.
        supports = near[np.lexsort((full.rank[near], ~placed[near]))][:2].tolist()
        if full.cost[supports].min() > full.cost[full.parent[head]] + 0.5:
            supports[1] = int(full.parent[head])
        placed[supports] = True
        stack += supports

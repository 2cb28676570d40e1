"""Planning again before anything is mounted: the heads keep their places and ids where they can."""

import heapq
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import NOBODY, Floats
from iwsn.placement.budget import Budget
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.search.homing import Homing
from iwsn.placement.spots import at_head_height
from iwsn.plan.model import Plan
from iwsn.site import earth
from iwsn.site.model import TOLERANCE_M, Point, Site, positions
from iwsn.site.terrain import Terrain
from iwsn.text import counted, listing

# A place with so many old heads nearer to other places gets a new id.
_MOST_OFFERS = 50


def in_frame_of(site: Site, earlier: Plan) -> Plan:
    """The earlier plan with its heads in this site's metres, and at heights that suit it."""
    before, heads = earlier.site, earlier.heads
    if heads and site.crs and before.crs and site.crs != before.crs:
        degrees = earth.to_degrees(before.crs, positions(heads))
        places = earth.to_metres(site.crs, degrees).tolist()
        heads = tuple(replace(h, x=x, y=y) for h, (x, y) in zip(heads, places, strict=True))
    terrain = Terrain(site)
    rehung = (site.head_height, site.floors) != (before.head_height, before.floors)
    if rehung or not (terrain.has_heights or site.mounts):
        heads = tuple(replace(head, z=None) for head in heads)
    return replace(earlier, heads=at_head_height(heads, terrain))


def homes_of(site: Site, earlier: Plan | None) -> Floats:
    """The places of the earlier heads, except those that the site now pins."""
    return positions(_unpinned(site, earlier.heads if earlier else ()))


def _unpinned(site: Site, heads: Sequence[Point]) -> list[Point]:
    pinned = {head.id for head in site.fixed_heads}
    return [head for head in heads if head.id not in pinned]


def steadied(
    problem: Problem, fresh: Solution, earlier: Plan, budget: Budget, seed: int
) -> Solution:
    """A solution with no more heads than the fresh one, and as like the earlier plan as can be."""
    homing = Homing(problem, budget, seed)
    return homing.mend(starting_point(problem, earlier), len(fresh.heads)) or homing.send_home(
        fresh
    )


def starting_point(problem: Problem, earlier: Plan) -> Solution:
    """The earlier plan on this problem's spots. A head whose place is gone takes the nearest."""
    site = problem.site
    spot_of = {head.id: spot for spot, head in enumerate(site.fixed_heads)}
    heads = _unpinned(site, earlier.heads)
    distances, spots = problem.spot_tree.query(positions(heads))
    for head, distance, spot in zip(heads, distances, spots.tolist(), strict=True):
        if distance <= site.rules.head_range:
            spot_of[head.id] = spot
    choices = np.full((len(site.sensors), site.rules.sensor_heads), NOBODY)
    for row, sensor in zip(choices, site.sensors, strict=True):
        old = [spot_of.get(head, NOBODY) for head in earlier.choices.get(sensor.id, ())]
        if len(set(old)) == len(old) == len(row):
            row[:] = old
    taken = np.array(list(spot_of.values()), np.int64)
    return Solution(np.union1d(np.arange(problem.fixed), taken), choices)


def inherited_ids(places: Floats, old: Sequence[Point]) -> dict[int, str]:
    """For rows of `places`, the id of the nearest old head that no nearer place has taken."""
    ids: dict[int, str] = {}
    tree, taken = KDTree(positions(old)), set[int]()
    # Each entry is a place's offer to its nth nearest old head. The shortest offer is heard first.
    offers = [(0.0, row, 0, NOBODY) for row in range(len(places))]
    while offers and len(taken) < len(old):
        _, row, nth, head = heapq.heappop(offers)
        if head != NOBODY and head not in taken:
            taken.add(head)
            ids[row] = old[head].id
        elif nth < min(len(old), _MOST_OFFERS):
            distances, heads = tree.query(places[row], k=[nth + 1])
            heapq.heappush(offers, (float(distances[0]), row, nth + 1, int(heads[0])))
    return ids


def account(earlier: Plan, plan: Plan) -> str:
    """What became of the earlier heads, in a sentence."""
    before, after = ({head.id: head for head in each.heads} for each in (earlier, plan))
    moves = {
        name: float(np.linalg.norm(np.ptp(positions([before[name], head]), axis=0)))
        for name, head in after.items()
        if name in before
    }
    moved = [f"{name} by {metres:.3g} m" for name, metres in moves.items() if metres > TOLERANCE_M]
    groups = {
        "moved": moved,
        "added": [name for name in after if name not in before],
        "removed": [name for name in before if name not in after],
    }
    changes = [f"{what} {listing(names)}" for what, names in groups.items() if names]
    if not changes:
        return "Every head keeps its place."
    return f"Kept {counted(len(moves) - len(moved), 'head')} in place; {'; '.join(changes)}."

"""From a site as the user gave it to problems that a solver can take."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.errors import InputError
from iwsn.placement.options import Listener
from iwsn.placement.problem import Problem
from iwsn.placement.spots import (
    at_head_height,
    candidate_spots,
    choose_grid,
    in_each_area,
    thinned,
    with_homes,
)
from iwsn.placement.steady import homes_of
from iwsn.plan.model import Plan
from iwsn.radio.links import Links
from iwsn.site.earth import with_degrees
from iwsn.site.model import Site, positions
from iwsn.site.terrain import Terrain
from iwsn.text import listing

# Judging a link by the measurements around it takes a few microseconds.
_MOST_INFERRED_LINKS = 500_000


def complete_site(site: Site, model: str, listener: Listener) -> Site:
    """The site with what the user may leave out: the grid and the heights."""
    if model == "field" and min(site.rules.sensor_heads, site.rules.head_links) < 2:
        raise InputError(
            "with sensor_heads or head_links below 2 there is no backup to fail over to. "
            "Raise them, or use --model paper."
        )
    terrain = Terrain(site)
    if terrain.floors and not site.floors and not site.mounts:
        levels = listing([f"{floor.z:g}" for floor in terrain.floors])
        listener.note(
            f"The sensors' heights suggest upper floors at z = {levels}, so heads may hang "
            "there too. If that is wrong, state the floors with --floors."
        )
    site = replace(
        site,
        grid=site.grid if site.mounts else choose_grid(site, terrain),
        gateways=at_head_height(site.gateways, terrain),
        mounts=at_head_height(site.mounts, terrain),
        fixed_heads=with_degrees(site.crs, at_head_height(site.fixed_heads, terrain)),
    )
    refuse_misplaced_heads(site)
    mounts = positions(site.mounts)
    forbidden = ~(site.layout.allows(mounts) & site.in_area(mounts))
    if forbidden.any():
        names = listing([site.mounts[index].id for index in np.flatnonzero(forbidden)])
        listener.note(f"These mounting points are where no head may go, and are not used: {names}.")
    return replace(site, gateways=with_degrees(site.crs, site.gateways))


def refuse_misplaced_heads(site: Site) -> None:
    nodes = (*site.sensors, *site.fixed_heads)
    tree = KDTree(positions(nodes))
    places = positions(site.fixed_heads)
    for head, place, allowed in zip(
        site.fixed_heads, places, site.layout.allows(places), strict=True
    ):
        other = nodes[min(tree.query_ball_point(place, 1e-3))]
        if not allowed or other is not head:
            why = f"{other.id} stands there" if allowed else site.layout.objection(head.x, head.y)
            raise InputError(f"head {head.id} cannot stay where it is: {why}. Move one of the two.")


def problems(
    site: Site,
    model: str,
    assignment: str,
    installed: Plan | None = None,
    *,
    steady_only: bool = False,
    earlier: Plan | None = None,
) -> Iterator[Problem]:
    """The problem in the tightest area with spots enough; then, should that fail, in the widest.

    A head of the `earlier` plan may stay off the grid, unless the user has chosen another grid.
    """
    homes = homes_of(site, earlier)
    keeps_homes = earlier and not site.mounts and earlier.site.grid in (None, site.grid)
    terrain = Terrain(site)
    *tighter, widest = in_each_area(site, terrain)

    def build(in_area: Site) -> Problem:
        links, spots = Links(in_area, steady_only=steady_only), candidate_spots(in_area, terrain)
        if links.infers:
            kept = thinned(spots, links.horizon(sensors=False), _MOST_INFERRED_LINKS)
            spots = spots[np.union1d(np.arange(len(site.fixed_heads)), kept)]
        if keeps_homes:
            spots = with_homes(spots, site, homes)
        return replace(Problem.build(links, model, assignment, spots, installed), homes=homes)

    if roomy := next(filter(_has_room, map(build, tighter)), None):
        yield roomy
    yield build(widest)


def _has_room(problem: Problem) -> bool:
    """Whether each sensor has spots to choose from, and no spot is wanted by too many."""
    reach, rules = problem.reach, problem.rules
    if reach.counts.min() < 2 * rules.sensor_heads:
        return False
    wanted = np.bincount(reach.index, weights=1 / reach.counts[reach.rows])
    return bool(wanted.max() <= rules.max_load - 1)

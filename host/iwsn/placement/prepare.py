"""From a site as the user gave it to problems that a solver can take."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.errors import InputError, NoPlanError
from iwsn.placement.options import Listener
from iwsn.placement.problem import Problem
from iwsn.placement.spots import areas_to_try, at_head_height, candidate_spots, choose_grid
from iwsn.site.earth import with_degrees
from iwsn.site.model import Point, Site, positions, unused_ids
from iwsn.site.terrain import Terrain
from iwsn.text import counted, listing


def complete_site(site: Site, model: str, listener: Listener) -> Site:
    """The site with what the user may leave out: the grid, heights and a gateway."""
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
    _refuse_misplaced_heads(site)
    mounts = positions(site.mounts)
    forbidden = ~(site.layout.allows(mounts) & site.in_area(mounts))
    if forbidden.any():
        names = listing([site.mounts[index].id for index in np.flatnonzero(forbidden)])
        listener.note(f"These mounting points are where no head may go, and are not used: {names}.")
    if model == "field" and not site.gateways:
        gateway = _propose_gateway(site, terrain)
        where = (
            f"{gateway.x:g},{gateway.y:g}"
            if gateway.lat is None
            else f"lat {gateway.lat}, lon {gateway.lon}"
        )
        listener.note(
            f"No gateway was given, so {gateway.id} is proposed at {where}, among the sensors. "
            "Use --gateway to put it where it can be wired."
        )
        site = replace(site, gateways=(gateway,))
    return replace(site, gateways=with_degrees(site.crs, site.gateways))


def _refuse_misplaced_heads(site: Site) -> None:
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


def _propose_gateway(site: Site, terrain: Terrain) -> Point:
    """The free spot nearest to the most central sensor: the centre itself may be a void."""
    sensors = positions(site.sensors)
    central = sensors[np.linalg.norm(sensors - np.median(sensors, axis=0), axis=1).argmin()]
    for widened in _in_each_area(replace(site, fixed_heads=()), terrain):
        if len(spots := candidate_spots(widened, terrain)):
            x, y, z = spots[np.linalg.norm(spots - central, axis=1).argmin()].tolist()
            name = next(unused_ids("G", {p.id for p in (*site.sensors, *site.fixed_heads)}))
            return with_degrees(site.crs, [Point(name, x, y, z if terrain.has_heights else None)])[
                0
            ]
    raise NoPlanError(
        f"there is no spot for a head. {more_spots(site)}", [s.id for s in site.sensors]
    )


def _in_each_area(site: Site, terrain: Terrain) -> list[Site]:
    if site.mounts or site.grid is None:
        return [site]
    return [replace(site, area=area) for area in areas_to_try(site, site.grid, terrain)]


def problems(site: Site, model: str, assignment: str) -> Iterator[Problem]:
    """The problem in the tightest area with spots enough; then, should that fail, in the widest."""
    terrain = Terrain(site)
    *tighter, widest = _in_each_area(site, terrain)
    for candidate in tighter:
        problem = Problem.build(candidate, model, assignment, candidate_spots(candidate, terrain))
        if _has_room(problem):
            yield problem
            break
    yield Problem.build(widest, model, assignment, candidate_spots(widest, terrain))


def _has_room(problem: Problem) -> bool:
    """Whether each sensor has spots to choose from, and no spot is wanted by too many."""
    reach, rules = problem.reach, problem.rules
    if reach.counts.min() < 2 * rules.sensor_heads:
        return False
    wanted = np.bincount(reach.index, weights=1 / reach.counts[reach.rows])
    return bool(wanted.max() <= rules.max_load - 1)


def refuse_uncovered(problem: Problem, *, linkable_only: bool = False) -> None:
    """Raise if a sensor has too few spots in range: of all spots, or of those that can link up."""
    rules, site = problem.rules, problem.site
    lacking = problem.sensor_ids(np.flatnonzero(problem.reach.counts < rules.sensor_heads))
    if not lacking:
        return
    subject = f"no plan: {counted(len(lacking), 'sensor')} ({listing(lacking)})"
    if linkable_only:
        raise NoPlanError(
            f"{subject} can only reach spots that are cut off. {better_links(problem)}", lacking
        )
    raise NoPlanError(
        f"{subject} cannot reach {counted(rules.sensor_heads, 'spot')} for heads within "
        f"{rules.sensor_range:g} m. Raise --sensor-range. {more_spots(site)}",
        lacking,
    )


def more_spots(site: Site) -> str:
    """Advice for a site that has too few spots."""
    advice = (
        "Or add mounting points" if site.mounts else f"Or use a finer --grid than {site.grid:g} m"
    )
    if site.layout.boundary or site.layout.keep_out or site.layout.obstacles:
        return f"{advice}, or check the boundary, the keep-out areas and the obstacles."
    return f"{advice}." if site.mounts else f"{advice} or a wider --area."


def better_links(problem: Problem) -> str:
    """Advice for a site whose heads cannot be linked up."""
    rules = problem.rules
    advice = f"Raise --head-range from {rules.head_range:g} m"
    if problem.field:
        advice += f" or --max-hops from {rules.max_hops}" if rules.max_hops else ""
        advice += ", or put a gateway nearer"
    return f"{advice}. {more_spots(problem.site)}"

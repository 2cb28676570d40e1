"""Plans whose heads a person has placed: choosing their links, and mending them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from iwsn.arrays import NOBODY, Ints
from iwsn.errors import NoPlanError
from iwsn.placement import advice
from iwsn.placement.assemble import assemble
from iwsn.placement.budget import Budget
from iwsn.placement.gateways import refuse_contradictions, with_gateways
from iwsn.placement.options import Listener
from iwsn.placement.prepare import complete_site, problems, refuse_misplaced_heads
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.remembering import with_memory
from iwsn.placement.replan import installed_choices
from iwsn.placement.routing.backbone import grow_backbone
from iwsn.placement.routing.bridges import with_bridges
from iwsn.placement.routing.graph import Graph
from iwsn.placement.routing.routes import choose_routes
from iwsn.placement.search.homing import Homing
from iwsn.placement.search.placement import Placement
from iwsn.placement.search.state import Geometry
from iwsn.placement.spots import at_head_height
from iwsn.placement.steady import starting_point
from iwsn.plan.model import Plan
from iwsn.radio.links import Links
from iwsn.radio.neighbours import Neighbours
from iwsn.site.earth import with_degrees
from iwsn.site.model import TOLERANCE_M, Point, Site, positions
from iwsn.site.terrain import Terrain

# For sharing out the load among heads that cannot move. It takes a few milliseconds.
_MOVES_PER_SENSOR = 150
# A head that a sensor does not hear comes after all that it does.
_UNHEARD_STRAIN = 2.0


def site_with_heads(
    site: Site, heads: Sequence[Point], installed: Plan | None
) -> tuple[Site, tuple[Point, ...]]:
    """The site as a plan with these heads has it, and the heads with their heights and degrees.

    Besides the pinned heads, those of an `installed` plan are fixed while they are in their places.
    A head that stands where it must not is left for `check_plan` to name.
    """
    fixed = {head.id for head in site.fixed_heads}
    if installed:
        site = with_memory(site, installed, Listener())
        mounted = {head.id: head for head in installed.heads}
        allowed = site.layout.allows(positions(heads))
        for head, may_stay in zip(heads, allowed, strict=True):
            was = mounted.get(head.id)
            if (
                may_stay
                and was
                and np.ptp(positions([was, head])[:, :2], axis=0).max() <= TOLERANCE_M
            ):
                fixed.add(head.id)
    site = complete_site(replace(site, fixed_heads=()), "field", Listener())
    heads = with_degrees(site.crs, at_head_height(heads, Terrain(site)))
    return replace(site, fixed_heads=tuple(head for head in heads if head.id in fixed)), heads


def relink(
    site: Site,
    heads: Sequence[Point],
    assignment: str,
    before: Mapping[str, Sequence[str]],
    installed: Plan | None = None,
) -> Plan:
    """The best links for heads that stay where they are. `heads` includes the site's fixed ones.

    The plan may break rules. A node with too few heads in range lists the nearest others, so that
    `check_plan` can say by how much they fall short. Sensors start from their choices `before`.
    """
    fixed = {head.id for head in site.fixed_heads}
    ordered = (*site.fixed_heads, *(head for head in heads if head.id not in fixed))
    problem = Problem.build(Links(site), "field", assignment, positions(ordered), installed)
    problem = replace(problem, fixed=len(ordered))
    if site.rules.survive_gateway and len(site.gateways) > 1:
        problem = with_bridges(problem)
    ids = [point.id for point in (*ordered, *site.gateways)]
    spot_of = {head.id: spot for spot, head in enumerate(ordered)}
    start = [[spot_of.get(h, NOBODY) for h in before.get(s.id, ())] for s in site.sensors]
    padded = replace(problem, reach=_padded(problem))
    rows = _head_links(padded) + _sensor_links(padded, problem.reach, start)
    choices = {
        node.id: tuple(ids[n] for n in row)
        for node, row in zip((*ordered, *site.sensors), rows, strict=True)
    }
    in_order = {node.id: choices[node.id] for node in (*heads, *site.sensors)}
    return Plan(site, tuple(heads), in_order, "field", assignment)


def _sensor_links(problem: Problem, heard: Neighbours, before: list[list[int]]) -> list[list[int]]:
    """The problem's reach is padded, and `heard` is what each sensor really hears."""
    wanted = problem.rules.sensor_heads
    installed = installed_choices(replace(problem, reach=heard))
    if len(problem.spots) <= wanted:
        return [problem.reach[sensor].tolist() for sensor in range(len(before))]
    start = np.array([row if len(row) == wanted else [NOBODY] * wanted for row in before])
    if len(installed):
        start = np.where(installed == NOBODY, start, installed)
    now = Placement(problem, Geometry.of(problem, installed), installed, np.random.default_rng(0))
    now.load(Solution(np.arange(len(problem.spots)), start))
    now.repair(_MOVES_PER_SENSOR * len(before))
    rows: list[list[int]] = now.solution().choices.tolist()
    for sensor in np.flatnonzero(heard.counts < wanted).tolist():
        rows[sensor] = problem.reach[sensor].tolist()
    return rows


def _padded(problem: Problem) -> Neighbours:
    """The heads that each sensor hears and, where those are too few, the nearest others."""
    reach, wanted = problem.reach, min(problem.rules.sensor_heads, len(problem.spots))
    rows, index, strain = [reach.rows], [reach.index], [reach.strain]
    for sensor in np.flatnonzero(reach.counts < wanted).tolist():
        nearest = problem.spot_tree.query(problem.sensors[sensor], k=range(1, wanted + 1))[1]
        others = nearest[~np.isin(nearest, reach[sensor])][: wanted - reach.counts[sensor]]
        rows.append(np.full(len(others), sensor))
        index.append(others.astype(reach.index.dtype))
        strain.append(_UNHEARD_STRAIN + np.arange(len(others)))
    order = np.argsort(np.concatenate(rows), kind="stable")
    start = np.concatenate([[0], np.maximum(reach.counts, wanted).cumsum()])
    return Neighbours(start, np.concatenate(index)[order], np.concatenate(strain)[order])


def _head_links(problem: Problem) -> list[list[int]]:
    graph = Graph.of_heads(problem, np.arange(len(problem.spots)))
    backbone = grow_backbone(graph)
    if backbone.sound.all():
        return choose_routes(graph)
    # The heads that are not safe still take a way to a gateway, if they have any.
    toward: Ints = dijkstra(
        graph.matrix, indices=graph.gateways, min_only=True, return_predecessors=True
    )[1]
    wanted = min(problem.rules.head_links, len(graph.places) - 1)
    nearest = KDTree(graph.places).query(problem.spots, k=range(1, wanted + 2))[1]
    routes = []
    for head, safe in enumerate(backbone.safe.tolist()):
        options = [*backbone.choices[head].tolist(), *nearest[head].tolist()]
        options = options if safe else [int(toward[head]), *options]
        routes.append([n for n in dict.fromkeys(options) if n >= 0 and n != head][:wanted])
    return routes


def fix(plan: Plan, budget: Budget, installed: Plan | None = None) -> Plan:
    """The plan mended by moving or adding as few heads as will do. Fixed heads never move."""
    refuse_contradictions(plan.site)
    refuse_misplaced_heads(plan.site)
    site = with_gateways(plan.site, Listener())
    error = NoPlanError("no small change mends this plan. Plan it afresh, or unpin a head.")
    for problem in problems(site, plan.model, plan.assignment, installed, earlier=plan):
        try:
            advice.refuse_uncovered(problem)
        except NoPlanError as uncovered:
            error = uncovered
            continue
        if site.rules.survive_gateway:
            problem = with_bridges(problem)
        if mended := Homing(problem, budget, 0).mend(starting_point(problem, plan)):
            return assemble(site, problem, mended, plan)
    raise error

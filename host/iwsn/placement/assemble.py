"""From a solver's arrays to a plan with names, routes and degrees."""

import numpy as np

from iwsn.arrays import Ints
from iwsn.errors import NoPlanError
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.routing.graph import Graph
from iwsn.placement.routing.routes import choose_routes
from iwsn.placement.steady import inherited_ids
from iwsn.plan.check import TOO_LONG, check_plan
from iwsn.plan.model import Plan
from iwsn.site.earth import with_degrees
from iwsn.site.model import Point, Site, unused_ids


def assemble(site: Site, problem: Problem, solution: Solution, earlier: Plan | None = None) -> Plan:
    """Name the heads, route them and check the result.

    A head takes the id of the nearest head of the `earlier` plan. Others are numbered row by row.
    """
    spots = np.sort(solution.heads)
    added = _new_heads(site, problem, spots[len(site.fixed_heads) :], earlier)
    heads = (*site.fixed_heads, *added)
    ids = [point.id for point in (*heads, *site.gateways)]
    routes = choose_routes(Graph.of_heads(problem, spots))
    rows = routes + np.searchsorted(spots, solution.choices).tolist()
    choices = {
        node.id: tuple(ids[n] for n in row)
        for node, row in zip((*heads, *site.sensors), rows, strict=True)
    }
    if earlier:
        rank = {head.id: n for n, head in enumerate(earlier.heads)}
        heads = tuple(sorted(heads, key=lambda head: rank.get(head.id, len(rank))))
    plan = Plan(site, heads, choices, problem.model, problem.assignment)
    for fault in check_plan(plan):
        if fault.rule == TOO_LONG:
            raise NoPlanError(f"no plan: {fault}. Add a gateway nearer, or set --max-hops.")
        raise AssertionError(f"the solver's plan fails the check: {fault}")
    return plan


def _new_heads(
    site: Site, problem: Problem, spots: Ints, earlier: Plan | None
) -> tuple[Point, ...]:
    """A name that a links table can hold never passes to another place."""
    others = (*site.sensors, *site.gateways, *site.fixed_heads)
    taken = {point.id for point in (*others, *site.mounts, *site.former_heads)}
    old = [head for head in (earlier.heads if earlier else ()) if head.id not in taken]
    inherited = inherited_ids(problem.spots[spots], old)
    taken.update(inherited.values(), problem.installed.points if problem.installed else ())
    names = unused_ids("H", taken)
    in_use = {point.id for point in others}
    former = {(h.x, h.y, h.z or 0.0): h.id for h in site.former_heads if h.id not in in_use}
    has_heights = problem.spots[:, 2].any() or site.sensors[0].z is not None
    added = [
        Point(
            former.get((x, y, z)) or inherited.get(row) or next(names),
            x,
            y,
            z if has_heights else None,
        )
        for row, (x, y, z) in enumerate(problem.spots[spots].tolist())
    ]
    return with_degrees(site.crs, added)

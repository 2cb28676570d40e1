"""From a solver's arrays to a plan with names, routes and degrees."""

import numpy as np

from iwsn.placement.problem import Problem, Solution
from iwsn.placement.routing.routes import choose_routes
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.site.earth import with_degrees
from iwsn.site.model import Point, Site, unused_ids


def assemble(
    site: Site, problem: Problem, solution: Solution, installed: Plan | None = None
) -> Plan:
    """Name the heads, row by row after the fixed ones, route them and check the result."""
    spots = np.sort(solution.heads)
    taken = {point.id for point in (*site.sensors, *site.gateways, *site.fixed_heads)}
    names = unused_ids("H", taken | set(installed.points if installed else ()))
    has_heights = problem.spots[:, 2].any() or site.sensors[0].z is not None
    added = [
        Point(next(names), x, y, z if has_heights else None)
        for x, y, z in problem.spots[spots[problem.fixed :]].tolist()
    ]
    heads = (*site.fixed_heads, *with_degrees(site.crs, added))

    ids = [point.id for point in (*heads, *site.gateways)]
    number = {name: n for n, name in enumerate(ids)}
    previous = {
        number[head.id]: [number.get(choice, -1) for choice in installed.choices[head.id]]
        for head in (installed.heads if installed else ())
        if installed and head.id in number
    }
    routes = choose_routes(problem, problem.spots[spots], previous)
    rows = routes + np.searchsorted(spots, solution.choices).tolist()
    choices = {
        node.id: tuple(ids[n] for n in row)
        for node, row in zip((*heads, *site.sensors), rows, strict=True)
    }
    plan = Plan(site, heads, choices, problem.model, problem.assignment)
    if faults := check_plan(plan):
        raise AssertionError(f"the solver's plan fails the check: {faults[0]}")
    return plan

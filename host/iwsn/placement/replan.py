"""Planning again around what is already installed."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import NOBODY, Ints
from iwsn.errors import InputError
from iwsn.placement.options import Listener
from iwsn.placement.problem import Problem
from iwsn.plan.model import Plan
from iwsn.site.model import Site, positions


def keep_installed(site: Site, installed: Plan, listener: Listener) -> Site:
    """The site with the installed heads fixed, except those that it no longer has a place for."""
    if site.crs != installed.site.crs and site.crs and installed.site.crs:
        raise InputError(
            "the site's coordinates are not those of the installed plan. "
            "Keep its crs or origin, or start over with --fresh."
        )
    nodes = (*site.sensors, *site.fixed_heads)
    others = {p.id for p in (*site.sensors, *site.gateways)}
    stated = {p.id for p in site.fixed_heads}
    places = positions(installed.heads)
    apart, nearest = KDTree(positions(nodes)).query(places)
    kept = []
    for index, (head, allowed) in enumerate(
        zip(installed.heads, site.layout.allows(places), strict=True)
    ):
        if head.id in others:
            raise InputError(f"{head.id} is the name of an installed head. Rename the new node.")
        if head.id in stated:
            continue
        if not allowed:
            listener.note(f"{head.id} has to go: {site.layout.objection(head.x, head.y)}.")
        elif apart[index] <= 1e-3:
            listener.note(f"{head.id} has to go: {nodes[nearest[index]].id} now stands there.")
        else:
            kept.append(head)
    return replace(site, fixed_heads=(*kept, *site.fixed_heads))


def installed_choices(problem: Problem) -> Ints:
    """Each sensor's installed heads, as spots. A row of NOBODY: its board must change anyway."""
    installed, wanted = problem.installed, problem.rules.sensor_heads
    if installed is None:
        return np.empty((0, wanted), np.int64)
    spot = {head.id: index for index, head in enumerate(problem.site.fixed_heads)}
    choices = np.full((len(problem.sensors), wanted), NOBODY)
    for row, sensor in zip(choices, problem.site.sensors, strict=True):
        old = installed.choices[sensor.id] if installed.roles.get(sensor.id) == "sensor" else ()
        if len(old) == wanted and all(head in spot for head in old):
            row[:] = [spot[head] for head in old]
    reach = problem.reach
    for spots in choices.T:
        heard = np.bincount(reach.rows[reach.index == spots[reach.rows]], minlength=len(choices))
        choices[heard == 0] = NOBODY
    return choices

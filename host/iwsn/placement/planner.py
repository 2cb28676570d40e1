"""One call from a site to a plan that has passed the check."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iwsn.compiled import interpreted
from iwsn.errors import InputError, NoPlanError
from iwsn.interrupts import stop_request
from iwsn.placement.advice import CutOffError
from iwsn.placement.budget import Budget
from iwsn.placement.gateways import gateways_near, refuse_contradictions, with_gateways
from iwsn.placement.job import Job
from iwsn.placement.mending import mend
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.prepare import complete_site
from iwsn.placement.remembering import with_memory
from iwsn.placement.replan import keep_installed
from iwsn.placement.savings import another_gateway
from iwsn.placement.search.warming import compile_in_background, compile_search, is_cold
from iwsn.placement.steady import account, in_frame_of
from iwsn.plan.model import Plan
from iwsn.site.model import Site, positions
from iwsn.site.places import whereabouts_of
from iwsn.site.terrain import Terrain
from iwsn.text import listing

_MOST_SENSORS_UNCOMPILED = 100
# About a second and a half.
_UNCOMPILED_MOVES = 2400


def plan_site(
    site: Site,
    options: PlanOptions | None = None,
    *,
    installed: Plan | None = None,
    earlier: Plan | None = None,
    listener: Listener | None = None,
) -> Plan:
    """Place the fewest heads; or, given an installed plan, change that one as little as possible.

    An `earlier` plan is one that is not installed. Fewer heads win over it, but among plans with
    equally many, its heads keep their places and their ids.

    Raises NoPlanError, naming the sensors in the way. Ctrl-C returns the best plan so far.
    """
    options = options or PlanOptions()
    listener = listener or Listener()
    refuse_contradictions(site)
    may_add_gateways = not (site.gateways or site.rules.gateway_count or installed)
    if installed:
        site, options = _around(installed, site, options, listener)
    site = complete_site(site, options.model, listener)
    if options.model == "field":
        site = with_gateways(site, listener)
    solve: Callable[[Job], Plan] = Job.solve
    if site.surveyed and installed:
        solve = mend
    elif may_add_gateways and options.model == "field":
        solve = _solve_with_more_gateways
    is_steadied = earlier and not installed and options.solver == "search"
    earlier = in_frame_of(site, earlier) if earlier and is_steadied else None
    job = Job(site, options, Budget(), listener, installed, earlier=earlier)
    plan = _while_cold(job, solve)
    if plan is None:
        if options.solver == "search":
            listener.progress("loading the solver (the first run compiles it)", 0)
            compile_search()
        plan = _on_a_budget(job, solve)
    if earlier:
        listener.note(account(earlier, plan))
    if saving := another_gateway(plan):
        plan = replace(plan, search={**plan.search, "another_gateway": saving})
    return plan


def _on_a_budget(job: Job, solve: Callable[[Job], Plan]) -> Plan:
    seconds = job.options.seconds(len(job.site.sensors))
    with stop_request() as ctrl_c:
        stop = job.listener.stop or ctrl_c
        return solve(replace(job, budget=Budget(seconds, job.options.iterations, stop)))


def _while_cold(job: Job, solve: Callable[[Job], Plan]) -> Plan | None:
    """A small site's plan from the uncompiled search, if it is near enough to the bound."""
    options, notes = job.options, list[str]()
    small = len(job.site.sensors) <= _MOST_SENSORS_UNCOMPILED and not (job.installed or job.earlier)
    if not (small and options.solver == "search" and not options.iterations and is_cold()):
        return None
    brief = replace(options, iterations=_UNCOMPILED_MOVES)
    try:
        with interpreted():
            plan = _on_a_budget(replace(job, options=brief, listener=Listener(notes.append)), solve)
    except NoPlanError:
        return None
    bound = plan.lower_bound or 0
    # A note is of something given up, which the compiled search may not have to.
    if notes or len(plan.heads) > max(bound + 2, 1.25 * bound):
        return None
    compile_in_background()
    if len(plan.heads) > bound:
        job.listener.note(
            "This first run used a slow form of the solver, while the fast one compiles. "
            "Planning again in a minute may save a head."
        )
    return plan


def _around(
    installed: Plan, site: Site, options: PlanOptions, listener: Listener
) -> tuple[Site, PlanOptions]:
    if options.model != "field":
        raise InputError(
            "a paper-model plan cannot replace an installed one. Use another folder, or --fresh."
        )
    site = replace(site, gateways=site.gateways or installed.site.gateways)
    site = keep_installed(with_memory(site, installed, listener), installed, listener)
    if options.assignment is None and (installed.assignment == "balanced" or site.surveyed):
        options = replace(options, assignment="balanced")
        if installed.assignment == "nearest":
            listener.note(
                "The assignment is now balanced, so that a sensor with good links can keep them."
            )
    return site, options


def _solve_with_more_gateways(job: Job) -> Plan:
    """Propose a further gateway among any sensors that are cut off, for as long as that helps."""
    stuck: tuple[str, ...] | None = None
    while True:
        try:
            return job.solve()
        except CutOffError as error:
            if not error.sensors or error.sensors == stuck or job.budget.spent():
                raise
            site, stuck = job.site, error.sensors
        places = positions([sensor for sensor in site.sensors if sensor.id in set(stuck)])
        central = places[np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin()]
        added = gateways_near(site, Terrain(site), [central])
        job.listener.note(
            f"{added[0].id} is proposed too, at {whereabouts_of(site, added[0])}: "
            f"{listing(stuck)} could reach no other."
        )
        job = replace(job, site=replace(site, gateways=site.gateways + added))

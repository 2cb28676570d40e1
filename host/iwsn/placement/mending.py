"""Mending a surveyed plan with as little guesswork as will do."""

from contextlib import suppress
from dataclasses import replace

from iwsn.errors import NoPlanError
from iwsn.placement.advice import CutOffError
from iwsn.placement.job import Job
from iwsn.plan.model import Plan
from iwsn.radio.links import SHAKY
from iwsn.text import listing

# Where no plan can do with links that are likely to prove good, less likely ones are tried.
_LOWER_CHANCES = (0.5, 0.3, 0.1)


def mend(job: Job) -> Plan:
    plan = _first_that_works(replace(job, budget=job.budget.part(0.6)))
    adds_heads = len(plan.heads) > len(plan.site.fixed_heads)
    if adds_heads and (plan.links.judge(plan.planned_links).strain >= SHAKY).any():
        # Someone must go out with a head anyway, and one more now may spare a second visit.
        with suppress(NoPlanError):
            steady = replace(job, site=plan.site, budget=job.budget.part(1), steady_only=True)
            if len((better := steady.solve()).heads) <= len(plan.heads) + 1:
                return replace(better, lower_bound=plan.lower_bound)
    return plan


def _first_that_works(job: Job) -> Plan:
    """A mounted head goes only if nothing links it up."""
    assert job.installed
    mounted, chances = job.installed.points, iter(_LOWER_CHANCES)
    while True:
        site = job.site
        try:
            return job.solve()
        except NoPlanError as error:
            stuck = error.heads if isinstance(error, CutOffError) else ()
            if job.budget.spent():
                raise
            if chance := next(chances, None):
                site = replace(site, least_chance=chance)
            elif stuck and all(head in mounted for head in stuck):
                job.listener.note(f"{listing(stuck)} must go: no good links can reach there.")
                kept = tuple(head for head in site.fixed_heads if head.id not in stuck)
                site = replace(site, fixed_heads=kept)
            else:
                raise
        job = replace(job, site=site)

"""The trade between the number of heads, the spread of their loads and the hops to a gateway."""

import math
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import NamedTuple

from iwsn.errors import NoPlanError
from iwsn.placement.assemble import assemble
from iwsn.placement.budget import Budget
from iwsn.placement.gateways import refuse_contradictions, with_gateways
from iwsn.placement.job import Job
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.prepare import complete_site
from iwsn.placement.search.warming import compile_search
from iwsn.plan.model import Plan
from iwsn.site.model import Site

DEFAULT_MOVES = 600_000
_TIGHTER_HOP_LIMITS = 3


class Objectives(NamedTuple):
    """What the front trades against each other. Less is better in each."""

    heads: int
    load_sd: float
    most_hops: int

    def beats(self, other: "Objectives") -> bool:
        """Whether it is better in at least one, and worse in none."""
        return self != other and all(a <= b for a, b in zip(self, other, strict=True))


def objectives(plan: Plan) -> Objectives:
    return Objectives(len(plan.heads), round(plan.load_sd, 6), max(plan.hops.values(), default=0))


def pareto_front(site: Site, options: PlanOptions, steps: int, listener: Listener) -> list[Plan]:
    """Plans that no other found beats on every objective, fewest heads first.

    The search is counted in moves, so the same seed gives the same front.
    """
    refuse_contradictions(site)
    site = complete_site(site, options.model, listener)
    if options.model == "field":
        site = with_gateways(site, listener)
    listener.progress("loading the solver (the first run compiles it)", 0)
    compile_search()
    plans = list[Plan]()
    limit = site.rules.max_hops
    for attempt in range(1 + _TIGHTER_HOP_LIMITS):
        limited = replace(site, rules=replace(site.rules, max_hops=limit))
        found = []
        try:
            for plan in _sweep(
                limited, options, steps, Listener(listener.note) if not plans else Listener()
            ):
                found.append(replace(plan, site=site))
                done = (attempt + len(found) / (steps + 1)) / (1 + _TIGHTER_HOP_LIMITS)
                listener.progress(f"{len(plan.heads)} heads, load SD {plan.load_sd:.2f}", done)
        except NoPlanError:
            if not plans:
                raise
            break
        # A tighter limit's bound says nothing of the site as given.
        plans += [replace(plan, lower_bound=(plans or found)[0].lower_bound) for plan in found]
        options = replace(options, assignment=plans[0].assignment)
        if (limit := min(objectives(plan).most_hops for plan in found) - 1) < 1:
            break
    by_score = {objectives(plan): plan for plan in reversed(plans)}
    return [
        by_score[score]
        for score in sorted(by_score)
        if not any(other.beats(score) for other in by_score)
    ]


def _sweep(site: Site, options: PlanOptions, steps: int, listener: Listener) -> Iterator[Plan]:
    """The fewest heads, then up to half as many again, each with its load evened out."""
    moves = options.iterations or DEFAULT_MOVES
    budget = Budget(moves=moves)
    race, bound = Job(site, options, budget, listener).first_plan()
    race.shrink(bound, lambda heads: None)
    assert race.best
    stride = math.ceil(race.best.heads / 2 / max(1, steps))
    for step in range(steps + 1):
        if step and not all(race.add_head() for _ in range(stride)):
            return
        budget.moves = moves // 2
        plan = assemble(site, race.problem, race.polish(loads_only=True))
        yield replace(plan, lower_bound=bound, search={"solver": "pareto", "seed": options.seed})


def draw_front(front: list[Plan]) -> bytes:
    """A PNG with the points numbered as in the table."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="heads", ylabel="SD of the loads")
    scores = [objectives(plan) for plan in front]
    for hops in sorted({score.most_hops for score in scores}):
        heads, spread, _ = zip(*(score for score in scores if score.most_hops == hops), strict=True)
        axes.plot(heads, spread, "o:", label=f"hops: at most {hops}" if hops else "paper model")
    for number, score in enumerate(scores, 1):
        axes.annotate(str(number), score[:2], (5, 5), textcoords="offset points")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False)
    picture = BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    return picture.getvalue()

"""One call from a site to a plan that has passed the check."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwsn.arrays import Ints
from iwsn.errors import InputError, NoPlanError
from iwsn.interrupts import stop_request
from iwsn.placement.assemble import assemble
from iwsn.placement.bound import lower_bound
from iwsn.placement.budget import Budget
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.prepare import (
    better_links,
    complete_site,
    more_spots,
    problems,
    refuse_uncovered,
)
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.replan import installed_choices, keep_installed
from iwsn.placement.routing.relays import usable_spots
from iwsn.placement.search.race import Failure, Race, compile_search
from iwsn.placement.swarms import algorithms
from iwsn.placement.swarms.evaluator import Evaluator
from iwsn.plan.model import Plan
from iwsn.site.model import Site
from iwsn.text import counted, listing

# Moves without progress after which a first plan is given up, if there is something else to try.
_PATIENCE = 400_000


def plan_site(
    site: Site,
    options: PlanOptions | None = None,
    *,
    installed: Plan | None = None,
    listener: Listener | None = None,
) -> Plan:
    """Place the fewest heads; or, given an installed plan, change that one as little as possible.

    Raises NoPlanError, naming the sensors in the way. Ctrl-C returns the best plan so far.
    """
    options = options or PlanOptions()
    listener = listener or Listener()
    if installed:
        if options.model != "field":
            raise InputError(
                "a paper-model plan cannot replace an installed one. "
                "Use another folder, or --fresh."
            )
        site = keep_installed(site, installed, listener)
        if options.assignment is None and installed.assignment == "balanced":
            options = replace(options, assignment="balanced")
    site = complete_site(site, options.model, listener)
    if options.solver == "search":
        listener.progress("loading the solver (the first run compiles it)", 0)
        compile_search()
    with stop_request() as stop:
        budget = Budget(options.seconds(len(site.sensors)), options.iterations, stop)
        job = Job(site, options, budget, listener, installed)
        problem, solution, bound, record = (
            job.search() if options.solver == "search" else job.swarm()
        )
    plan = assemble(site, problem, solution, installed)
    record |= {"solver": options.solver, "seed": options.seed, "area": problem.site.area}
    return replace(plan, lower_bound=bound, search=record)


Outcome = tuple[Problem, Solution, int, dict[str, Any]]


@dataclass(frozen=True)
class Job:
    """One completed site, being solved."""

    site: Site
    options: PlanOptions
    budget: Budget
    listener: Listener
    installed: Plan | None = None

    def search(self) -> Outcome:
        race, bound = self.first_plan()

        def report(heads: int) -> None:
            self.listener.progress(f"{heads:,} heads, at least {bound:,}", self.budget.fraction)

        stopped = race.shrink(bound, report)
        return race.problem, race.polish(), bound, {"stopped": stopped}

    def first_plan(self) -> tuple[Race, int]:
        """A race that has found a plan, and the lower bound for its problem."""
        options, error = self.options, None
        for problem in problems(self.site, options.model, options.assignment or "nearest"):
            try:
                refuse_uncovered(problem)
                bound = lower_bound(problem)
                self.listener.progress(f"looking for a first plan, at least {bound:,} heads", 0)
                return self._with_either_assignment(problem), bound
            except NoPlanError as failure:
                error = failure
                if self.budget.spent():
                    break
        assert error
        raise error

    def _with_either_assignment(self, problem: Problem) -> Race:
        if self.options.assignment is not None:
            return self._race(problem, 1.0, 3 * _PATIENCE)
        try:
            return self._race(problem, 0.5, _PATIENCE)
        except _CrowdedError as crowded:
            race = self._race(replace(problem, assignment="balanced"), 1.0, 3 * _PATIENCE)
            self.listener.note(
                f"Crowded: with each on its nearest head, {listing(crowded.sensors, 20)} would "
                "overload a head. The assignment is balanced instead."
            )
            return race

    def _race(self, problem: Problem, share: float, patience: int) -> Race:
        """Race to a first plan. Spots that cannot be linked up are ruled out as they are met."""
        for _ in range(6):
            race = Race(
                problem, self.budget, self.options.seed, installed_choices(problem, self.installed)
            )
            failure = race.reach(share, patience)
            if failure is None:
                return race
            if not len(failure.stranded):
                raise self._gave_up(problem, failure)
            usable = usable_spots(problem)
            usable[failure.stranded] = False
            if cut_off := [
                h.id for h, ok in zip(self.site.fixed_heads, usable, strict=False) if not ok
            ]:
                raise NoPlanError(
                    f"no plan: {listing(cut_off)} must stay but cannot be linked up. "
                    f"{better_links(problem)}"
                )
            served = np.unique(problem.reach.rows[np.isin(problem.reach.index, failure.stranded)])
            problem = problem.only(usable)
            refuse_uncovered(problem, linkable_only=True)
        names = problem.sensor_ids(served)
        raise NoPlanError(
            f"no plan: the heads for {listing(names)} are cut off. {better_links(problem)}", names
        )

    def _gave_up(self, problem: Problem, failure: Failure) -> NoPlanError:
        names = problem.sensor_ids(failure.sensors)
        if self.budget.interrupted:
            return NoPlanError("interrupted before a first plan was found.")
        advice = f"Raise --max-load from {problem.rules.max_load} or --sensor-range"
        if problem.assignment == "nearest":
            advice += ", or use --assign balanced"
        if reason := self.budget.spent():
            advice = f"The {reason} ended the search: raise it. {advice}"
        return _CrowdedError(
            f"no plan found: {counted(len(names), 'sensor')} ({listing(names, 20)}) kept "
            f"overloading the heads in reach. {advice}. {more_spots(problem.site)}",
            names,
        )

    def swarm(self) -> Outcome:
        options, generations = self.options, self.options.parameters.generations
        problem = next(problems(self.site, options.model, options.assignment or "nearest"))
        refuse_uncovered(problem)
        algorithms.refuse_if_too_large(
            max(len(problem.spots), len(problem.sensors)), options.parameters
        )
        evaluator = Evaluator(problem, options.weights)

        def report(generation: int, fitness: float) -> None:
            self.listener.progress(
                f"generation {generation}, fitness {fitness:.2f}", generation / generations
            )

        run = algorithms.run(
            options.solver, evaluator, options.parameters, options.seed, self.budget, report
        )
        solution = evaluator.solution(run.placement)
        if not run.scores.feasible[0]:
            penalties = ", ".join(
                f"{k} = {v[0]:g}" for k, v in run.scores.penalties.items() if v[0]
            )
            names = problem.sensor_ids(_badly_served(problem, solution))
            raise NoPlanError(
                f"{options.solver} ended infeasible ({penalties or 'with its penalties at 0'})"
                f"{f', around {listing(names)}' if names else ''}, so no plan was written. Give it "
                "more --generations, try --assign balanced, or use the default solver.",
                names,
            )
        stopped = self.budget.spent() or "last generation"
        return (
            problem,
            solution,
            lower_bound(problem),
            {"stopped": stopped} | vars(options.parameters),
        )


class _CrowdedError(NoPlanError):
    """The search could not share out the load; another assignment might."""


def _badly_served(problem: Problem, solution: Solution) -> Ints:
    """The sensors that lack a head, or whose head carries too many."""
    _, head, load = np.unique(solution.choices[:, 0], return_inverse=True, return_counts=True)
    return np.flatnonzero(
        (solution.choices < 0).any(axis=1) | (load[head] >= problem.rules.max_load)
    )

"""Solving one completed site: the areas, the assignments and the spots to try, in order."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iwsn.errors import NoPlanError
from iwsn.placement import advice
from iwsn.placement.assemble import assemble
from iwsn.placement.bound import lower_bound
from iwsn.placement.budget import Budget
from iwsn.placement.exact.proof import Proof, suits
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.prepare import problems
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.routing.bridges import with_bridges
from iwsn.placement.routing.relays import usable_spots
from iwsn.placement.search.race import Failure, Race
from iwsn.placement.search.tuning import SHARE_FOR_HEADS
from iwsn.placement.steady import steadied
from iwsn.placement.swarms import solver as swarms
from iwsn.plan.model import Plan
from iwsn.site.model import Site
from iwsn.text import counted, listing

# Moves without progress after which a first plan is given up, if there is something else to try.
_PATIENCE = 400_000
# The search starts over at most this often without the spots that it could not link up.
_MOST_RESTARTS = 6
# When planning again, the search has this share of the time. The rest is for steadying its result.
_SEARCH_SHARE = 0.75
# This bounds the steadying where only the search's moves are limited.
_MOST_STEADYING_S = 120
# Unless the user has set a time limit, a stalled search waits for a proof only until this second.
_DEFAULT_PROOF_S = 8


class _CrowdedError(NoPlanError):
    """The search could not share out the load; another assignment might."""


@dataclass(frozen=True)
class Job:
    site: Site
    options: PlanOptions
    budget: Budget
    listener: Listener
    installed: Plan | None = None
    steady_only: bool = False
    # A plan that binds nothing, but whose heads keep their places and ids where they can.
    earlier: Plan | None = None

    def solve(self) -> Plan:
        options = self.options
        if options.solver != "search":
            problem = next(self._problems())
            advice.refuse_uncovered(problem)
            solution = swarms.solve(problem, options, self.budget, self.listener)
            record = {"stopped": self.budget.spent() or "last generation"}
            return self._plan(
                problem, solution, lower_bound(problem), record | vars(options.parameters)
            )
        searching = replace(self, budget=self.budget.part(_SEARCH_SHARE)) if self.earlier else self
        whole, race, bound = searching._first_plan()
        bound, stopped = searching._fewest_heads(whole, race, bound)
        problem, solution = race.problem, race.polish()
        if self.earlier:
            self.listener.progress("keeping the earlier heads in their places", _SEARCH_SHARE)
            budget = self.budget.part(1).at_most(_MOST_STEADYING_S)
            solution = steadied(problem, solution, self.earlier, budget, options.seed)
        return self._plan(problem, solution, bound, {"stopped": stopped})

    def _fewest_heads(self, whole: Problem, race: Race, bound: int) -> tuple[int, str]:
        """Have the race take heads away. Return the final bound, and the reason for stopping."""
        proof, shown = Proof(whole, race, bound), None

        def report(heads: int) -> None:
            nonlocal shown
            self.listener.progress(
                f"{heads:,} heads, at least {proof.bound:,}", self.budget.fraction
            )
            if self.listener.best_so_far and race.best and heads != shown:
                shown = heads
                plan = self._plan(race.problem, race.best.solution, proof.bound, {})
                self.listener.best_so_far(plan)

        # What the exact method has found by a given move depends on the clock, so a run that is
        # limited by moves alone does without it, and repeats exactly.
        if self.options.seconds(len(whole.sensors)) is None or not suits(whole):
            return bound, race.shrink(bound, report)
        budget = self.budget.without_move_limit(
            None if self.options.time_limit else _DEFAULT_PROOF_S
        )
        try:
            stopped = race.shrink(bound, report, proof.after_lap)
            proof.finish(budget, report)
        finally:
            proof.stop()
        assert race.best
        if race.best.heads <= proof.bound:
            return proof.bound, "optimal"
        return proof.bound, self.budget.spent(SHARE_FOR_HEADS) or stopped

    def _plan(
        self, problem: Problem, solution: Solution, bound: int, record: dict[str, Any]
    ) -> Plan:
        options = self.options
        record |= {"solver": options.solver, "seed": options.seed, "area": problem.site.area}
        plan = assemble(self.site, problem, solution, self.earlier)
        return replace(plan, lower_bound=bound, search=record)

    def _problems(self) -> Iterator[Problem]:
        assignment = self.options.assignment or "nearest"
        return problems(
            self.site,
            self.options.model,
            assignment,
            self.installed,
            steady_only=self.steady_only,
            earlier=self.earlier,
        )

    def first_plan(self) -> tuple[Race, int]:
        """A race that has found a plan, and the lower bound for its problem."""
        return self._first_plan()[1:]

    def _first_plan(self) -> tuple[Problem, Race, int]:
        """The same, after the problem as it was before the race narrowed it."""
        error = None
        for problem in self._problems():
            try:
                advice.refuse_uncovered(problem)
                self.listener.progress("looking for a first plan", 0)
                race = self._with_either_assignment(problem)
                bound = lower_bound(problem, self.options.seconds(len(problem.sensors)))
                return problem, race, bound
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
            close = " or have heads too close together" * bool(problem.spacing)
            self.listener.note(
                f"Crowded: with each on its nearest head, {listing(crowded.sensors, 20)} would "
                f"overload a head{close}. The assignment is balanced instead."
            )
            return race

    def _race(self, whole: Problem, share: float, patience: int) -> Race:
        """Race to a first plan. Spots that cannot be linked up are ruled out as they are met."""
        problem = with_bridges(whole) if whole.rules.survive_gateway and whole.field else whole
        for _ in range(_MOST_RESTARTS):
            race = Race(problem, self.budget, self.options.seed)
            failure = race.reach(share, patience)
            if failure is None:
                return race
            if not len(failure.stranded):
                raise self._gave_up(problem, failure)
            usable = usable_spots(problem)
            if usable[failure.stranded].all():
                usable[failure.stranded] = False
            kept = zip(self.site.fixed_heads, usable, strict=False)
            if stuck := [head.id for head, is_usable in kept if not is_usable]:
                raise advice.CutOffError(
                    f"no plan: {listing(stuck)} must stay but cannot be linked up. "
                    f"{advice.better_links(whole)}",
                    heads=stuck,
                )
            usable[: problem.fixed] = True
            served = np.unique(problem.reach.rows[np.isin(problem.reach.index, failure.stranded)])
            problem = problem.only(usable)
            advice.refuse_cut_off(whole, problem)
        raise advice.cut_off(whole, served if len(served) else np.arange(len(whole.sensors)))

    def _gave_up(self, problem: Problem, failure: Failure) -> NoPlanError:
        names, rules = problem.sensor_ids(failure.sensors), problem.rules
        if self.budget.interrupted:
            return NoPlanError("interrupted before a first plan was found.")
        trouble = "overloading the heads in reach"
        help_ = f"Raise --max-load from {rules.max_load}"
        help_ += ", or lower --min-rssi" if problem.site.links else " or --sensor-range"
        if problem.spacing:
            trouble += ", or finding them too close together"
            help_ += f", or lower --head-spacing from {rules.head_spacing:g} m"
        if problem.assignment == "nearest":
            help_ += ", or use --assign balanced"
        if reason := self.budget.spent():
            help_ = f"The {reason} ended the search: raise it. {help_}"
        return _CrowdedError(
            f"no plan found: {counted(len(names), 'sensor')} ({listing(names, 20)}) kept "
            f"{trouble}. {help_}. {advice.more_spots(problem.site)}",
            names,
        )

"""One of the paper's algorithms, as a solver for `iwsn plan`."""

import numpy as np

from iwsn.arrays import Ints
from iwsn.errors import InputError, NoPlanError
from iwsn.placement.budget import Budget
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.swarms import algorithms
from iwsn.placement.swarms.evaluator import Evaluator
from iwsn.text import listing


def solve(problem: Problem, options: PlanOptions, budget: Budget, listener: Listener) -> Solution:
    if problem.rules.head_spacing or problem.rules.survive_gateway:
        raise InputError(
            f"{options.solver} knows nothing of head_spacing or survive_gateway. "
            "Use the default solver."
        )
    parameters = options.parameters
    algorithms.refuse_if_too_large(max(len(problem.spots), len(problem.sensors)), parameters)
    evaluator = Evaluator(problem, options.weights)

    def report(generation: int, fitness: float) -> None:
        status = f"generation {generation}, fitness {fitness:.2f}"
        listener.progress(status, generation / parameters.generations)

    run = algorithms.run(options.solver, evaluator, parameters, options.seed, budget, report)
    solution = evaluator.solution(run.placement)
    if not run.scores.feasible[0]:
        penalties = ", ".join(f"{k} = {v[0]:g}" for k, v in run.scores.penalties.items() if v[0])
        names = problem.sensor_ids(_badly_served(problem, solution))
        raise NoPlanError(
            f"{options.solver} ended infeasible ({penalties or 'with its penalties at 0'})"
            f"{f', around {listing(names)}' if names else ''}, so no plan was written. Give it "
            "more --generations, try --assign balanced, or use the default solver.",
            names,
        )
    return solution


def _badly_served(problem: Problem, solution: Solution) -> Ints:
    """The sensors that lack a head, or whose head carries too many."""
    _, head, load = np.unique(solution.choices[:, 0], return_inverse=True, return_counts=True)
    return np.flatnonzero(
        (solution.choices < 0).any(axis=1) | (load[head] >= problem.rules.max_load)
    )

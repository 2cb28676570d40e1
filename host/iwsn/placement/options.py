"""How to plan, and how planning reports back."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

from iwsn.errors import InputError
from iwsn.placement.swarms.algorithms import ALGORITHMS, Parameters
from iwsn.placement.swarms.evaluator import Weights
from iwsn.plan.model import Plan

MODELS = ("field", "paper")
ASSIGNMENTS = ("nearest", "balanced")
SOLVERS = ("search", *ALGORITHMS)


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    """With no assignment, `nearest` is used unless crowding defeats it.

    `iterations` counts the search's moves. Given alone, it lifts the default time limit, and a seed
    then gives the same plan on every run.
    """

    model: str = "field"
    assignment: str | None = None
    solver: str = "search"
    time_limit: float | None = None
    iterations: int | None = None
    seed: int = 0
    weights: Weights = field(default_factory=Weights)
    parameters: Parameters = field(default_factory=Parameters)

    def __post_init__(self) -> None:
        for name, value, known in (
            ("model", self.model, MODELS),
            ("assignment", self.assignment or ASSIGNMENTS[0], ASSIGNMENTS),
            ("solver", self.solver, SOLVERS),
        ):
            if value not in known:
                raise InputError(f"{name} is {value!r}. Choose from {', '.join(known)}.")
        for name, limit in (("time limit", self.time_limit), ("iterations", self.iterations)):
            if limit is not None and not 0 < limit < math.inf:
                raise InputError(f"{name} is {limit!r}. Give a positive number.")
        if self.seed < 0:
            raise InputError(f"seed is {self.seed}. Give a whole number, 0 or more.")

    def seconds(self, sensors: int) -> float | None:
        """The time limit in force."""
        if self.time_limit is not None or self.iterations or self.solver != "search":
            return self.time_limit
        return max(20.0, sensors / 400)


@dataclass(frozen=True)
class Listener:
    """`note` gets what the user should be told; `progress` a status and the fraction done.

    `best_so_far` gets each better plan as it is found. Setting `stop` acts as Ctrl-C does.
    """

    note: Callable[[str], None] = lambda text: None
    progress: Callable[[str, float], None] = lambda status, fraction: None
    best_so_far: Callable[[Plan], None] | None = None
    stop: threading.Event | None = None

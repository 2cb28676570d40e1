"""The study's seven problems, and what the paper reports for them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from iwsn.arrays import Flags
from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.placement.swarms.evaluator import Evaluator
from iwsn.site.load import load_site
from iwsn.site.model import Point, Rules, Site

# The paper's layout is lost with its Figure 6. This one has its size, its ranges and its optimum.
_BENCHMARK = ((3, 3), (4, 3), (5, 3), (2, 4), (1, 5), (3, 5), (0, 6), (4, 6), (2, 7), (2, 8))

# Best, mean and SD for AMPBPSO, DBPSO and GA, from Tables 2 to 5 of Wang et al. (2012).
PUBLISHED = {
    "benchmark": ((3.32, 4.01, 0.51), (12.90, 14.18, 1.13), (15.30, 17.93, 1.61)),
    "field-200-0.2": ((16.15, 18.18, 1.77), (72.06, 74.55, 2.36), (78.48, 85.13, 2.77)),
    "field-200-0.5": ((27.27, 27.26, 0.0), (36.91, 39.09, 2.16), (40.96, 46.44, 2.39)),
    "field-400-0.2": ((200.09, 209.52, 7.20), (397.70, 404.02, 4.22), (422.50, 430.34, 12.57)),
    "field-400-0.5": ((112.90, 118.90, 3.35), (228.89, 235.77, 3.23), (246.50, 254.34, 9.38)),
    "field-600-0.2": ((662.47, 671.83, 13.28), (969.70, 986.10, 5.36), (1009.70, 1026.74, 13.04)),
    "field-600-0.5": ((359.28, 366.59, 6.62), (580.90, 591.14, 4.11), (600.10, 611.94, 8.18)),
}
PUBLISHED_SUCCESS = (0.9, 0.0, 0.0)
_QUICK_CASES = ("benchmark", "field-200-0.2", "field-200-0.5")


def chosen_cases(named: Sequence[str], *, quick: bool) -> Sequence[str]:
    """The cases that are named, once they are known to exist. With none, the quick ones or all."""
    for case in named:
        if case not in PUBLISHED:
            raise InputError(f"there is no case {case!r}. {suggestion(case, PUBLISHED)}")
    return named or (_QUICK_CASES if quick else tuple(PUBLISHED))


def benchmark() -> Site:
    sensors = tuple(Point(f"S{n}", x, y) for n, (x, y) in enumerate(_BENCHMARK, 1))
    return Site(sensors, rules=Rules(sensor_range=2, head_range=5), grid=1, area=(0, 0, 9, 9))


def random_field(side: int, density: float, seed: int) -> Site:
    """Sensors on distinct junctions of a 10 m grid, as section 6.2 has them."""
    across = side // 10
    junctions = np.random.default_rng(seed).choice(
        across**2, round(density * across**2), replace=False
    )
    rows, columns = np.divmod(np.sort(junctions), across)
    places = zip((10.0 * columns).tolist(), (10.0 * rows).tolist(), strict=True)
    sensors = tuple(Point(f"S{n}", x, y) for n, (x, y) in enumerate(places, 1))
    return Site(sensors, grid=10, area=(0, 0, side - 10, side - 10))


def case_site(name: str, folder: Path | None = None) -> Site:
    """A case by name. With a folder, a field's sensors come from NAME.csv in it."""
    if name == "benchmark":
        return benchmark()
    _, side, density = name.split("-")
    site = random_field(int(side), float(density), seed=2012)
    return replace(site, sensors=load_site(folder / f"{name}.csv").sensors) if folder else site


@dataclass(frozen=True)
class Optimum:
    placement: Flags
    fitness: float
    # Whether every other placement, feasible or not, is proved to score worse.
    unique: bool


def exhaustive_optimum(evaluator: Evaluator, most_heads: int = 4) -> Optimum:
    """The best of all placements with up to so many heads. More heads cost more than it does."""
    problem, weights = evaluator.problem, evaluator.weights
    spots = len(problem.spots)
    covers = problem.reach.matrix(spots).toarray().T.astype(np.int8)
    covering = []
    for count in range(1, most_heads + 1):
        flat = itertools.chain.from_iterable(itertools.combinations(range(spots), count))
        sets = np.fromiter(flat, dtype=np.int16).reshape(-1, count)
        sets = sets[
            (covers[sets].sum(axis=1, dtype=np.int8) >= problem.rules.sensor_heads).all(axis=1)
        ]
        placements = np.zeros((len(sets), spots), dtype=np.bool_)
        np.put_along_axis(placements, sets, True, axis=1)
        covering.append(placements)
    population = np.vstack(covering)
    fitness = evaluator.score(population).fitness
    # A placement that leaves a sensor short was not scored, and pays the penalty at least once.
    others = min(float(weights.objective(most_heads + 1, 0.0)), weights.reliability_penalty)
    unique = (fitness <= fitness.min() + 1e-9).sum() == 1 and fitness.min() < others
    return Optimum(population[fitness.argmin()], float(fitness.min()), bool(unique))

"""The paper's three algorithms, as it gives them: no repair and no local search.

Each is a generator that yields a population and is sent that population's fitness.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator as Random

from iwsn.arrays import Flags, Floats
from iwsn.errors import InputError
from iwsn.placement.budget import Budget
from iwsn.placement.swarms.evaluator import Evaluator, Scores

MAX_BITS = 40_000_000
Populations = Generator[Flags, Floats, None]


@dataclass(frozen=True)
class Parameters:
    """The paper's Table 1. Equation 22's two constants are `mutation_start` and `mutation_rise`."""

    particles: int = 200
    generations: int = 100
    inertia: float = 0.8
    c1: float = 2.0
    c2: float = 2.0
    v_max: float = 6.0
    x_min: float = -20.0
    x_max: float = 20.0
    mutation_start: float = 0.05
    mutation_rise: float = 1.45
    ga_selection: float = 1.0
    ga_crossover: float = 0.8
    ga_mutation: float = 0.005
    ga_elitism: bool = True

    def __post_init__(self) -> None:
        limits = {
            "particles": (2, 1e6),
            "generations": (1, 1e6),
            "x_min": (-1e6, 1e6),
            "x_max": (-1e6, 1e6),
        }
        for name, value in vars(self).items():
            low, high = limits.get(name, (0, 1 if name.startswith("ga_") else 1e6))
            if not low <= value <= high:
                raise InputError(
                    f"{name} is {value!r}. Give a number from {low:.0f} to {high:.0f}."
                )
        if self.x_min >= self.x_max:
            raise InputError(f"x_min is {self.x_min:g}. Give less than x_max, {self.x_max:g}.")


class _Swarm:
    """The velocities and best positions that both swarms keep."""

    def __init__(self, bits: int, parameters: Parameters, random: Random) -> None:
        self.parameters = parameters
        self._random = random
        self._shape = (parameters.particles, bits)
        self.bits = self.uniform() <= 0.5  # Equation 14.
        self.velocity = parameters.v_max * (2 * self.uniform() - 1)  # Equation 15.
        self._best = self.bits.copy()
        self._best_fitness = np.full(parameters.particles, np.inf)
        self._leader = self.bits[0]
        self._leader_fitness = np.inf

    def uniform(self) -> Floats:
        return self._random.random(self._shape, dtype=np.float32)

    def accelerate(self, fitness: Floats) -> None:
        """Note the best positions, then update the velocities by equation 10, which is also 17."""
        better = fitness < self._best_fitness
        self._best[better] = self.bits[better]
        self._best_fitness[better] = fitness[better]
        if fitness.min() < self._leader_fitness:
            self._leader = self.bits[fitness.argmin()].copy()
            self._leader_fitness = fitness.min()
        p = self.parameters
        bits = self.bits.view(np.int8)
        self.velocity *= p.inertia
        self.velocity += p.c1 * self.uniform() * (self._best.view(np.int8) - bits)
        self.velocity += p.c2 * self.uniform() * (self._leader.view(np.int8) - bits)
        np.clip(self.velocity, -p.v_max, p.v_max, out=self.velocity)


def mutation_probability(bits: int, generation: int, parameters: Parameters) -> float:
    """Equation 22."""
    rise = parameters.mutation_rise * generation / parameters.generations
    return (parameters.mutation_start + rise) / bits


def ampbpso(bits: int, parameters: Parameters, random: Random) -> Populations:
    """Adaptive mutation probability binary PSO: equations 14 to 22."""
    swarm = _Swarm(bits, parameters, random)
    span = parameters.x_max - parameters.x_min
    pseudo = span * swarm.uniform() + parameters.x_min  # Equation 16.
    for generation in range(1, parameters.generations + 1):
        swarm.accelerate((yield swarm.bits))
        pseudo = np.clip(
            pseudo + swarm.velocity, parameters.x_min, parameters.x_max
        )  # Equation 18.
        swarm.bits = swarm.uniform() <= (pseudo - parameters.x_min) / span  # Equations 19 and 20.
        swarm.bits ^= swarm.uniform() < mutation_probability(bits, generation, parameters)  # 21.
    yield swarm.bits


def dbpso(bits: int, parameters: Parameters, random: Random) -> Populations:
    """Kennedy and Eberhart's discrete binary PSO: equations 10, 12 and 13."""
    swarm = _Swarm(bits, parameters, random)
    for _ in range(parameters.generations):
        swarm.accelerate((yield swarm.bits))
        with np.errstate(over="ignore"):
            swarm.bits = swarm.uniform() <= 1 / (1 + np.exp(-swarm.velocity))
    yield swarm.bits


def ga(bits: int, parameters: Parameters, random: Random) -> Populations:
    """A standard genetic algorithm. The paper gives only its three probabilities.

    The rest is the textbook's: a roulette wheel on 1 / fitness, one-point crossover, bit-flip
    mutation, and with `ga_elitism` the best individual carried over.
    """
    count = parameters.particles
    population = random.random((count, bits), dtype=np.float32) <= 0.5
    for _ in range(parameters.generations):
        fitness = yield population
        wheel = 1 / np.maximum(fitness, 1e-12)
        drawn = random.choice(count, size=count, p=wheel / wheel.sum())
        parents = population[
            np.where(random.random(count) < parameters.ga_selection, drawn, range(count))
        ]
        mothers, fathers = parents[0 : count - 1 : 2], parents[1::2]
        crossing = random.random(len(fathers)) < parameters.ga_crossover
        cuts = random.integers(1, max(2, bits), len(fathers))
        swapped = (mothers ^ fathers) & crossing[:, None] & (np.arange(bits) >= cuts[:, None])
        mothers ^= swapped
        fathers ^= swapped
        parents ^= random.random((count, bits), dtype=np.float32) < parameters.ga_mutation
        if parameters.ga_elitism:
            parents[0] = population[fitness.argmin()]
        population = parents
    yield population


ALGORITHMS = {"ampbpso": ampbpso, "dbpso": dbpso, "ga": ga}


@dataclass(frozen=True)
class Run:
    """The best placement that a run met, its scores, and the best fitness at each generation."""

    placement: Flags
    scores: Scores
    history: list[float]


def refuse_if_too_large(size: int, parameters: Parameters) -> None:
    """`size` is the number of spots or of sensors, whichever is greater."""
    if (bits := size * parameters.particles) > MAX_BITS:
        raise InputError(
            f"the population would hold {bits:,} bits, over the limit of {MAX_BITS:,}. "
            "Use the default solver, a coarser grid or fewer particles."
        )


def run(
    algorithm: str,
    evaluator: Evaluator,
    parameters: Parameters,
    seed: int,
    budget: Budget | None = None,
    report: Callable[[int, float], None] = lambda generation, fitness: None,
) -> Run:
    """Steps 2 to 7 of the paper's section 5.3. Fixed heads are not among the bits."""
    fixed = evaluator.problem.fixed
    spots = len(evaluator.problem.spots)
    populations = ALGORITHMS[algorithm](
        max(1, spots - fixed), parameters, np.random.default_rng(seed)
    )
    placements = np.ones((parameters.particles, spots), dtype=np.bool_)
    population = next(populations)
    best = placements[0]
    history = [np.inf]
    for generation in range(parameters.generations + 1):
        placements[:, fixed:] = population
        fitness = evaluator.score(placements).fitness
        if fitness.min() < history[-1]:
            best = placements[fitness.argmin()].copy()
        history.append(min(history[-1], float(fitness.min())))
        report(generation, history[-1])
        if generation == parameters.generations or (budget and budget.spent()):
            break
        population = populations.send(fitness)
    return Run(best, evaluator.score(best[None]), history[1:])

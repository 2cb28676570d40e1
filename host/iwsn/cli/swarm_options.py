"""The flags for the paper's fitness and its three algorithms."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.help_groups import Topic, group

if TYPE_CHECKING:
    from iwsn.placement.swarms.algorithms import Parameters
    from iwsn.placement.swarms.evaluator import Weights

_NUMBERS = {
    "alpha": "Fitness: the weight of heads.  [default: 0.8]",
    "beta": "Fitness: the weight of the load SD.  [default: 0.2]",
    "head-cost": "Fitness: the cost of one head.  [default: 1]",
    "reliability-penalty": "Fitness: for each missing head or link.  [default: 10]",
    "load-penalty": "Fitness: for each sensor too many.  [default: 10]",
    "inertia": "Swarms: w.  [default: 0.8]",
    "c1": "Swarms: the pull of a particle's own best.  [default: 2]",
    "c2": "Swarms: the pull of the swarm's best.  [default: 2]",
    "v-max": "Swarms: the velocity limit.  [default: 6]",
    "x-min": "AMPBPSO: the lowest pseudo-probability.  [default: -20]",
    "x-max": "AMPBPSO: the highest.  [default: 20]",
    "mutation-start": "AMPBPSO: bits flipped in a particle at first.  [default: 0.05]",
    "mutation-rise": "AMPBPSO: how many more by the end.  [default: 1.45]",
    "ga-selection": "GA: the probability of selection.  [default: 1]",
    "ga-crossover": "GA: the probability of crossover.  [default: 0.8]",
    "ga-mutation": "GA: the probability of mutation.  [default: 0.005]",
}

swarm_options = group(
    Topic.PAPER,
    click.option(
        "--particles",
        type=int,
        metavar="N",
        help="The paper's algorithms: population.  [default: 200]",
    ),
    click.option(
        "--generations", type=int, metavar="N", help="The paper's algorithms.  [default: 100]"
    ),
    *(
        click.option(f"--{name}", type=float, metavar="X", help=text)
        for name, text in _NUMBERS.items()
    ),
    click.option(
        "--ga-elitism/--no-ga-elitism", default=None, help="GA: keep the best.  [default: on]"
    ),
)


def take_swarm_options(flags: dict[str, Any]) -> "tuple[Weights, Parameters]":
    """Remove these flags from the others, and build what they describe."""
    from iwsn.placement.swarms.algorithms import Parameters
    from iwsn.placement.swarms.evaluator import Weights

    def take(kind: Any) -> Any:
        return kind(
            **{f.name: value for f in fields(kind) if (value := flags.pop(f.name)) is not None}
        )

    return take(Weights), take(Parameters)

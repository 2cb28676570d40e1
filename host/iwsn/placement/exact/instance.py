"""A small problem as dense arrays."""

from dataclasses import dataclass, replace

import numpy as np

from iwsn.arrays import Flags, Floats, Ints
from iwsn.placement.problem import Problem
from iwsn.placement.routing.graph import Graph
from iwsn.site.model import TOLERANCE_M


@dataclass(frozen=True)
class Instance:
    """The arrays have an entry for each of `spots`, which are numbers of the problem's spots."""

    problem: Problem
    spots: Ints
    # The fewest and the most heads that each spot holds. Only a merged spot can hold several.
    least: Ints
    most: Ints
    # Sensors by spots: the strain of the link, which is infinite where there is none.
    strain: Floats
    # Spots by spots, and spots by gateways: whether there is a link.
    links: Flags
    gateway_links: Flags

    @classmethod
    def of(cls, problem: Problem) -> "Instance":
        count, reach = len(problem.spots), problem.reach
        spots = np.arange(count)
        strain = np.full((len(problem.sensors), count), np.inf)
        strain[reach.rows, reach.index] = reach.strain
        linked = Graph.of_spots(problem, spots).matrix[:count].astype(np.bool_).toarray()
        return cls(
            problem,
            spots,
            least=(spots < problem.fixed).astype(np.int64),
            most=np.ones(count, np.int64),
            strain=strain,
            links=linked[:, :count],
            gateway_links=linked[:, count:],
        )

    @property
    def reach(self) -> Flags:
        """Sensors by spots: whether there is a link."""
        return np.asarray(np.isfinite(self.strain))

    @property
    def tie(self) -> float:
        """Under `nearest`, the check takes two links this close in strain for a tie."""
        return TOLERANCE_M / self.problem.rules.sensor_range

    def are_spaced(self, first: Floats, second: Floats) -> Flags:
        """Whether the check lets a node choose both places, for each row of the two arrays."""
        spacing = self.problem.rules.head_spacing or 0.0
        return np.asarray(np.linalg.norm(first - second, axis=1) >= spacing - TOLERANCE_M)

    def merged(self) -> "Instance":
        """The instance without dominated spots, whose heads may stand on their dominators.

        A spot is dominated by one that reaches all that it does. Any plan's heads can move to their
        dominators and keep their links and loads, so a bound that rests on those alone still holds.
        A bound that rests on distances, as `nearest` and spacing do, does not.
        """
        instance = self
        while len((smaller := instance._merged_once()).spots) < len(instance.spots):
            instance = smaller
        return instance

    def _merged_once(self) -> "Instance":
        itself = np.eye(len(self.spots), dtype=np.bool_)
        reached = np.hstack([self.reach.T, self.links | itself, self.gateway_links])
        counts = reached.astype(np.float32)
        is_dominated_by = (counts @ counts.T == counts.sum(axis=1)[:, None]) & ~itself
        kept, most = np.full(len(self.spots), True), self.most.copy()
        for spot in np.flatnonzero(self.least == 0):
            if len(dominators := np.flatnonzero(is_dominated_by[spot] & kept)):
                kept[spot] = False
                most[dominators[0]] += most[spot]
        return replace(
            self,
            spots=self.spots[kept],
            least=self.least[kept],
            most=most[kept],
            strain=self.strain[:, kept],
            links=self.links[np.ix_(kept, kept)],
            gateway_links=self.gateway_links[kept],
        )

"""The good links among some heads and the gateways."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from iwsn.arrays import Floats, Ints
from iwsn.placement.problem import Problem
from iwsn.radio.neighbours import Neighbours
from iwsn_node.gateway import MAX_CHILDREN


@dataclass(frozen=True)
class Graph:
    """Nodes are numbered as `spots`, which start with the fixed heads, and then the gateways."""

    problem: Problem
    spots: Ints
    places: Floats
    near: Neighbours

    @classmethod
    def of_spots(cls, problem: Problem, spots: Ints) -> "Graph":
        """Every link that heads on these spots could use."""
        radios = problem.radios[spots] + problem.gateways
        return cls(problem, spots, radios.xyz, Neighbours.of(problem.links, radios, radios))

    @classmethod
    def of_heads(cls, problem: Problem, spots: Ints) -> "Graph":
        """The same for heads on all of them, of which a gateway can link only so many."""
        graph = cls.of_spots(problem, spots)
        near, count = graph.near, len(graph.places)
        crowded = [gateway for gateway in graph.gateways if near.counts[gateway] > MAX_CHILDREN]
        if not crowded:
            return graph
        dropped = []
        for gateway in crowded:
            heads = graph._claims_on(gateway)[MAX_CHILDREN:].astype(np.int64)
            dropped += [heads * count + gateway, gateway * count + heads]
        keys = near.rows.astype(np.int64) * count + near.index
        return replace(graph, near=near.only(~np.isin(keys, np.concatenate(dropped))))

    @property
    def heads(self) -> int:
        return len(self.spots)

    @property
    def gateways(self) -> range:
        return range(self.heads, len(self.places))

    @cached_property
    def matrix(self) -> csr_array:
        return self.near.matrix(len(self.places))

    @cached_property
    def installed(self) -> dict[int, list[int]]:
        """The installed links of each head that has any. One to a node that is gone is -1."""
        site, plan = self.problem.site, self.problem.installed
        if plan is None:
            return {}
        number = {head.id: n for n, head in enumerate(site.fixed_heads)}
        number |= {gateway.id: self.heads + n for n, gateway in enumerate(site.gateways)}
        return {
            number[head.id]: [number.get(choice, -1) for choice in plan.choices[head.id]]
            for head in plan.heads
            if head.id in number
        }

    def ranges_from_gateways(self) -> Floats:
        """The least total strain on a path from each node to a gateway."""
        near = self.near
        strains = csr_array((near.strain + 1e-9, near.index, near.start), (len(self.places),) * 2)
        return np.asarray(dijkstra(strains.copy(), indices=self.gateways, min_only=True))

    def _claims_on(self, gateway: int) -> Ints:
        """The heads that hear it: first those installed so, then the loneliest, then the best."""
        heads = self.near[gateway][self.near[gateway] < self.heads]
        company = self.near.counts[heads]
        lonely = company < np.sort(company)[MAX_CHILDREN // 3]
        listed = np.array([gateway in self.installed.get(head, ()) for head in heads.tolist()])
        return heads[np.lexsort((~lonely, ~listed))]

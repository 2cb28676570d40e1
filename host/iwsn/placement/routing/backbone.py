"""Which heads can reach a gateway with any one head dead, using only their first live choice.

Two disjoint paths are not enough for that: in a long ring, the head before the dead one hands
its data back to a neighbour that hands it forward again. So the safe heads are grown outward
from the gateways, by three rules that cannot make a loop. A head is safe if

1. it reaches a gateway;
2. it reaches two safe heads; or
3. it and a neighbour reach one safe head each, not the same, and back each other up.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from iwsn.arrays import Flags, Floats, Ints
from iwsn.compiled import compiled
from iwsn.placement.problem import NOBODY, Neighbours

ABSENT = -1.0


@dataclass(frozen=True)
class Backbone:
    """For each head: when it became safe, the safe head it works through, and its route's cost.

    Two heads that back each other up share a rank. A head that is not safe has rank NOBODY.
    """

    rank: Ints
    parent: Ints
    cost: Floats

    @property
    def safe(self) -> Flags:
        return np.asarray(self.rank != NOBODY)


def grow_backbone(
    links: Neighbours, uplinks: Neighbours, max_hops: int | None, price: Floats | None = None
) -> Backbone:
    """Grow the safe heads, cheapest route first.

    A route costs the prices of its heads: 1 each by default, which counts hops. A head priced
    ABSENT is not there.
    """
    price = np.ones(len(links.counts)) if price is None else price
    limit = np.inf if max_hops is None else float(max_hops)
    return Backbone(*_grow(links.start, links.index, uplinks.counts > 0, price, limit))


@compiled
def _grow(
    start: Ints, index: Ints, rooted: Flags, price: Floats, limit: float
) -> tuple[Ints, Ints, Floats]:
    count = len(price)
    rank, parent = np.full(count, NOBODY), np.full(count, NOBODY)
    cost, supports = np.full(count, np.inf), np.full(count, 0)
    queue = [(price[head], head) for head in range(count) if rooted[head] and price[head] >= 0]
    heapq.heapify(queue)
    for _, head in queue:
        cost[head], supports[head] = price[head], 2

    admitted = 0
    while queue:
        _, head = heapq.heappop(queue)
        if rank[head] != NOBODY or cost[head] > limit:
            continue
        partner = NOBODY
        if supports[head] < 2:
            for other in index[start[head] : start[head + 1]]:
                waiting = rank[other] == NOBODY and supports[other] > 0 and cost[other] <= limit
                if waiting and parent[other] != parent[head]:
                    partner = other
                    break
            if partner == NOBODY:
                continue
            rank[partner] = admitted
        rank[head] = admitted
        admitted += 1
        for safe in (head, partner):
            if safe == NOBODY:
                continue
            for entry in range(start[safe], start[safe + 1]):
                other = np.int64(index[entry]).item()
                if rank[other] != NOBODY or price[other] < 0:
                    continue
                supports[other] += 1
                cheaper = cost[safe] + price[other] < cost[other]
                if cheaper:
                    cost[other] = cost[safe] + price[other]
                    parent[other] = safe
                if cheaper or supports[other] == 2:
                    # With one support, wait for the rest of this level: a second may turn up.
                    turn = cost[other] + 0.5 * (supports[other] < 2)
                    heapq.heappush(queue, (turn, other))
    return rank, parent, cost

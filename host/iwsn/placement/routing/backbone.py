"""Which heads can reach a gateway with any one head dead, using only their first live choice.

Two disjoint paths are not enough for that: in a long ring, the head before the dead one hands
its data back to a neighbour that hands it forward again. So the safe heads are grown outward
from the gateways, by three rules that cannot make a loop. A head is safe if

1. it reaches a gateway, and gateways need not be survived;
2. it reaches two gateways or safe heads; or
3. it and a neighbour reach one of those each, not the same, and back each other up.

The heads on `bridges` are safe from the start. A head's links must also keep their spacing.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iwsn.arrays import NOBODY, Flags, Floats, Ints
from iwsn.compiled import compiled, kernel_part, wide
from iwsn.placement.routing.graph import Graph
from iwsn.radio.lookup import metres

ABSENT = -1.0


@dataclass(frozen=True)
class Backbone:
    """For each head: when it became safe, links that keep it so, and its route's cost.

    Two heads that back each other up share a rank. A head that is not safe has rank NOBODY, and
    one that has too few neighbours has NOBODY among its links.
    """

    rank: Ints
    choices: Ints
    cost: Floats
    # The heads that obey every rule of the model.
    sound: Flags

    @property
    def safe(self) -> Flags:
        return np.asarray(self.rank != NOBODY)


class _Growth(NamedTuple):
    start: Ints
    others: Ints
    places: Floats
    price: Floats
    limit: float
    spacing: float
    survive_gateway: bool
    rank: Ints
    choices: Ints
    cost: Floats


def grow_backbone(graph: Graph, price: Floats | None = None) -> Backbone:
    """Grow the safe heads, cheapest route first.

    A route costs the prices of its heads: 1 each by default, which counts hops. A head priced
    ABSENT is not there.
    """
    problem, heads, count = graph.problem, graph.heads, len(graph.places)
    growth = _Growth(
        graph.near.start,
        graph.near.index,
        graph.places,
        np.append(np.ones(heads) if price is None else price, np.zeros(count - heads)),
        float(problem.max_hops or np.inf),
        problem.spacing,
        problem.rules.survive_gateway,
        np.full(count, NOBODY),
        np.full((count, max(2, problem.rules.head_links)), NOBODY),
        np.full(count, np.inf),
    )
    growth.cost[heads:] = 0
    for head, working, backup in (problem.bridges % count).tolist():
        growth.choices[head, :2] = working, backup
        growth.cost[head] = growth.cost[working] + growth.price[head]
    _grow(growth, np.append(np.arange(heads, count), problem.bridges[:, 0]), heads)
    rank, choices = growth.rank[:heads], growth.choices[:heads, : problem.rules.head_links]
    sound = (choices != NOBODY).all(axis=1) & ((rank != NOBODY) | (not problem.field))
    return Backbone(rank, choices, growth.cost[:heads], sound)


@compiled
def _grow(growth: _Growth, seeds: Ints, heads: int) -> None:
    rank, choices, cost, price = growth.rank, growth.choices, growth.cost, growth.price
    supports = np.zeros(len(rank), np.int64)
    queue = [(0.0, int(seed)) for seed in seeds]
    for seed in seeds:
        rank[seed] = 0
    admitted, spread = 0, np.zeros(len(rank), np.bool_)
    heapq.heapify(queue)
    while queue:
        _, head = heapq.heappop(queue)
        if spread[head] or (rank[head] == NOBODY and cost[head] > growth.limit):
            continue
        partner = NOBODY
        if rank[head] == NOBODY:
            alone = choices[head, 0] >= heads and not growth.survive_gateway
            if not (alone or (supports[head] > 1 and _find_backup(growth, head))):
                partner = _find_partner(growth, head)
                if partner == NOBODY:
                    continue
            admitted += 1
            rank[head] = admitted
            if partner != NOBODY:
                rank[partner] = admitted
                choices[head, 1], choices[partner, 1] = partner, head
        for safe in (head, partner):
            if safe == NOBODY:
                continue
            spread[safe] = True
            for entry in range(growth.start[safe], growth.start[safe + 1]):
                other = wide(growth.others[entry])
                if rank[other] != NOBODY or price[other] < 0:
                    continue
                supports[other] += 1
                cheaper = cost[safe] + price[other] < cost[other]
                if cheaper:
                    cost[other], choices[other, 0] = cost[safe] + price[other], safe
                if cheaper or supports[other] == 2 or growth.spacing > 0:
                    # With one support, wait for the rest of this level: a second may turn up.
                    waits = supports[other] < 2 and (safe < heads or growth.survive_gateway)
                    heapq.heappush(queue, (cost[other] + 0.5 * waits, other))
    for head in range(heads):
        _fill_choices(growth, head)


@kernel_part
def _spaced(growth: _Growth, a: int, b: int) -> bool:
    return a != b and (growth.spacing == 0 or metres(growth.places, a, b) >= growth.spacing)


@kernel_part
def _find_backup(growth: _Growth, head: int) -> bool:
    """Rule 2. If no safe neighbour is far enough from the cheapest, another may work instead."""
    first, last = growth.start[head], growth.start[head + 1]
    for turn in range(first - 1, last):
        working = growth.choices[head, 0] if turn < first else wide(growth.others[turn])
        cost = growth.cost[working] + growth.price[head]
        if growth.rank[working] == NOBODY or cost > growth.limit:
            continue
        for entry in range(first, last):
            backup = wide(growth.others[entry])
            if growth.rank[backup] != NOBODY and _spaced(growth, working, backup):
                growth.choices[head, 0], growth.choices[head, 1] = working, backup
                growth.cost[head] = cost
                return True
    return False


@kernel_part
def _find_partner(growth: _Growth, head: int) -> int:
    """Rule 3."""
    own = growth.choices[head, 0]
    for entry in range(growth.start[head], growth.start[head + 1]):
        other = wide(growth.others[entry])
        theirs = growth.choices[other, 0]
        waiting = growth.rank[other] == NOBODY and theirs != NOBODY and theirs != own
        in_limit = waiting and growth.cost[other] <= growth.limit
        if in_limit and _spaced(growth, own, other) and _spaced(growth, theirs, head):
            return int(other)
    return NOBODY


@kernel_part
def _fill_choices(growth: _Growth, head: int) -> None:
    """Add the links that safety does not need, best first."""
    choices, filled = growth.choices, 0
    while filled < choices.shape[1] and choices[head, filled] != NOBODY:
        filled += 1
    for entry in range(growth.start[head], growth.start[head + 1]):
        if filled == choices.shape[1]:
            return
        other = wide(growth.others[entry])
        fits = growth.price[other] >= 0
        for k in range(filled):
            fits &= _spaced(growth, choices[head, k], other)
        if fits:
            choices[head, filled] = other
            filled += 1

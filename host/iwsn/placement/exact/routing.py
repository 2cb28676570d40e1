"""A complete test of whether some heads have routes that survive any one failure without a loop.

The three rules of `routing/backbone.py` miss some sound networks, so they cannot rule one out. This
test lets each head take any two links. Whenever its choices make a loop, it demands that some head
of that loop has a way out, and chooses again. If no choices are left, there are no routes.

It leaves out a head's third link and the firmware's limits, so it may pass heads that break those.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from iwsn.arrays import NOBODY, Ints
from iwsn.placement.exact.instance import Instance
from iwsn.placement.exact.programme import Programme, Row


def can_be_routed(instance: Instance, heads: Ints) -> bool:
    """Whether heads on these spots have sound routes. They are numbered first, then gateways."""
    problem, count = instance.problem, len(heads)
    if not problem.field:
        return True
    options = _options(instance, heads)
    head, working, backup = options.T
    nodes = count + len(problem.gateways)
    inward = csr_array((np.ones(len(options)), (working, head)), (nodes, nodes))
    hops = dijkstra(inward, indices=range(count, nodes), min_only=True, unweighted=True)
    if hops.max() > (problem.rules.max_hops or count):
        return False
    # Any sound choices will do, but those that lead straight to a gateway make the fewest loops.
    programme = Programme(2 * hops[working] + hops[backup])
    for each in range(count):
        programme.add([Row(head == each, 1), Row.at_most(head == each, 1)])
    failures = [NOBODY, *range(nodes if problem.rules.survive_gateway else count)]
    while (taken := programme.solve(whole=True)) is not None:
        chosen = options[taken > 0]
        rows = [row for dead in failures for row in _ways_out(options, chosen, dead, nodes)]
        if problem.rules.max_hops:
            rows += _shorter_routes(options, chosen, problem.rules.max_hops)
        if not programme.add(rows):
            return True
    return False


def _options(instance: Instance, heads: Ints) -> Ints:
    """Rows of a head, a working link and a backup, in the order of the heads."""
    problem = instance.problem
    linked = np.hstack([instance.links[np.ix_(heads, heads)], instance.gateway_links[heads]])
    places = np.vstack([problem.spots[heads], problem.gateways.xyz])
    differ = ~np.eye(len(places), dtype=np.bool_)
    options = np.argwhere(linked[:, :, None] & linked[:, None, :] & differ)
    return np.asarray(options[instance.are_spaced(places[options[:, 1]], places[options[:, 2]])])


def _first_live(options: Ints, dead: int) -> Ints:
    return np.asarray(np.where(options[:, 1] == dead, options[:, 2], options[:, 1]))


def _ways_out(options: Ints, chosen: Ints, dead: int, nodes: int) -> Iterator[Row]:
    """For each loop that the chosen links make while one node is dead: some head must leave it."""
    arcs = np.ones(len(chosen)), (chosen[:, 0], _first_live(chosen, dead))
    part = connected_components(csr_array(arcs, (nodes, nodes)), connection="strong")[1]
    for loop in np.flatnonzero(np.bincount(part) > 1):
        in_loop = part == loop
        yield Row(in_loop[options[:, 0]] & ~in_loop[_first_live(options, dead)], 1)


def _shorter_routes(options: Ints, chosen: Ints, max_hops: int) -> Iterator[Row]:
    """For each run of `max_hops` working links that ends at a head: one of them must change."""
    for first in range(len(chosen)):
        run = [first]
        while len(run) <= max_hops and run[-1] < len(chosen):
            run.append(int(chosen[run[-1], 1]))
        if run[-1] < len(chosen):
            changes = options[:, 1] != chosen[options[:, 0], 1]
            yield Row(np.isin(options[:, 0], run[:-1]) & changes, 1)

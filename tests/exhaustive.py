"""The fewest heads of a tiny site, by trying everything. It shares no code with the solvers."""

import itertools
import math
from collections import Counter

from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.radio.links import Links


def best_plan(site, model, assignment):
    """A plan on the site's mounts with the fewest heads, or None."""
    nodes = (*site.sensors, *site.mounts, *site.gateways)
    servers = (*site.mounts, *site.gateways[: None if model == "field" else 0])
    pairs = [(a.id, b.id) for a in nodes for b in servers if a is not b]
    verdicts = Links(site, site.mounts).judge(pairs)
    strain = {pair: verdicts.strain[n] for n, pair in enumerate(pairs) if verdicts.good[n]}
    for count in range(2, len(site.mounts) + 1):
        for heads in itertools.combinations(site.mounts, count):
            seats = _seats(site, heads, strain, model, assignment)
            if seats and (routes := _routes(site, heads, strain, model)):
                plan = Plan(site, heads, seats | routes, model, assignment)
                assert check_plan(plan) == []
                return plan
    return None


def _pairs(site, node, others, strain):
    near = [other for other in others if (node.id, other.id) in strain]
    return [
        (a.id, b.id)
        for a, b in itertools.permutations(near, 2)
        if math.dist((a.x, a.y), (b.x, b.y)) >= (site.rules.head_spacing or 0)
    ]


def _backtrack(options, is_sound, chosen):
    if not all(options.values()) or not is_sound(chosen):
        return None
    node = min(sorted(options.keys() - chosen), key=lambda node: len(options[node]), default=None)
    if node is None:
        return chosen
    tries = (_backtrack(options, is_sound, chosen | {node: pair}) for pair in options[node])
    return next(filter(None, tries), None)


def _seats(site, heads, strain, model, assignment):
    options = {}
    for sensor in site.sensors:
        own = {head.id: strain.get((sensor.id, head.id), math.inf) for head in heads}
        options[sensor.id] = [
            (a, b)
            for a, b in _pairs(site, sensor, heads, strain)
            if assignment == "balanced" or [own[a], own[b]] == sorted(own.values())[:2]
        ]

    def is_sound(chosen):
        loads, most = Counter(a for a, _ in chosen.values()), site.rules.max_load
        moves = Counter(chosen.values()) if model == "field" else {}
        return all(load < most for load in loads.values()) and all(
            loads[backup] + moved <= most for (_, backup), moved in moves.items()
        )

    return _backtrack(options, is_sound, {})


def _routes(site, heads, strain, model):
    options = {head.id: _pairs(site, head, (*site.gateways, *heads), strain) for head in heads}
    mortal = [*heads, *site.gateways] if site.rules.survive_gateway else heads

    def hops(chosen, node, dead):
        for count in range(len(heads) + 1):
            if node not in chosen:
                return count
            node = chosen[node][chosen[node][0] == dead]
        return math.inf

    def is_sound(chosen):
        if model == "paper" or not chosen:
            return True
        # Any new loop passes through the head that chose last.
        last, most_hops = list(chosen)[-1], site.rules.max_hops or len(heads)
        return all(hops(chosen, node, None) <= most_hops for node in chosen) and all(
            hops(chosen, last, dead.id) < math.inf for dead in mortal if dead.id != last
        )

    def all_have_a_path(dead, most_hops):
        """Backtracking would take very long to find that some do not."""
        linked = {gateway.id for gateway in site.gateways} - {dead}
        for _ in range(most_hops):
            linked |= {n for n in options if n != dead and any(a in linked for a, _ in options[n])}
        return linked >= options.keys() - {dead}

    cases = [(None, site.rules.max_hops or len(heads)), *((dead.id, len(heads)) for dead in mortal)]
    if model == "field" and not all(all_have_a_path(*case) for case in cases):
        return None
    return _backtrack(options, is_sound, {})

"""The numpy evaluator against the paper's equations, written out one node at a time."""

import math
import statistics
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from sites import site_of

from iwsn.placement.problem import Problem
from iwsn.placement.swarms.evaluator import Evaluator, Weights
from iwsn.radio.links import Links
from iwsn.site.model import Rules

WEIGHTS = Weights(alpha=0.7, beta=0.3, head_cost=2, reliability_penalty=11, load_penalty=13)
RULES = Rules(sensor_range=5, head_range=5, max_load=3)


def slow_scores(sensors, spots, placement, assignment):
    heads = [spot for spot, placed in zip(spots, placement, strict=True) if placed]

    def in_range(place, others, reach):
        return sorted(
            (o for o in others if math.dist(place, o) <= reach), key=lambda o: math.dist(place, o)
        )

    loads = Counter(dict.fromkeys(heads, 0))
    for sensor in sorted(sensors, key=lambda s: len(in_range(s, spots, RULES.sensor_range))):
        if near := in_range(sensor, heads, RULES.sensor_range):
            loads[near[0] if assignment == "nearest" else min(near, key=loads.get)] += 1
    spread = statistics.stdev(loads.values()) if len(heads) > 1 else 0
    p1 = sum(max(0, 11 * (2 - len(in_range(s, heads, RULES.sensor_range)))) for s in sensors)
    p2 = sum(max(0, 11 * (2 - (len(in_range(h, heads, RULES.head_range)) - 1))) for h in heads)
    p3 = sum(max(0, 13 * (load + 1 - RULES.max_load)) for load in loads.values())
    return 0.7 * 2 * len(heads) + 0.3 * spread + p1 + p2 + p3, p1, p2, p3


def evaluator_for(sensors, spots, assignment="nearest", model="paper", gateways=(), rules=RULES):
    places = np.array([(x, y, 0.0) for x, y in spots])
    return Evaluator(
        Problem.build(Links(site_of(sensors, gateways, rules)), model, assignment, places), WEIGHTS
    )


# Whole coordinates make ties, and distances of exactly 5, common.
places = st.tuples(st.integers(0, 9), st.integers(0, 9))


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["nearest", "balanced"])
@settings(max_examples=150)
@given(
    st.lists(places, min_size=1, max_size=12),
    st.lists(places, min_size=1, max_size=10, unique=True),
)
@example([(0, 0)], [(3, 4), (4, 3), (5, 1)])
@example([(0, 0)], [(9, 9)])
def test_a_population_scores_as_each_placement_does_alone(assignment, sensors, spots):
    count = len(spots)
    edge_cases = [np.zeros((1, count), bool), np.eye(count, dtype=bool), np.ones((1, count), bool)]
    population = np.vstack([*edge_cases, np.random.default_rng(0).random((8, count)) < 0.5])
    scores = evaluator_for(sensors, spots, assignment).score(population)
    for row, placement in enumerate(population):
        fitness, *penalties = slow_scores(sensors, spots, placement, assignment)
        assert scores.fitness[row] == pytest.approx(fitness)
        assert [p[row] for p in scores.penalties.values()] == penalties
        assert scores.feasible[row] == (not any(penalties))


def test_the_field_model_adds_failover_and_routes():
    sensors = [(0, 1), (0, 2), (4, 1), (4, 2)]
    spots = [(1, 0), (3, 0)]
    both = np.ones((1, 2), bool)
    near = evaluator_for(sensors, spots, model="field", gateways=[(2, 0)]).score(both)
    far = evaluator_for(sensors, spots, model="field", gateways=[(50, 0)]).score(both)
    # Either death puts 4 on the other head, which is 1 too many.
    assert (near.penalties["p4"][0], near.penalties["p5"][0]) == (2 * 13, 0)
    assert far.penalties["p5"][0] == 2 * 11


def test_balanced_backups_are_spread_out():
    spots = [(1, 0), (2, 0), (3, 0)]
    rules = replace(RULES, max_load=3)
    evaluator = evaluator_for([(0, 1)] * 6, spots, "balanced", "field", [(2, 1)], rules)
    choices = evaluator.solution(np.ones(3, bool)).choices
    assert sorted(map(tuple, choices.tolist())) == [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)]

"""The paper's three algorithms."""

import json

import numpy as np
import pytest
from sites import open_field, quick_plan

from iwsn.errors import InputError
from iwsn.placement.prepare import problems
from iwsn.placement.swarms import algorithms
from iwsn.placement.swarms.algorithms import Parameters
from iwsn.placement.swarms.evaluator import Evaluator
from iwsn.plan.check import check_plan
from iwsn.study.cases import benchmark

SMALL = Parameters(particles=40, generations=30)


def test_the_defaults_are_table_1():
    p = Parameters()
    assert (p.particles, p.generations, p.inertia, p.c1, p.c2, p.v_max) == (200, 100, 0.8, 2, 2, 6)
    assert (p.x_min, p.x_max, p.ga_selection, p.ga_crossover, p.ga_mutation) == (
        -20,
        20,
        1,
        0.8,
        0.005,
    )
    assert [algorithms.mutation_probability(50, g, p) * 50 for g in (0, 100)] == pytest.approx(
        [0.05, 1.5]
    )


@pytest.mark.parametrize("algorithm", ["ampbpso", "dbpso"])
def test_a_swarm_follows_its_equations_bit_for_bit(algorithm):
    p = Parameters(particles=5, generations=6)
    shape = (5, 12)
    populations = algorithms.ALGORITHMS[algorithm](12, p, np.random.default_rng(3))
    random = np.random.default_rng(3)

    def rand():
        return random.random(shape, dtype=np.float32)

    bx = (rand() <= 0.5).astype(int)
    v = 12 * rand() - 6
    x = 40 * rand() - 20 if algorithm == "ampbpso" else None
    personal = bx.copy()
    leader = bx[0]
    actual = next(populations)
    for generation in range(1, 7):
        assert (actual == bx).all()
        for i in range(5):
            personal[i] = bx[i] if bx[i].sum() < personal[i].sum() else personal[i]
            leader = bx[i] if bx[i].sum() < leader.sum() else leader
        actual = populations.send(bx.sum(axis=1).astype(float))
        v = np.clip(0.8 * v + 2 * rand() * (personal - bx) + 2 * rand() * (leader - bx), -6, 6)
        if algorithm == "dbpso":
            bx = (rand() <= 1 / (1 + np.exp(-v))).astype(int)
        else:
            x = np.clip(x + v, -20, 20)
            bx = (rand() <= (x + 20) / 40).astype(int)
            bx ^= rand() < (0.05 + 1.45 / 6 * generation) / 12


def test_crossover_only_trades_bits_between_parents():
    p = Parameters(particles=10, ga_selection=0, ga_crossover=1, ga_mutation=0)
    populations = algorithms.ga(40, p, np.random.default_rng(0))
    before = next(populations).copy()
    after = populations.send(np.arange(1.0, 11))
    assert (after[0] == before[0]).all()
    assert (after[2:].sum(axis=0) == before[2:].sum(axis=0)).all()
    assert (after[2:] != before[2:]).any()


@pytest.mark.parametrize("elitism", [True, False])
def test_only_elitism_spares_the_best_from_mutation(elitism):
    p = Parameters(particles=4, ga_selection=0, ga_crossover=0, ga_mutation=1, ga_elitism=elitism)
    populations = algorithms.ga(40, p, np.random.default_rng(0))
    before = next(populations).copy()
    after = populations.send(np.arange(1.0, 5))
    assert (after[0] == before[0]).all() == elitism
    assert (after[1:] == ~before[1:]).all()


@pytest.mark.parametrize("algorithm", algorithms.ALGORITHMS)
def test_a_run_improves_and_repeats(algorithm):
    evaluator = Evaluator(next(problems(benchmark(), "paper", "balanced")))
    first, again, other = (algorithms.run(algorithm, evaluator, SMALL, seed) for seed in (1, 1, 2))
    assert first.history == again.history != other.history
    assert first.history == sorted(first.history, reverse=True)
    assert first.scores.fitness[0] == pytest.approx(first.history[-1])
    assert first.history[-1] < 0.85 * first.history[0]


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["nearest", "balanced"])
@pytest.mark.parametrize("model", ["paper", "field"])
def test_a_swarm_plan_is_sound(model, assignment):
    site = open_field(np.random.default_rng(0))
    few = Parameters(particles=10, generations=5)
    plan = quick_plan(site, solver="ampbpso", model=model, assignment=assignment, parameters=few)
    assert check_plan(plan) == []
    # Nothing has tidied up after the swarm.
    assert len(plan.heads) > 5 * plan.lower_bound


def test_an_infeasible_end_writes_no_plan(iwsn, tmp_path):
    (tmp_path / "skid.csv").write_text("id,x,y\n" + "".join(f"K{n},13,14\n" for n in range(9)))
    flags = ("plan", tmp_path / "skid.csv", "--solver", "ga", "--generations", 2, "--particles", 6)
    flags += ("--any-size",)
    done = iwsn(*flags, "--model", "paper", "-o", tmp_path / "out", status=1)
    assert "ga ended infeasible (p3 = 30), around K0" in done.stderr
    assert not (tmp_path / "out").exists()
    iwsn(*flags, "--model", "paper", "--assign", "balanced", "-o", tmp_path / "out")
    assert json.loads((tmp_path / "out/plan.json").read_text())["search"]["particles"] == 6


def test_bad_parameters_and_sizes_are_refused():
    with pytest.raises(InputError, match="ga_crossover is 2"):
        Parameters(ga_crossover=2)
    with pytest.raises(InputError, match="over the limit"):
        algorithms.refuse_if_too_large(300_000, Parameters())

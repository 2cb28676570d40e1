"""iwsn reproduce and iwsn pareto."""

import itertools
import json

import numpy as np
import pytest
from sites import scatter, site_of

from iwsn.deployment.folder import Deployment
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.prepare import problems
from iwsn.placement.swarms.evaluator import Evaluator
from iwsn.plan.check import check_plan
from iwsn.study.cases import benchmark, case_site, exhaustive_optimum
from iwsn.study.pareto import objectives, pareto_front
from iwsn.study.reproduce import t_test


@pytest.mark.slow
@pytest.mark.parametrize("assignment", ["nearest", "balanced"])
def test_the_benchmark_has_one_optimum_with_the_papers_fitness(assignment):
    problem = next(problems(benchmark(), "paper", assignment))
    optimum = exhaustive_optimum(Evaluator(problem))
    assert (len(problem.spots), optimum.unique, round(optimum.fitness, 2)) == (90, True, 3.32)
    assert problem.spots[optimum.placement, :2].tolist() == [[4, 2], [4, 4], [2, 6], [1, 7]]


def test_a_loose_case_is_not_called_unique():
    site = site_of([(1, 1)], grid=1, area=(0, 0, 3, 3))
    assert not exhaustive_optimum(Evaluator(next(problems(site, "paper", "nearest")))).unique


def test_fields_have_the_papers_sizes():
    problem = next(problems(case_site("field-600-0.2"), "paper", "nearest"))
    assert (len(problem.sensors), len(problem.spots)) == (720, 2880)


def test_the_t_test_has_three_outcomes():
    low, high = [1, 1.1, 0.9], [2, 2.1, 1.9]
    assert [t_test(low, high), t_test(high, low), t_test(low, low), t_test([1, 1], [1, 1])] == list(
        "+-~~"
    )


def test_reproduce_sets_its_figures_beside_the_papers(iwsn, tmp_path):
    done = iwsn("reproduce", "--quick", "--particles", 30, "--generations", 40, "-o", tmp_path)
    results = {
        (r["case"], r["algorithm"]): r
        for r in json.loads((tmp_path / "results.json").read_text())["results"]
    }
    ours = results["field-200-0.2", "ampbpso"]
    rival = results["field-200-0.2", "dbpso"]
    assert len(results) == 9
    assert max(ours["fitness"]) < min(rival["fitness"])
    assert (rival["t_test"], len(rival["convergence"])) == ("+", 41)
    row = next(
        line.split()
        for line in done.stdout.splitlines()
        if line.split()[:2] == ["field-200-0.2", "DBPSO"]
    )
    assert {f"{np.mean(rival['fitness']):.2f}", "74.55"} <= set(row)
    assert (tmp_path / "convergence.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_front_trades_heads_for_balance_and_hops():
    site = site_of(scatter(np.random.default_rng(1), 40, 300), [(0, 0)])
    front = pareto_front(site, PlanOptions(iterations=80_000), 3, Listener())
    scores = np.array([objectives(plan) for plan in front])
    assert all(check_plan(plan) == [] for plan in front)
    assert not any((a <= b).all() for a, b in itertools.permutations(scores, 2))
    assert scores[:, 1].min() < scores[0, 1]
    assert scores[:, 2].min() < scores[0, 2]


@pytest.mark.slow
def test_the_front_goes_on_when_only_one_worker_can_add_a_head():
    site = site_of(scatter(np.random.default_rng(3), 30, 260), [(0, 0)])
    front = pareto_front(site, PlanOptions(iterations=80_000), 3, Listener())
    assert [check_plan(plan) for plan in front] == [[]] * len(front)
    assert len(front[-1].heads) > len(front[0].heads)


def test_a_point_of_the_front_can_be_written(iwsn, tmp_path):
    rows = "".join(f"{x},{y}\n" for x, y in scatter(np.random.default_rng(0), 26, 120))
    (tmp_path / "s.csv").write_text(f"x,y\n{rows}")
    done = iwsn("pareto", "s.csv", "--iterations", 60_000, "--pick", 2, "-o", "out", cwd=tmp_path)
    _, heads, spread, *_ = done.stdout.splitlines()[2].split()
    plan = Deployment(tmp_path / "out").plan
    assert (len(plan.heads), f"{plan.load_sd:.3f}") == (int(heads), spread)
    assert (tmp_path / "pareto.png").exists()

"""The exact method beside the search."""

import subprocess
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sites import quick_plan, scatter, shadowed, site_of

import iwsn
from iwsn.placement.budget import Budget
from iwsn.placement.exact.process import ExactProcess
from iwsn.placement.exact.proof import Proof
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.planner import plan_site
from iwsn.placement.prepare import problems
from iwsn.placement.search.race import Race
from iwsn.site.load import load_site
from iwsn.site.model import Rules

pytestmark = pytest.mark.slow
DEMO_SITE = Path(iwsn.__file__).parent / "demo_site/site.toml"


def small_plant(seed):
    random = np.random.default_rng(seed)
    units = [scatter(random, 9, 20, at) for at in scatter(random, 3, 150)]
    return site_of(np.vstack(units), [(0, 0)], Rules(30, 60), grid=10, area=(0, 0, 170, 170))


@pytest.fixture
def started(monkeypatch):
    """The processes that the test starts."""
    processes, start = [], subprocess.Popen

    def watch(*arguments, **options):
        processes.append(start(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", watch)
    return processes


def test_a_plan_above_the_search_s_own_bound_is_proved(started):
    site = small_plant(1)
    alone = quick_plan(site, assignment="balanced")
    assert not started, "a run that is limited by moves alone must repeat exactly"
    plan = quick_plan(site, assignment="balanced", time_limit=600)
    assert alone.lower_bound < plan.lower_bound == len(plan.heads) <= len(alone.heads)
    assert plan.search["stopped"] == "optimal"
    assert [process.poll() is not None for process in started] == [True]


def test_the_search_takes_over_a_placement_with_fewer_heads():
    problem = next(problems(small_plant(1), "field", "balanced"))
    race = Race(problem, Budget(), seed=0)
    race.reach(1, 10**6)
    first, proof = race.best.heads, Proof(problem, race, bound=0)
    try:
        proof.finish(Budget(600), lambda heads: None)
    finally:
        proof.stop()
    assert race.best.heads == proof.bound < first


def test_ctrl_c_ends_the_exact_method_and_keeps_the_plan(started):
    stop = threading.Event()
    listener = Listener(progress=lambda status, fraction: started and stop.set(), stop=stop)
    site = site_of(scatter(np.random.default_rng(0), 110, 200), [(0, 0)])
    plan = plan_site(site, PlanOptions(time_limit=3600, iterations=40_000), listener=listener)
    assert plan.search["stopped"] == "interrupted"
    assert [process.poll() is not None for process in started] == [True]


def test_the_demo_site_meets_its_bound_before_the_exact_method_would_start(started):
    site = load_site(DEMO_SITE)
    plan = quick_plan(site, 10**8, time_limit=600)
    assert (plan.search["stopped"], started) == ("optimal", [])


def test_a_site_with_walls_links_and_settings_in_use_reaches_the_process():
    site = load_site(DEMO_SITE)
    site = replace(site, links=(shadowed((*site.sensors, *site.gateways), 3, 4),))
    problem = next(problems(site, "field", "nearest"))
    problem.site.settings_of(site.sensors[0].id)
    process = ExactProcess(problem, bound=0, known=100)
    try:
        assert process.news(wait_s=600)[0].bound > 0
    finally:
        process.stop()

"""The default solver, on sites of many shapes."""

import itertools
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from sites import SHAPES, open_field, pipeline, quick_plan, scatter, site_of

from iwsn.compiled import interpreted
from iwsn.errors import InputError, NoPlanError
from iwsn.placement.bound import lower_bound
from iwsn.placement.budget import Budget
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.planner import plan_site
from iwsn.placement.prepare import problems
from iwsn.placement.search.race import Race
from iwsn.placement.swarms.evaluator import Evaluator
from iwsn.plan.check import check_plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.load import load_site
from iwsn.site.model import Point, Rules, positions
from iwsn.study.cases import random_field

rng = np.random.default_rng


def mounts_at(places):
    return tuple(Point(f"M{n}", float(x), float(y)) for n, (x, y) in enumerate(places))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "model", "assignment"),
    [
        (1, "field", None),
        (2, "field", None),
        (3, "field", "balanced"),
        (4, "paper", None),
        (5, "paper", "balanced"),
    ],
)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gets_a_sound_plan(shape, seed, model, assignment):
    plan = quick_plan(shape(rng(seed)), model=model, assignment=assignment)
    assert check_plan(plan) == []
    assert plan.lower_bound <= len(plan.heads)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_walls_zones_and_hop_limits_are_obeyed(seed):
    random = rng(seed)
    walls = [
        shapely.LineString([a, a + random.uniform(-70, 70, 2)]) for a in scatter(random, 6, 220)
    ]
    layout = Layout(
        shapely.box(-30, -30, 250, 250),
        (Zone("pond", shapely.Point(60, 60).buffer(25)),),
        tuple(Obstacle(str(n), wall, n % 2 / 2) for n, wall in enumerate(walls)),
    )
    site = replace(
        open_field(random),
        layout=layout,
        rules=Rules(max_hops=3),
        fixed_heads=(Point("roof", 3, 117),),
    )
    plan = quick_plan(site)
    assert check_plan(plan) == []
    assert plan.heads[0] == Point("roof", 3, 117)


@pytest.mark.slow
def test_relays_go_round_a_wall_that_is_longer_than_the_site():
    wall = Obstacle("wall", shapely.LineString([(55, -120), (55, 120)]))
    plan = quick_plan(site_of([(0, 0), (10, 5)], [(110, 0)], layout=Layout(obstacles=(wall,))))
    assert max(abs(head.y) for head in plan.heads) > 120


def test_a_ladder_with_no_diagonals_is_routed():
    rungs = [(100 * n, y) for n in range(1, 6) for y in (-20, 20)]
    plan = quick_plan(site_of([(505, 1)], [(10, 0)], mounts=mounts_at(rungs)))
    assert (len(plan.heads), max(plan.hops.values())) == (10, 5)


def routes_beside_the_shortest(gateway):
    """How many times longer the routes are, and the share of weak links in them and in those."""
    plan = quick_plan(site_of(scatter(rng(0), 300, 500), [gateway]))
    metres = cdist(*[positions([*plan.site.gateways, *plan.heads])] * 2)
    fewest = shortest_path(metres <= 100, unweighted=True, indices=0)
    stretch = np.mean(list(plan.hops.values())) / fewest[1:].mean()
    uplinks = plan.links.judge([(head.id, plan.choices[head.id][0]) for head in plan.heads])
    one_hop_nearer = fewest[1:, None] - 1 == fewest
    shortest_uplinks = np.where(one_hop_nearer, metres[1:], np.inf).min(axis=1)
    return stretch, np.mean(uplinks.length > 90), np.mean(shortest_uplinks > 90)


@pytest.mark.slow
def test_routes_avoid_weak_links_and_stay_short():
    """The router pays for strong links with up to a quarter more hops, as the manual says."""
    stretch, weak, weak_if_shortest = routes_beside_the_shortest((250, 250))
    assert stretch <= 1.25
    assert weak < min(0.05, weak_if_shortest / 2)


@pytest.mark.slow
def test_from_a_corner_routes_stay_short_at_the_price_of_some_weak_links():
    """There, shunning a weak link lengthens many routes, and the limit on hops comes first.

    So a fixed share of weak links holds for some placements only: it is 4% to 17% over three seeds.
    """
    stretch, weak, weak_if_shortest = routes_beside_the_shortest((0, 0))
    assert stretch <= 1.2
    assert weak < weak_if_shortest


def test_the_floor_is_reached_and_proved():
    plan = quick_plan(random_field(200, 0.5, seed=3), 2_000_000, model="paper")
    assert (len(plan.heads), plan.lower_bound, plan.search["stopped"]) == (34, 34, "optimal")
    assert sorted(plan.loads.values()) == [5] * 4 + [6] * 30


@pytest.mark.slow
def test_a_pipeline_needs_little_more_than_two_heads_per_range():
    plan = quick_plan(pipeline(rng(0)), 600_000)
    assert plan.lower_bound == 60
    assert len(plan.heads) <= 64


@pytest.mark.slow
def test_a_seed_and_an_iteration_budget_repeat_exactly():
    site = open_field(rng(0))
    first, again, other = (plan_to_json(quick_plan(site, seed=seed)) for seed in (5, 5, 6))
    assert first == again
    assert first.partition('"heads"')[2] != other.partition('"heads"')[2]


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", "field"])
def test_the_evaluator_agrees_with_the_search(model):
    problem = next(problems(replace(open_field(rng(1)), grid=10), model, "nearest"))
    race = Race(problem, Budget(moves=60_000), seed=0)
    assert race.reach(1, 10**6) is None
    race.shrink(0, lambda heads: None)
    solution = race.polish()
    evaluator = Evaluator(problem)
    placement = np.isin(np.arange(len(problem.spots)), solution.heads)
    assert evaluator.score(placement[None]).feasible[0]
    assert (evaluator.solution(placement).choices == solution.choices).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", ["paper", "field"])
@pytest.mark.parametrize("seed", range(8))
def test_bound_and_search_against_every_placement(seed, model):
    random = rng(seed)
    site = site_of(
        scatter(random, 9, 90),
        [(-20, 40)],
        Rules(55, 80, 4),
        mounts=mounts_at(scatter(random, 12, 90)),
    )
    problem = next(problems(site, model, "nearest"))
    scores = Evaluator(problem).score(np.array(list(itertools.product([False, True], repeat=12))))
    if not scores.feasible.any():
        with pytest.raises(NoPlanError):
            quick_plan(site, model=model, assignment="nearest")
        return
    plan = quick_plan(site, model=model, assignment="nearest")
    assert plan.lower_bound <= scores.heads[scores.feasible].min() == len(plan.heads)


@pytest.mark.parametrize("seed", range(3))
def test_on_a_sparse_site_the_bound_is_near_the_exact_cover(seed):
    problem = next(problems(site_of(scatter(rng(seed), 30, 500), grid=20), "paper", "nearest"))
    cover = LinearConstraint(problem.reach.matrix(len(problem.spots)), lb=2)
    ones = np.ones(len(problem.spots))
    exact = round(milp(ones, constraints=cover, integrality=ones, bounds=Bounds(0, 1)).fun)
    assert exact - 1 <= lower_bound(problem) <= exact
    assert exact > 4 * 30 / 6


def test_failover_raises_the_bound():
    site = site_of(scatter(rng(0), 12, 20), [(0, 0)], grid=5)
    assert [
        lower_bound(next(problems(replace(site, rules=Rules(head_links=1)), m, "balanced")))
        for m in ("paper", "field")
    ] == [2, 3]


def test_crowding_falls_back_to_balanced_and_names_the_crowd():
    skid, notes = [(43.3, 41.7)] * 10, []
    site = site_of([*skid, (100, 100), (120, 60)], [(70, 70)])
    plan = quick_plan(site, 200_000, Listener(notes.append))
    assert plan.assignment == "balanced"
    assert "S1, S2, S3, S4, S5, S6, S7, S8, S9, S10 would overload" in notes[0]
    with pytest.raises(NoPlanError, match="--assign balanced") as raised:
        quick_plan(site, assignment="nearest")
    assert raised.value.sensors == tuple(f"S{n}" for n in range(1, 11))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"area": (0, 0, 50, 50)}, r"1 sensor \(S2\) cannot reach 2 spots.*--area"),
        (
            {"mounts": mounts_at([(0, 9), (9, 0), (500, 9), (509, 0)])},
            r"\(S2\) can only reach.*--head-range",
        ),
        ({"rules": Rules(max_hops=2)}, r"\(S2\) can only reach.*--max-hops from 2"),
    ],
)
def test_no_plan_names_the_sensors_and_what_to_change(settings, message):
    with pytest.raises(NoPlanError, match=message) as raised:
        quick_plan(site_of([(0, 0), (500, 0)], [(5, 5)], **settings))
    assert raised.value.sensors == ("S2",)


def test_a_grid_too_fine_names_one_that_fits():
    with pytest.raises(InputError, match=r"grid of 0\.01 m.*Use --grid 0\.5"):
        quick_plan(site_of([(0, 0), (1000, 1000)], grid=0.01))


def test_ctrl_c_keeps_the_best_plan_so_far():
    def interrupt(status, fraction):
        if " heads, at least" in status:
            signal.raise_signal(signal.SIGINT)

    options = PlanOptions(time_limit=3600)
    plan = plan_site(random_field(400, 0.5, seed=0), options, listener=Listener(progress=interrupt))
    assert plan.search["stopped"] == "interrupted"
    assert check_plan(plan) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "rules"),
    [
        ("intel-lab.txt", (10, 20)),
        ("iotlab-strasbourg.csv", (5, 10)),
        *(
            (name, (50, 100))
            for name in (
                "metec-wellpad.csv",
                "nsttf.csv",
                "ps10.xlsx",
                "pv-combiners.csv",
                "stations.kml",
            )
        ),
    ],
)
def test_real_sites_pass_the_outside_judge(shared, tmp_path, name, rules):
    site = load_site(shared / "sites" / name, sensor_range=rules[0], head_range=rules[1])
    (tmp_path / "plan.json").write_text(plan_to_json(quick_plan(site, 300_000)))
    judged = subprocess.run(
        [sys.executable, shared / "check_plan.py", tmp_path / "plan.json"],
        capture_output=True,
        text=True,
    )
    assert judged.stdout.startswith("ok:"), judged.stdout


def test_real_areas_keep_heads_out(shared, tmp_path):
    areas = shared / "sites/pv-areas.geojson"
    rows = "".join(f"S{n},{-83.6735 + n * 4e-5},{33.6801 - n * 2e-4}\n" for n in range(10))
    (tmp_path / "s.csv").write_text(f"id,lon,lat\n{rows}")
    (tmp_path / "site.toml").write_text(f"sensors.file = 's.csv'\n[[keep_out]]\nfile = '{areas}'")
    site = load_site(tmp_path / "site.toml", sensor_range=100, head_range=200)
    panels = shapely.from_geojson(areas.read_text())

    def on_panels(plan):
        return [
            head
            for head in plan.heads
            if any(p.contains(shapely.Point(head.lon, head.lat)) for p in panels.geoms)
        ]

    assert on_panels(quick_plan(replace(site, layout=Layout())))
    assert not on_panels(quick_plan(site))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_bound_holds_against_every_placement_between_clumps(seed):
    random = rng(seed)
    ends = [(0, 0), (230, 40), (60, 230)]
    way = [np.multiply(end, share) for end in ends[1:] for share in (0.3, 0.35, 0.6, 0.65, 0.9, 1)]
    mounts = mounts_at(np.array(way) + scatter(random, len(way), 12))
    site = site_of(ends[1:], ends[:1], Rules(50, 100 + 10 * seed), mounts=mounts)
    problem = next(problems(site, "field", "nearest"))
    scores = Evaluator(problem).score(np.array(list(itertools.product([False, True], repeat=12))))
    exact = scores.heads[scores.feasible].min()
    # The two sensors alone call for four.
    assert 4 < lower_bound(problem) <= exact


def test_the_uncompiled_search_plans_a_small_site():
    with interpreted():
        plan = quick_plan(site_of(scatter(rng(0), 12, 100), [(50, 50)]), 1200)
    assert len(plan.heads) <= plan.lower_bound + 1

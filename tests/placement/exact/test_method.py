"""The exact method's bounds and complete tests, against trying everything."""

import os
from dataclasses import replace

import numpy as np
import pytest
import shapely
from exhaustive import best_plan
from sites import scatter, shadowed, site_of

from iwsn.placement.bound import lower_bound
from iwsn.placement.exact.instance import Instance
from iwsn.placement.exact.method import findings
from iwsn.placement.exact.routing import can_be_routed
from iwsn.placement.exact.seating import seat
from iwsn.placement.prepare import problems
from iwsn.placement.routing.backbone import grow_backbone
from iwsn.placement.routing.graph import Graph
from iwsn.site.layout import Layout, Obstacle
from iwsn.site.model import Point, Rules

# Raise this for a longer hunt.
SEEDS = int(os.environ.get("IWSN_EXACT_SEEDS", 2))


def mounts_at(places):
    return tuple(Point(f"M{n}", float(x), float(y)) for n, (x, y) in enumerate(places))


def plain(random):
    mounts = np.vstack([scatter(random, 6, 60, (50, 0)), scatter(random, 3, 40, (0, 10))])
    sensors = scatter(random, random.integers(3, 6), 50, (55, 5))
    return site_of(sensors, [(-15, 30)], Rules(45, 70, 3), mounts=mounts_at(mounts))


def with_walls(random):
    ends = scatter(random, 2, 60, (30, 0))
    walls = [shapely.LineString([end, end + random.uniform(-15, 15, 2)]) for end in ends]
    obstacles = tuple(Obstacle(str(n), wall, n / 2) for n, wall in enumerate(walls))
    return replace(plain(random), layout=Layout(obstacles=obstacles))


def with_a_links_table(random):
    site = plain(random)
    table = shadowed((*site.sensors, *site.mounts, *site.gateways), 3.1, 6, random.integers(999))
    return replace(site, links=(table,))


def with_ties(random):
    """Mounts on a coarse grid, and sensors midway between them."""
    mounts = mounts_at([(30 * x, 30 * y) for x in range(3) for y in range(3)])
    sensors = random.integers(0, 2, (5, 2)) * 30 + (15, 15)
    return site_of(sensors, [(-30, 30)], Rules(35, 45, 3), mounts=mounts)


def with_spacing_and_a_hop_limit(random):
    site = plain(random)
    rules = replace(site.rules, head_spacing=12, max_hops=2)
    return replace(site, mounts=site.mounts[2:], rules=rules)


def surviving_a_gateway(random):
    site = plain(random)
    gateways = (Point("G1", 10, 30), Point("G2", 60, -45))
    rules = replace(site.rules, survive_gateway=True)
    return replace(site, mounts=site.mounts[:7], gateways=gateways, rules=rules)


SITES = (
    plain,
    with_walls,
    with_a_links_table,
    with_ties,
    with_spacing_and_a_hop_limit,
    surviving_a_gateway,
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(
    ("model", "assignment"), [("field", "nearest"), ("field", "balanced"), ("paper", "nearest")]
)
@pytest.mark.parametrize("make", SITES)
def test_the_bound_ends_at_the_optimum_of_exhaustive_search(
    make, model, assignment, seed, monkeypatch
):
    monkeypatch.setattr("iwsn.placement.exact.method._MOST_SPARE_CANDIDATES", 1)
    site = make(np.random.default_rng(seed))
    problem = next(problems(site, model, assignment))
    best, impossible = best_plan(site, model, assignment), len(site.mounts) + 1
    optimum = len(best.heads) if best else impossible
    assert not best or lower_bound(problem) <= optimum
    assert max(finding.bound for finding in findings(problem, 0, impossible)) == optimum


def problem_of(mounts, sensors=((0, 1),), gateway=(0, 0), rules=None, assignment="balanced"):
    site = site_of(sensors, [gateway], rules or Rules(50, 100), mounts=mounts_at(mounts))
    return next(problems(site, "field", assignment))


@pytest.mark.parametrize(("nodes", "has_routes"), [(5, True), (6, False)])
def test_a_long_ring_has_two_paths_but_no_routes(nodes, has_routes):
    angles = 2 * np.pi * np.arange(nodes) / nodes
    radius = 95 / (2 * np.sin(np.pi / nodes))
    ring = radius * np.column_stack([np.cos(angles) - 1, np.sin(angles)])
    assert can_be_routed(Instance.of(problem_of(ring[1:])), np.arange(nodes - 1)) is has_routes


@pytest.mark.slow
def test_heads_that_the_three_rules_miss_are_not_ruled_out():
    """The third and fourth heads do not hear each other, so each is backed up by a farther one."""
    mounts = [(-45, 60), (45, 60), (-60, 150), (60, 150), (0, 170), (0, 220)]
    problem, heads = problem_of(mounts), np.arange(6)
    instance = Instance.of(problem)
    assert not grow_backbone(Graph.of_heads(problem, heads)).sound.all()
    assert can_be_routed(instance, heads)


@pytest.mark.parametrize(("sensors", "fits"), [(7, True), (8, False)])
def test_two_heads_carry_only_what_one_can_when_the_other_dies(sensors, fits):
    instance = Instance.of(problem_of([(5, 5), (9, 5)], [(0, 1)] * sensors))
    assert (seat(instance, np.arange(2), np.arange(sensors)) is not None) is fits


def test_a_dominated_spot_lends_its_room_to_another():
    merged = Instance.of(problem_of([(10, 0), (20, 0), (30, 0), (115, 0)])).merged()
    assert (len(merged.spots), merged.most.tolist()) == (1, [4])

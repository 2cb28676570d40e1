"""Who hears whom: by measurement, by distance, and by what a survey suggests."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from sites import scatter, shadowed, site_of, table_of

from iwsn.errors import InputError
from iwsn.radio.links import Links
from iwsn.radio.lookup import Lookup, strain
from iwsn.site.layout import Layout, Obstacle
from iwsn.site.model import Point, positions

MOUNTS = (Point("near", 10, 0), Point("far", 400, 0), Point("unnamed", 0, 10))
HEADS = tuple(replace(mount, id=f"H{n}") for n, mount in enumerate(MOUNTS, 1))


def verdicts(*tables):
    site = site_of([(0, 0)], [(5, 5)], mounts=MOUNTS, links=tables)
    return Links(site, HEADS).judge([("S1", head.id) for head in HEADS])


def test_a_measured_pair_is_judged_by_its_measurement_alone():
    found = verdicts(table_of({("S1", "far"): (1, -60), ("near", "far"): (1, -60)}))
    assert found.good.tolist() == [False, True, True]
    assert found.measured.tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("back", "good"),
    [((0.9, -80), True), ((1, None), True), ((0.89, -50), False), ((1, -81), False)],
)
def test_both_directions_must_reach_both_thresholds(back, good):
    assert verdicts(table_of({("S1", "H1"): (1, -50), ("H1", "S1"): back})).good[0] == good


@pytest.mark.parametrize(
    ("first", "age", "second", "good"),
    [(0.5, 0, 1, False), (0.5, 1, 1, True), (0.88, 1, 0.92, False), (1, 1, 0.92, True)],
)
def test_the_worst_table_counts_and_an_old_fault_needs_a_margin(first, age, second, good):
    old = replace(table_of({("S1", "near"): (first, -50)}), age=age)
    assert verdicts(old, table_of({("S1", "H1"): (second, -50)})).good[0] == good


def test_an_unknown_name_gets_a_near_spelling():
    with pytest.raises(InputError, match=r"links\.csv: .*'naer'\. Did you mean 'near'"):
        verdicts(table_of({("S1", "naer"): (1, -50)}))


def test_the_fit_finds_the_path_loss_although_weak_pairs_go_unheard():
    site = site_of(scatter(np.random.default_rng(0), 80, 150))
    loss = Links(site, tables=[shadowed(site.sensors, exponent=3.5, sd=6)]).evidence.path_loss
    assert (loss.exponent, loss.shadowing) == pytest.approx((3.5, 6), rel=0.08)


def test_a_survey_judges_an_unmeasured_spot_by_the_places_around_it():
    sensors = [(x, y) for x in (-12, -8, -4, 4, 8, 12) for y in (0, 4, 8)]
    site = site_of(sensors, surveyed=True)
    pairs = {(a.id, b.id): a.x * b.x > 0 for a in site.sensors for b in site.sensors if a != b}
    table = table_of({pair: (float(same_side), None) for pair, same_side in pairs.items()})
    links = Links(replace(site, links=(table,)), [Point("H1", 4, 4.5)])
    assert links.judge([("S14", "H1"), ("S8", "H1")]).good.tolist() == [True, False]


def test_links_among_nodes_that_a_survey_missed_go_on_by_their_range():
    site = site_of([(0, 0), (3, 0), (20, 0), (200, 0)], surveyed=True)
    table = table_of({("S1", "S2"): (1, None), ("S2", "S3"): (0, None)})
    mounted, new = (Point("H1", 230, 0), Point("H2", 40, 0)), Point("H3", 170, 0)
    links = Links(replace(site, links=(table,), fixed_heads=mounted), [*mounted, new])
    pairs = [("S4", "H1"), ("S4", "H2"), ("S4", "H3"), ("S3", "H2")]
    assert links.judge(pairs).good.tolist() == [True, False, False, False]


def test_compiled_code_sees_the_same_links():
    random = np.random.default_rng(0)
    mounts = tuple(Point(f"M{n}", *xy) for n, xy in enumerate(scatter(random, 40, 250).tolist()))
    walls = (
        Obstacle("tank", shapely.Point(300, 90).buffer(45)),
        Obstacle("wall", shapely.LineString([(120, 0), (130, 200)]), 0.5),
    )
    site = site_of([(0, 0)], mounts=mounts, layout=Layout(obstacles=walls))
    links = Links(site, tables=[shadowed(mounts[:15], exponent=2, sd=8)])
    radios = links.heads_at(positions(mounts))
    a, b = np.triu_indices(len(mounts), 1)
    lookup = Lookup.of(links, radios)
    seen = [strain(lookup, i, j, 1.0) <= 1 for i, j in zip(a, b, strict=True)]
    assert seen == links.between(radios[a], radios[b]).good.tolist()

"""Planning again before anything is mounted, and plans whose heads are moved by hand."""

import threading
from dataclasses import replace

import numpy as np
import pytest
import shapely
from sites import crowded_corner, open_field, scatter, site_of

from iwsn.placement.budget import Budget
from iwsn.placement.by_hand import fix, relink
from iwsn.placement.openings import Openings
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.planner import plan_site
from iwsn.placement.steady import inherited_ids
from iwsn.plan.check import check_plan
from iwsn.site.layout import Layout, Zone
from iwsn.site.model import Point, Rules, positions


def planned(site, earlier=None, seed=0, **listening):
    options = PlanOptions(iterations=60_000, seed=seed)
    return plan_site(site, options, earlier=earlier, listener=Listener(**listening))


@pytest.fixture(scope="module")
def plan():
    return planned(open_field(np.random.default_rng(3)))


def changed(old, new):
    return {head.id for head in set(old.heads) ^ set(new.heads)}


def dragged(plan, name, dx, dy, *, pin=False):
    head = replace(plan.points[name], x=plan.points[name].x + dx, y=plan.points[name].y + dy)
    site = replace(plan.site, fixed_heads=(head,)) if pin else plan.site
    heads = [head if other.id == name else other for other in plan.heads]
    return relink(site, heads, plan.assignment, plan.choices)


@pytest.mark.slow
def test_another_seed_leaves_every_head_and_link_as_it_was(plan):
    notes = []
    assert changed(plan, planned(plan.site, seed=5))
    again = planned(plan.site, plan, seed=5, note=notes.append)
    assert (again.heads, again.choices) == (plan.heads, plan.choices)
    assert notes == ["Every head keeps its place."]


def test_a_head_that_was_moved_off_the_grid_stays_there(plan):
    moves = (dragged(plan, head.id, 1.5, 0.5) for head in plan.heads)
    moved = next(each for each in moves if not check_plan(each))
    assert planned(plan.site, moved).heads == moved.heads


def test_another_grid_takes_the_heads_off_their_old_places():
    small = planned(site_of([(3, 3), (24, 8), (12, 27)], [(15, 15)], grid=7))
    assert (positions(small.heads) % 5).any()
    assert not (positions(planned(replace(small.site, grid=5), small).heads) % 5).any()


def test_pinning_one_head_elsewhere_leaves_most_of_the_others(plan):
    pinned = replace(plan.points["H4"], x=plan.points["H4"].x + 12)
    again = planned(replace(plan.site, fixed_heads=(pinned,)), plan)
    assert again.points["H4"] == pinned
    assert len(changed(plan, again)) <= 4 < len(plan.heads) / 2


def test_fewer_heads_win_over_the_earlier_places(plan):
    spare = [Point(f"X{n}", 15.0 + 40 * n, 105.0) for n in range(4)]
    generous = relink(plan.site, [*plan.heads, *spare], plan.assignment, {})
    assert len(planned(plan.site, generous).heads) <= len(plan.heads)


def test_ids_follow_the_nearest_old_head():
    old = [Point("H1", 0, 0), Point("H2", 50, 0)]
    places = np.array([[20.0, 0, 0], [1, 0, 0], [400, 0, 0]])
    assert inherited_ids(places, old) == {1: "H1", 0: "H2"}


def test_relinking_a_sound_plan_keeps_it_sound():
    crowded = planned(crowded_corner(np.random.default_rng(1)))
    assert crowded.assignment == "balanced"
    assert check_plan(relink(crowded.site, crowded.heads, "balanced", {})) == []


@pytest.mark.parametrize("count", [1, 2, 3])
def test_too_few_heads_give_faults_and_no_error(plan, count):
    faults = check_plan(relink(plan.site, plan.heads[:count], "nearest", plan.choices))
    assert "out of range" in {fault.rule for fault in faults}


@pytest.mark.slow
def test_one_head_dragged_away_is_mended_by_one_move(plan):
    for head in plan.heads[:5]:
        broken = dragged(plan, head.id, 300, 0)
        assert check_plan(broken)
        mended = fix(broken, Budget())
        assert (check_plan(mended), changed(broken, mended)) == ([], {head.id})


def test_a_fix_never_moves_a_pinned_head(plan):
    broken = dragged(plan, "H1", 90, 90, pin=True)
    assert check_plan(broken)
    mended = fix(broken, Budget())
    assert check_plan(mended) == []
    assert "H1" not in changed(broken, mended)
    assert len(changed(broken, mended)) <= 2


def test_a_head_in_a_new_keep_out_area_moves_just_out_of_it(plan):
    head = plan.heads[2]
    layout = Layout(keep_out=(Zone("pit", shapely.Point(head.x, head.y).buffer(2)),))
    mended = fix(replace(plan, site=replace(plan.site, layout=layout)), Budget())
    assert head.id in changed(plan, mended)
    assert len(changed(plan, mended)) <= 2


def test_a_plan_that_survives_a_gateway_can_be_relinked_and_mended():
    xy = scatter(np.random.default_rng(0), 30, 100) * (4, 1)
    plan = planned(site_of(xy, [(0, 50), (400, 50)], Rules(survive_gateway=True)))
    assert check_plan(relink(plan.site, plan.heads, plan.assignment, plan.choices)) == []
    assert check_plan(fix(dragged(plan, "H3", 0, 300), Budget())) == []


def test_the_openings_of_a_head_agree_with_the_check(plan):
    head = plan.heads[3]
    openings = Openings.of(plan, head.id)
    sound = openings.sound(threading.Event())
    assert sound.any() and not sound.all()
    step = max(1, len(sound) // 25)
    for (x, y, _), verdict in zip(openings.places[::step], sound[::step], strict=True):
        assert (not check_plan(dragged(plan, head.id, x - head.x, y - head.y))) == verdict


def test_a_listener_sees_each_better_plan_and_can_stop_the_search(plan):
    seen, stop = [], threading.Event()
    result = planned(plan.site, best_so_far=lambda best: (seen.append(best), stop.set()), stop=stop)
    assert check_plan(seen[0]) == []
    assert result.search["stopped"] == "interrupted"

"""Thinning what the store holds, without hiding anything."""

import pytest
from monitored import NOW, reading, status, store
from networks import plan_of

from iwsn.events import Gap, Quantity
from iwsn.store.history import History
from iwsn.store.trends import IN_USE, LOSS, SIGNAL, Trends

BARE = Quantity("")


@pytest.fixture
def trends(tmp_path):
    with History(tmp_path) as history:

        def of(events, seconds, points):
            store(tmp_path, events)
            return Trends(history, "A1", NOW, NOW + seconds, points)

        yield of


def test_a_point_has_the_range_and_mean_of_its_stretch(trends):
    events = [reading("A1", n, NOW + n, 1.5 * n) for n in range(-1, 101)]
    events.append(reading("B1", 0, NOW, 999))
    assert trends(events, 100, 2).values()[BARE].points == [
        (NOW + 24.5, 50, 0, 0, 36.75, 73.5, False),
        (NOW + 74.5, 50, 0, 75, 111.75, 148.5, True),
    ]


def test_one_spike_one_failure_and_one_lost_reading_outlast_the_thinning(trends):
    odd = {1234: 500, 4321: -500, 7777: None}
    events = [reading("A1", n, NOW + n, odd.get(n, 20)) for n in range(10_000) if n != 5050]
    events.append(Gap("A1", 1, 5050, 1, NOW + 5051, NOW + 5050, NOW + 5051, "overflow"))
    found = trends(events, 10_000, 100)
    points = found.values()[BARE].points
    assert (len(points), points[12].high, points[43].low, points[77].failed) == (100, 500, -500, 1)
    assert sum(point.good for point in points) == 9998
    assert found.losses() == [(NOW + 5050, NOW + 5051, 1, {"overflow"}, False)]


def test_points_are_joined_by_their_seqs_whatever_the_period_was(trends):
    times = {0: 0, 1: 1, 2: 50, 4: 52}
    events = [reading("A1", seq, NOW + time, 1) for seq, time in times.items()]
    events.append(reading("A1", 5, NOW + 53, 1, boot=2))
    joined = [point.joined for point in trends(events, 100, 100).values()[BARE].points]
    assert joined == [False, True, True, False, False]


def test_gaps_too_close_to_tell_apart_are_added_up(trends):
    causes = {0: "overflow", 3: "reset", 50: "overflow"}
    gaps = [
        Gap("A1", 1, t, 2, NOW, NOW + t, NOW + t + 2, c, c == "reset") for t, c in causes.items()
    ]
    assert trends(gaps, 100, 10).losses() == [
        (NOW, NOW + 5, 4, {"overflow", "reset"}, True),
        (NOW + 50, NOW + 52, 2, {"overflow"}, False),
    ]


def test_a_value_whose_unit_changed_is_two_series(trends):
    bar, kpa, level = Quantity("p", "bar"), Quantity("p", "kPa"), Quantity("level", "m")
    events = [
        reading("A1", 0, NOW, 2, 7, quantities=(bar, level), lab=True),
        reading("A1", 0, NOW + 1, 8, 200, quantities=(level, kpa), boot=2),
    ]
    found = trends(events, 10, 1).values()
    assert [(each, s.points[0].mean, s.lab) for each, s in found.items()] == [
        (bar, 2, True),
        (level, 7.5, True),
        (kpa, 200, False),
    ]


def test_a_link_has_its_own_figures_and_breaks_where_it_was_not_heard(trends):
    links = {"H1": {"rssi": -50, "loss": 0.0}, "H2": {"rssi": -88, "loss": 0.07}}
    events = [status(plan_of(), "A1", NOW + time, links=links) for time in (0, 600, 3000)]
    found = trends(events, 3600, 60).link("H2", apart_s=700)
    assert {each: s.points[0].mean for each, s in found.items()} == {
        SIGNAL: -88,
        LOSS: 7,
        IN_USE: 0,
    }
    assert [point.joined for point in found[SIGNAL].points] == [False, True, False]

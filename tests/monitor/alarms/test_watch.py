"""Alarms on instruments, batteries, lost readings and the monitor itself; and the shelf."""

from alarmed import Watched, alarm, with_limits
from monitored import NOW, reading, status
from networks import plan_of, tiny_plan

from iwsn.events import ClockState, Gap, OutputState, StoreState
from iwsn.store.alarms import Shelf

PLAN = plan_of(period=10)


def test_an_instrument_fails_from_its_second_bad_reading_and_says_why():
    watched = Watched(PLAN)
    values = (None, 1, None, None, 1, None, 1, 1)
    news = [
        watched.hear(reading("A1", n, NOW + 10 * n, value, reason="open circuit"))
        for n, value in enumerate(values)
    ]
    assert {n: each for n, each in enumerate(news) if each} == {
        3: [("instrument", True)],
        7: [("instrument", False)],
    }
    assert "fails (open circuit)" in watched.alarms[0].message


def test_a_battery_that_hovers_at_its_limit_alarms_once():
    watched = Watched(PLAN)
    news = [watched.hear(status(PLAN, "A1", battery=volts)) for volts in (3.39, 3.45, 3.38, 4.1)]
    assert news == [[("low_battery", True)], [], [], [("low_battery", False)]]


def test_lost_readings_stand_until_none_is_lost_for_ten_minutes():
    watched = Watched(PLAN)
    assert watched.hear(Gap("A1", 1, 0, 7, NOW, cause="overflow")) == [("lost_readings", True)]
    assert watched.hear(Gap("A1", 1, 9, 1, NOW + 300, cause="overflow")) == []
    assert (watched.hear(after=599), watched.hear(after=1)) == ([], [("lost_readings", False)])
    assert watched.alarms[0].message == "A1 has lost 7 readings, because its backlog was full."


def test_the_monitors_own_troubles_alarm_if_they_last():
    watched = Watched(PLAN)
    troubles = StoreState("Full.", NOW), OutputState("broker", "Away.", NOW)
    at_once = [("store", True), ("clock", True)]
    assert watched.hear(*troubles, ClockState("Set.", NOW), after=1) == at_once
    assert watched.hear(StoreState(None, NOW), after=2) == [("store", False)]
    assert watched.hear(after=8) == [("output", True)]
    assert watched.hear(OutputState("broker", None, NOW), after=1) == [("output", False)]


def test_what_an_earlier_monitor_left_ends_once_it_is_seen_to_be_over():
    watched = Watched(tiny_plan(), [alarm("monitor", "store"), alarm("H1"), alarm("H9")])
    assert (watched.hear(), watched.alarms[0].node) == ([("dead", False)], "H9")
    assert watched.hear(after=5) == [("store", False)]
    assert watched.hear(status(watched.view.plan, "H1")) == [("dead", False)]


def test_a_node_that_is_not_expected_raises_nothing_and_a_flashed_one_does():
    watched = Watched(plan := tiny_plan())
    watched.watch.ignore(["H2"])
    for _ in range(60):
        lacking = {"live": ["H1"]}
        watched.hear(status(plan, "G1", watched.now), status(plan, "H1", watched.now), after=1)
        watched.hear(status(plan, "A1", watched.now, **lacking))
    assert watched.alarms == []
    watched.watch.ignore([])
    for _ in range(60):
        watched.hear(*(status(plan, node, watched.now) for node in ("G1", "H1", "A1")), after=1)
    assert [each.key for each in watched.alarms] == [("H2", "dead", "")]


def test_a_shelf_hides_only_its_own_alarm_and_only_for_its_time():
    watched = Watched(with_limits(alarm_high=4, alarm_high_high=6))
    shelves = [Shelf("A1", "high", "", NOW + 100)]
    watched.watch.book.follow_shelves(shelves)
    watched.hear(reading("A1", 0, NOW, 7))
    watched.hear(after=101)
    watched.watch.book.follow_shelves(shelves)
    watched.hear()
    assert [(a.condition, a.shelved, a.reminder) for a in watched.alarms] == [
        ("high", True, False),
        ("high_high", False, False),
        ("high", False, True),
    ]

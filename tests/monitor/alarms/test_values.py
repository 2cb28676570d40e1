"""Limits, their deadband and their delay, in the present and in a backlog."""

from itertools import count

import pytest
from alarmed import Watched, with_limits
from monitored import NOW, reading

from iwsn.events import Current, Quantity

UP, DOWN = [("high", True)], [("high", False)]


def sender(watched):
    """Sends A1's next reading, ten seconds after the last."""
    seqs = count()

    def send(*values, **fields):
        seq = next(seqs)
        return watched.hear(reading("A1", seq, NOW + 10 * seq, *values, **fields))

    return send


def late(seq, value, arrives=1000, **fields):
    return reading("A1", seq, NOW + 10 * seq, value, received=NOW + arrives, **fields)


def test_the_deadband_delays_only_the_return():
    watched = Watched(with_limits(alarm_high=4, deadband=0.2))
    send = sender(watched)
    assert [send(value) for value in (4, 4.01, 5, 3.81, 3.8, 3.9)] == [[], UP, [], [], DOWN, []]
    start, end = watched.alarms
    assert (start.value, start.limit, start.time) == (4.01, 4, NOW + 10)
    assert (end.value, end.began, end.time) == (3.8, NOW + 10, NOW + 40)


def test_an_excess_must_last_for_the_delay_without_a_break():
    send = sender(Watched(with_limits(alarm_high=4, alarm_delay=20, deadband=1)))
    assert [send(value) for value in (5, 5, 3.9, 5, 5, 5)] == [[], [], [], [], [], UP]


def test_each_of_the_four_limits_is_an_alarm_of_its_own():
    watched = Watched(with_limits(alarm_low_low=0, alarm_low=1, alarm_high=4, alarm_high_high=6))
    send = sender(watched)
    assert [send(5), send(7), send(5)] == [UP, [("high_high", True)], [("high_high", False)]]
    assert sorted(send(-1)) == [("high", False), ("low", True), ("low_low", True)]
    priorities = {each.condition: each.priority for each in watched.alarms}
    assert priorities == {"high": "medium", "high_high": "high", "low": "medium", "low_low": "high"}


def test_only_a_good_value_clears():
    send = sender(Watched(with_limits(alarm_high=4)))
    assert [send(5), send(None), send(1, uncertain="stale"), send(1)] == [UP, [], [], DOWN]


def test_a_plain_limit_is_for_the_first_value():
    watched = Watched(with_limits(alarm_high=30))
    named = {"quantities": (Quantity("temperature", "°C"), Quantity("humidity", "%"))}
    send = sender(watched)
    assert [send(20, 90, **named), send(31, 90, **named)] == [[], UP]
    assert (
        watched.alarms[0].message == "A1 temperature went above its high limit of 30 °C, to 31 °C."
    )


def test_an_excursion_in_a_backlog_is_past_and_never_stands():
    watched = Watched(with_limits(alarm_high=4))
    watched.hear(late(100, 1, kind=Current))
    for seq, value in enumerate((1, 5, 8, 6, 1, 1)):
        watched.hear(late(seq, value, queued=100 - seq))
        assert not watched.watch.book.standing
    assert [(a.active, a.past, a.time - NOW, a.value) for a in watched.alarms] == [
        (True, True, 10, 8),
        (False, True, 40, 8),
    ]


def test_the_newest_value_alarms_ahead_of_its_backlog_and_only_once():
    watched = Watched(with_limits(alarm_high=4))
    assert watched.hear(late(100, 9, kind=Current)) == UP
    assert watched.hear(*(late(seq, 9 if seq > 50 else 1) for seq in range(101))) == []
    assert watched.hear(late(101, 1, arrives=1010)) == DOWN


def test_an_alarm_that_ended_during_an_outage_ends_once():
    watched = Watched(with_limits(alarm_high=4))
    assert watched.hear(late(0, 9, arrives=0)) == UP
    assert watched.hear(*(late(seq, 9 if seq < 50 else 1) for seq in range(1, 101))) == DOWN


def test_a_backlog_that_stops_beyond_a_limit_is_an_alarm():
    watched = Watched(with_limits(alarm_high=4))
    assert (watched.hear(late(0, 9, queued=99)), watched.hear(after=31)) == ([], UP)


@pytest.mark.parametrize(("value", "news"), [(9, []), (3.9, []), (3, DOWN)])
def test_a_restart_goes_on_where_the_alarm_stood(value, news):
    plan = with_limits(alarm_high=4, deadband=0.5)
    sender(before := Watched(plan))(9)
    assert sender(Watched(plan, before.alarms))(value) == news


def test_a_restart_in_a_backlog_tells_only_of_excursions_that_are_new():
    plan = with_limits(alarm_high=4)
    before = Watched(plan)
    assert before.hear(late(99, 9, kind=Current), late(100, 1, kind=Current)) == UP + DOWN
    after = Watched(plan, ends=before.alarms[1:])
    after.hear(late(101, 1, arrives=1010, kind=Current))
    after.hear(*(late(seq, 9 if seq in (5, 99) else 1, queued=101 - seq) for seq in range(101)))
    assert [(alarm.past, alarm.time - NOW) for alarm in after.alarms] == [(True, 50), (True, 60)]


def test_a_changed_limit_holds_from_the_next_reading_and_a_removed_one_ends_its_alarm():
    watched = Watched(with_limits(alarm_high=6))
    send = sender(watched)
    assert send(5) == []
    watched.view.follow(with_limits(alarm_high=4), watched.now)
    assert send(5) == UP
    watched.view.follow(with_limits(alarm_low=0), watched.now)
    assert watched.hear() == DOWN

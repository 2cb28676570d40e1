"""Readings' times and gaps, from the real node code and from records made by hand."""

import json

import pytest
from networks import assert_unbroken, deploy, tiny_plan

from iwsn.deployment.roster import FolderRoster
from iwsn.events import Quantity, from_plain, to_plain
from iwsn.protocol.ledger import Ledger
from iwsn.protocol.records import Batch, StatusReport
from iwsn.protocol.station import Station
from iwsn.virtual.simulator.simulator import Simulation


def of_kind(kind, events):
    return [event for event in events if event["event"] == kind]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flashed", "planned", "away"),
    [(1, 60, 26), (60, 1, 3000), (10, 11, 600), (0.37, 10, 80), (1, 60, 400), (10, 10, 600)],
)
def test_a_backlog_is_dated_by_the_boards_period_and_not_the_plans(
    tmp_path, flashed, planned, away
):
    network = Simulation(deploy(tmp_path, tiny_plan(period=flashed)), loss=0.05)
    network.follow(deploy(tmp_path, tiny_plan(period=planned)))
    network.host_present = False
    network.poll(2 + away)  # A board takes most of two seconds to boot.
    network.host_present = True
    readings = of_kind("reading", network.poll(150))
    assert_unbroken(readings)
    assert readings[0]["received"] - readings[0]["time"] > min(away, 250 * flashed) - 2 * flashed
    last = readings[-1]
    assert last["received"] - last["time"] < 1
    for reading in readings:
        true = last["time"] - (last["seq"] - reading["seq"]) * flashed
        age = reading["received"] - true
        share = 0.1 if reading.get("time_estimated") else 0.01
        assert abs(reading["time"] - true) <= max(1, share * age), reading
    assert [r["time"] for r in readings] == sorted(r["time"] for r in readings)
    assert not last.get("time_estimated")


@pytest.mark.parametrize("host_present", [True, False])
def test_what_a_reset_takes_from_the_queue_is_an_estimated_gap(tmp_path, host_present):
    network = Simulation(deploy(tmp_path, tiny_plan(period=1)))
    before = of_kind("reading", network.poll(20))
    network.host_present = host_present
    network.partition(["A1"])
    network.poll(21)
    lost = network.boards["A1"].readings_taken - len(before)
    network.power_on("A1")
    network.partition([])
    network.poll(0 if host_present else 30)
    network.host_present = True
    (gap,) = of_kind("gap", network.poll(30))
    assert (gap["boot"], gap["seq"], gap["cause"]) == (1, len(before), "reset")
    assert gap["estimated"] and abs(gap["lost"] - lost) <= 2 and lost > 19
    assert gap["time"] == pytest.approx(before[-1]["time"] + 1, abs=0.05)
    assert network.view.flags("A1", network.now) == ["lost readings"]


@pytest.mark.slow
@pytest.mark.parametrize("period", [0.5, 10])
def test_a_reset_with_nothing_queued_leaves_no_gap(tmp_path, period):
    network = Simulation(deploy(tmp_path, tiny_plan(period=period)))
    events = network.poll(40)
    for _ in range(5):
        while not of_kind("reading", network.poll(0.1)):
            pass
        network.power_on("A1")
        events += network.poll(40)
    assert {event["boot"] for event in of_kind("reading", events)} == {1, 2, 3, 4, 5, 6}
    assert of_kind("gap", events) == []


class Sensor:
    """Hands a station records, as a decoder would."""

    def __init__(self, folder):
        deployment = deploy(folder, tiny_plan(period=10))
        self.station = Station(FolderRoster(deployment), Ledger())
        self.address = deployment.book.addresses["A1"]

    def common(self, boots):
        return {"address": self.address, "session": bytes([boots]), "boots": boots, "delay_ms": 0}

    def send(self, first, count=1, *, boots=1, now=1e6, **fields):
        readings = tuple((seq,) for seq in range(first, first + count))
        usual = {"readings": readings, "behind": 0, "age": 0, "period": 2}
        record = Batch(head=0, first=first % 2**24, **self.common(boots), **usual | fields)
        self.station.take(record, now)
        return self.station.take_events()


@pytest.fixture
def sensor(tmp_path):
    return Sensor(tmp_path)


def kinds(events):
    return [(event.kind, event.boot, event.seq, getattr(event, "lost", 0)) for event in events]


def test_what_comes_out_of_turn_is_a_glimpse_and_comes_again_as_a_reading(sensor):
    events = sensor.send(0) + sensor.send(100_000, ahead=True) + sensor.send(100_000, ahead=True)
    assert [(event.kind, event.queued) for event in events] == [("reading", 0), ("current", 99_999)]
    assert sensor.send(5, 2, oldest=False) == []
    events = sensor.send(1, 2, oldest=False) + sensor.send(0, 5)
    assert kinds(events) == [("reading", 1, seq, 0) for seq in range(1, 5)]


def test_a_first_batch_makes_no_gap_and_seqs_go_on_past_their_wrap(sensor):
    start = 2**24 - 5
    assert kinds(sensor.send(start) + sensor.send(start + 10) + sensor.send(start)) == [
        ("reading", 1, start, 0),
        ("gap", 1, start + 1, 9),
        ("reading", 1, start + 10, 0),
    ]


def test_an_ended_boot_may_come_after_news_of_a_later_one(sensor):
    events = sensor.send(3, boots=7, ahead=True)
    events += sensor.send(40, 2, boots=5, ended=True, ages=(900, 890), period=None, rough=True)
    events += sensor.send(0, boots=7, whole=True)
    events += sensor.send(0, boots=1, whole=True)  # a replacement board
    assert kinds(events) == [
        ("current", 7, 3, 0),
        ("reading", 5, 40, 0),
        ("reading", 5, 41, 0),
        ("reading", 7, 0, 0),
        ("gap", 7, 1, 3),  # They left with the old board, whatever the new one says.
        ("reading", 8, 0, 0),
    ]
    assert [(e.time, e.time_estimated) for e in events[1:3]] == [(1e6 - 900, 1), (1e6 - 890, 1)]


def test_a_boot_that_was_only_glimpsed_has_its_gap_too(sensor):
    sensor.send(0, now=1000)
    sensor.send(10, boots=2, ahead=True, now=1040)
    events = sensor.send(0, boots=4, now=1062)
    assert kinds(events) == [("gap", 1, 1, 9), ("gap", 2, 0, 21), ("reading", 4, 0, 0)]


def test_a_boot_that_only_ever_sent_a_status_has_its_gap_too(sensor):
    fields = dict.fromkeys(StatusReport.__annotations__, 0) | {
        "links": (),
        "stamp": "0",
        "period": 2,
    }
    sensor.station.take(StatusReport(**fields | {"queued": 12}, **sensor.common(1)), 1000)
    assert kinds(sensor.send(0, boots=2, now=1008)[1:]) == [("gap", 1, 0, 15), ("reading", 2, 0, 0)]


def test_a_time_that_cannot_be_known_says_so(sensor):
    assert sensor.send(0, period=None, behind=50, age=50, now=1000) == []
    (reading,) = sensor.send(0, period=None, behind=50, age=50, now=1100)
    assert to_plain(reading)["time_estimated"] is True


def test_setting_the_hosts_clock_does_not_spoil_the_period(sensor):
    for seq in range(40):
        sensor.send(seq, period=None, now=1000 + 3 * seq + 3600 * (seq > 20))
    (reading,) = sensor.send(40, period=None, behind=100, age=100, now=4600 + 3 * 140)
    assert (reading.time, reading.time_estimated) == (4600 + 3 * 40, False)


@pytest.mark.parametrize(("early_s", "is_marked"), [(0.1, False), (1.5, True)])
def test_a_time_that_is_moved_far_to_keep_the_order_says_so(sensor, early_s, is_marked):
    (first,), (second,) = sensor.send(0, now=1000), sensor.send(1, now=1000 - early_s)
    assert (second.time > first.time, second.time_estimated) == (True, is_marked)


def test_several_values_keep_their_names_and_units_through_json(sensor):
    named = (Quantity("temperature", "°C"), Quantity("humidity", "%"))
    (reading,) = sensor.send(0, readings=((21.5, None),), quantities=named)
    plain = json.loads(json.dumps(to_plain(reading)))
    assert (plain["value"], plain["values"]) == (21.5, {"temperature": 21.5, "humidity": None})
    assert plain["units"] == {"temperature": "°C", "humidity": "%"}
    assert from_plain(plain) == reading

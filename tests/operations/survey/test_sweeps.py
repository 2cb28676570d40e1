"""Surveys of several channels and of hours, in the simulator."""

import threading
from collections import Counter
from dataclasses import replace

import pytest
from networks import assert_unbroken, deploy, tiny_plan

from iwsn.errors import InputError, IwsnError
from iwsn.operations.survey import result, rounds
from iwsn.operations.survey.result import SurveyFile
from iwsn.operations.survey.rounds import run_survey
from iwsn.operations.survey.wording import in_words
from iwsn.operations.update.fleet import update_nodes
from iwsn.placement.channels.choosing import plan_for_the_air
from iwsn.placement.options import PlanOptions
from iwsn.site.readers.tables.links import read_links
from iwsn.virtual.air import Air
from iwsn.virtual.simulator.simulator import Simulation

pytestmark = pytest.mark.slow

NODES = ("G1", "H1", "H2", "A1")
PAIRS = [(a, b) for a in NODES for b in NODES if a != b]


def start(folder, channels, *changes, **settings):
    """A network on perfect air, but for the rows in `changes`."""
    deployment = deploy(folder, tiny_plan(**{"period": 2} | settings))
    rows = {(a, b, channel, 0): 1 for a, b in PAIRS for channel in channels}
    rows |= {change[:4]: change[4] for change in changes}
    lines = [",".join(map(str, (*key, delivery))) for key, delivery in rows.items()]
    (folder / "air.csv").write_text("\n".join(["from,to,channel,time,delivery", *lines]))
    network = Simulation(deployment, air=Air(deployment.plan, folder / "air.csv"))
    network.events = []
    network.view.watchers.append(network.events.append)
    return network


def deliveries(found, link, channel):
    return [s.delivery for s in found.table.samples if (s.link, s.channel) == (link, channel)]


def when(words, action):
    return lambda status, fraction: all(word in status for word in words) and action()


def assert_undisturbed(network, within_s):
    readings = [event for event in network.events if event.kind == "reading" and event.time > 5]
    numbers = [reading.seq for reading in readings]
    assert numbers == list(range(numbers[0], numbers[-1] + 1))
    assert max(reading.received - reading.time for reading in readings) < within_s
    assert [event for event in network.events if event.kind == "alarm"] == []


@pytest.mark.parametrize(("radio", "own", "other"), [("espnow", 1, 11), ("xbee", 15, 26)])
def test_each_channel_is_measured_on_its_own_air_while_readings_flow(tmp_path, radio, own, other):
    weak, gone = ("H1", "H2", other, 0, 0.5), ("A1", "G1", other, 0, 0)
    network = start(tmp_path, (own, other), weak, gone, radio=radio)
    found = run_survey(network, channels=[other])
    assert list(found.by_channel) == [own, other]
    assert deliveries(found, ("H1", "H2"), other) == [pytest.approx(0.5, abs=0.2)]
    assert deliveries(found, ("A1", "G1"), other) == [0]
    perfect = [s for s in found.table.samples if (*s.link, s.channel) not in (weak[:3], gone[:3])]
    assert len(perfect) == 22
    assert min(sample.delivery for sample in perfect) > 0.95
    assert found.passed
    assert f"Channel {other}: 2 bad links in 1 sweep." in in_words(found)
    assert_undisturbed(network, within_s=2)


def test_survey_plan_and_update_leave_a_bad_channel_and_lose_no_reading(tmp_path):
    network = start(tmp_path, (15, 26), *((*pair, 15, 0, 0.6) for pair in PAIRS), radio="xbee")
    mounted, found = network.deployment.plan, run_survey(network, channels=[26])
    site = replace(mounted.site, links=(found.table,), channel_is_auto=True)
    plan = plan_for_the_air(site, PlanOptions(iterations=2000), installed=mounted)
    results = update_nodes(network, network.follow(deploy(tmp_path, plan)))
    assert {each.outcome for each in results} == {"updated"}
    assert {board.radio.frequency for board in network.boards.values()} == {26}
    network.poll(20)
    readings = [event for event in network.events if event.kind == "reading"]
    assert readings[-1].time > network.now - 5
    assert_unbroken(
        [{"event": "reading", "node": r.node, "boot": r.boot, "seq": r.seq} for r in readings]
    )
    assert [event for event in network.events if event.kind == "gap"] == []


def test_a_link_that_falls_silent_gets_zeros_and_the_file_reads_back(tmp_path):
    network = start(tmp_path, (1, 6), ("A1", "G1", 6, 90, 0))
    file = SurveyFile(network.deployment)
    found = run_survey(network, channels=[6], hours=0.05, keep=file.write)
    over_time = deliveries(found, ("A1", "G1"), 6)
    assert (over_time[0], over_time[-2:]) == (1, [0, 0])
    assert found.seconds == pytest.approx(180, abs=20)
    assert read_links(file.write(found)).samples == found.table.samples
    assert not (tmp_path / "surveys").exists()


def test_a_long_table_lets_sweeps_share_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(result, "MOST_ROWS", 30)
    found = run_survey(start(tmp_path, [1]), hours=0.02)
    assert len(found.visits) > 4
    assert max(Counter(sample.link for sample in found.table.samples).values()) <= 3


def test_a_stopped_survey_keeps_its_rounds_and_all_are_back_at_once(tmp_path):
    network, stop = start(tmp_path, (1, 6, 11)), threading.Event()
    progress = when(("channel 11", "measuring"), stop.set)
    found = run_survey(network, channels=[6, 11], hours=6, progress=progress, stop=stop)
    assert found.table.channels == (1, 6)
    assert "ended early" in in_words(found)
    assert {board.radio.frequency for board in network.boards.values()} == {1}
    with pytest.raises(IwsnError, match="before the first round"):
        run_survey(network, stop=stop)


def test_nodes_are_away_only_briefly_and_come_back_without_the_host(tmp_path, monkeypatch):
    def vanish():
        raise KeyboardInterrupt

    monkeypatch.setattr(rounds, "_dismiss", lambda *_: None)
    network = start(tmp_path, (15, 26), radio="xbee")
    radio = network.boards["H1"].radio
    with pytest.raises(KeyboardInterrupt):
        run_survey(
            network, channels=[26], progress=when([], lambda: radio.frequency == 26 and vanish())
        )
    network.host_present, seen = False, ""
    for _ in range(400):
        network.poll(0.1)
        seen += "x" if radio.frequency == 26 else " "
    assert 3 <= max(map(len, seen.split())) <= 8
    assert seen.endswith(" " * 50)


def test_sleepers_sit_a_sweep_out_unharmed_and_are_listed(tmp_path):
    network = start(tmp_path, (1, 6, 11), sleep="light")
    found = run_survey(network, channels=[6, 11])
    assert found.absent == {"A1": "sleeps through a sweep"}
    assert found.unmeasured == {("A1", "H1"), ("A1", "H2")}
    assert_undisturbed(network, within_s=2.5)


def test_a_slow_read_does_not_pass_for_a_bad_channel(tmp_path):
    network = start(tmp_path, (1, 6), period=3)
    network.boards["A1"].read_ms = 900
    found = run_survey(network, channels=[6])
    assert not found.missed
    assert min(sample.delivery for sample in found.table.samples) > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [({"channels": [15]}, "ESP-NOW cannot use channel 15"), ({"hours": 1e6}, "up to 168")],
)
def test_bad_requests_are_refused_before_anything_is_sent(tmp_path, options, message):
    network = start(tmp_path, [1])
    with pytest.raises(InputError, match=message):
        run_survey(network, **options)
    assert network.elapsed == 0

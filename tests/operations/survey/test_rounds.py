"""Surveys in the simulator, against the air that it really has."""

from statistics import fmean

import pytest
from networks import HEADS, SENSORS, assert_unbroken, deploy, plan_of

from iwsn.errors import InputError, IwsnError
from iwsn.operations.survey import rounds
from iwsn.operations.survey.rounds import run_survey
from iwsn.site.model import Rules
from iwsn.site.readers.tables.links import read_links
from iwsn.virtual.air import Reception
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import messages, wire
from iwsn_node import survey as service


@pytest.fixture
def start(tmp_path):
    def simulation(seed=0, **settings):
        plan = plan_of(**{"period": 2} | settings)
        return Simulation(deploy(tmp_path, plan), seed=seed)

    return simulation


def set_link(network, sender, receiver, delivery, rssi=-70):
    network.air.hearers[sender][receiver] = Reception(delivery, rssi)


def once(status, action):
    """A `progress` that acts when it is first told this."""
    done = []
    return lambda text, fraction: status in text and not done and done.append(action())


def errors(network, found):
    """For each direction that the air has: what was measured, less the truth."""
    measured = {(row.sender, row.receiver): row.delivery for row in found.table.rows}
    return [
        measured[sender, receiver] - truth.delivery
        for sender, heard in network.air.hearers.items()
        for receiver, truth in heard.items()
        if found.absent.keys().isdisjoint((sender, receiver))
    ]


def in_survey(network):
    nodes = {name: board.node for name, board in network.boards.items()}
    return [name for name, node in nodes.items() if node and messages.SURVEY in node.services]


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_each_direction_is_measured_while_the_readings_flow(start, radio):
    network = start(radio=radio)
    set_link(network, "H2", "H3", 0.7, -77)
    set_link(network, "C1", "G1", 1.0, -88)
    events = []
    network.view.watchers.append(events.append)
    found = run_survey(network)
    rows = {(row.sender, row.receiver): row for row in found.table.rows}
    assert rows["H2", "H3"].delivery == pytest.approx(0.7, abs=0.15)
    assert (rows["H2", "H3"].rssi, rows["H3", "H2"].delivery) == (-77, 1)
    assert rows["C1", "G1"].delivery > 0.95
    assert rows["G1", "C1"].delivery == 0
    assert ("A1", "C1") not in rows
    [bad] = found.bad_links
    assert (bad.node, bad.choice, bad.working, bad.sensors) == ("H3", "H2", False, ("C1", "Δp-7"))
    assert not found.passed
    readings = [event for event in events if event.kind == "reading" and event.time > 5]
    assert max(event.received - event.time for event in readings) < 2
    assert_unbroken(
        [{"event": "reading", "node": r.node, "boot": 0, "seq": r.seq} for r in readings]
    )
    assert not any(event.rerouted for event in readings)
    assert not in_survey(network)


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_a_busy_channel_does_not_pass_for_bad_links(start, radio):
    sensors = SENSORS | {f"S{n}": (118 + n, 3, *("H3", "H4")[:: n % 2 * 2 - 1]) for n in range(8)}
    network = start(sensors=sensors, period=0.3, radio=radio)
    found = run_survey(network)
    assert network.channel.collisions > 100
    assert found.passed
    assert fmean(errors(network, found)) > -0.005


def test_a_node_behind_bad_links_is_reached_by_rescue_and_its_links_are_found_bad(start):
    network = start()
    for head in ("H3", "H4"):
        network.cut("C1", head)
    for ends in (("C1", "H1"), ("H1", "C1")):
        set_link(network, *ends, 1.0)
    found = run_survey(network)
    assert not found.absent
    assert [str(link) for link in found.bad_links] == [
        "C1 to H3 is not heard both ways",
        "C1 to H4 is not heard both ways",
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "action", "why"),
    [
        ("Waiting", "power_off", "not heard"),
        ("measuring", "power_off", "stopped answering"),
        ("collecting", "power_on", "restarted"),
    ],
)
def test_a_node_that_cannot_take_part_is_listed_and_has_no_rows(start, status, action, why):
    network = start()
    found = run_survey(network, progress=once(status, lambda: getattr(network, action)("H3")))
    assert found.absent == {"H3": why}
    assert set(found.table.names) == set(network.boards) - {"H3"}
    assert (found.bad_links, len(found.unmeasured), found.passed) == ([], 5, False)


def test_with_nobody_to_measure_it_fails(start):
    network = start()
    network.partition({"G1"})
    with pytest.raises(IwsnError, match="fewer than two nodes took part"):
        run_survey(network)


def test_too_many_nodes_are_refused_at_once(start, monkeypatch):
    monkeypatch.setattr(rounds, "MAX_NODES", 10)
    with pytest.raises(InputError, match="11 nodes, and a survey takes 10"):
        run_survey(start())


@pytest.mark.slow
@pytest.mark.parametrize("sleep", ["light", "deep"])
def test_sleepers_stay_up_for_it_and_then_sleep_again(start, sleep):
    network = start(sleep=sleep, period=300)
    network.poll(700)
    found = run_survey(network)
    assert found.passed
    assert min(errors(network, found)) > -0.05
    network.poll(10)
    before = network.boards["C1"].awake.ms
    network.poll(300)
    assert network.boards["C1"].awake.ms - before < 3000
    assert not any(state.lost for state in network.view.nodes.values())


def test_a_sensor_that_sleeps_too_long_is_not_waited_for(start):
    found = run_survey(start(sleep="deep", period=7200))
    assert set(found.absent) == set(SENSORS)
    assert found.absent["C1"] == "sleeps for longer than 3600 s"


@pytest.mark.slow
def test_ctrl_c_ends_it_on_the_nodes_and_so_does_a_host_that_vanishes(start, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    network = start(sleep="light")
    with pytest.raises(KeyboardInterrupt):
        run_survey(network, progress=once("measuring", interrupt))
    assert not in_survey(network)
    monkeypatch.setattr(rounds, "_dismiss", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        run_survey(network, progress=once("measuring", interrupt))
    assert len(in_survey(network)) == 11
    network.poll(service.LEASE_MS / 1000 + 5)
    assert not in_survey(network)
    assert not any(board.node.holding_traffic for board in network.boards.values())


def crowd(count):
    return {f"S{n}": (40 + n % 5, n // 5, *("H1", "H2")[:: n % 2 * 2 - 1]) for n in range(count)}


@pytest.mark.slow
def test_a_slow_read_does_not_pass_for_deafness(start):
    network = start(sensors=crowd(12), period=5, rules=Rules(max_load=12))
    network.boards["S0"].read_ms = 1500
    network.boards["S1"].read_ms = 4500
    found = run_survey(network)
    assert network.boards["S0"].radio.dropped > 50
    assert found.absent == {"S1": "too busy in read()"}
    assert min(errors(network, found)) > -0.1


@pytest.mark.slow
def test_more_neighbours_than_slots_take_rounds_and_a_grown_heap_a_restart(start, monkeypatch):
    monkeypatch.setattr(service, "MOST_SLOTS", 11)
    network = start(sensors=crowd(20), period=10, rules=Rules(max_load=20))
    hardware, tables = network.boards["H1"].hardware, set()

    def watch(status, fraction):
        if "measuring" in status:
            tables.add(len(network.boards["H2"].node.services[messages.SURVEY]._round._heard))
            hardware.collect = lambda: 40_000

    found = run_survey(network, progress=watch)
    assert (found.bad_links, found.unmeasured) == ([], set())
    assert len(errors(network, found)) > 500
    assert min(errors(network, found)) > -0.1
    assert max(tables) == 11
    assert {name: b.boots for name, b in network.boards.items() if b.boots > 1} == {"H1": 2}


def test_a_recorded_frame_does_not_count_twice(start):
    network = start()
    set_link(network, "A1", "H2", 0.5)

    def echo(sender, receiver, frame):
        if (sender, receiver) == ("A1", "H2") and frame[2] == wire.BEACON | wire.COUNT:
            network.after(0.1, network.boards["H2"].radio.inject, frame)

    network.channel.taps.append(echo)
    assert run_survey(network).counts["A1", "H2"].received < 42


@pytest.mark.slow
def test_the_file_reads_back_whatever_the_names_and_the_last_one_is_kept(start):
    names = ("=A+1", "-7", 'a,"b"', "007", "#4", "from", "Δp-7")
    network = start(sensors=dict(zip(names, crowd(7).values(), strict=True)), heads=HEADS)
    deployment = network.deployment
    last = "from,to,delivery,simulated\nH1,H2,1,yes\n"
    (deployment.path / "links.csv").write_text(last)
    found = run_survey(network)
    assert read_links(found.save(deployment)).rows == found.table.rows
    assert "\n=" not in (deployment.path / "links.csv").read_text(encoding="utf-8")
    assert [kept.read_text() for kept in deployment.path.glob("surveys/*")] == [last]

"""What the nodes do under faults, in the simulator. There a reading's value equals its seq."""

from collections import Counter
from itertools import pairwise

import pytest
from networks import HEADS, SENSORS, assert_unbroken, deploy, plan_of, sequences

from iwsn.events import to_plain
from iwsn.operations.drill import run_drills
from iwsn.site.model import Rules
from iwsn.text import counted
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import messages, timing, wire


@pytest.fixture
def start(tmp_path):
    def simulation(plan=None, **settings):
        network = Simulation(deploy(tmp_path, plan), **settings)
        return network, network.poll(10)

    return simulation


def using(network, node):
    link = network.boards[node].node.uplinks.route.link
    return link and link.name


def assert_complete(network, events):
    """Every reading taken so far comes, in order and once, if the network is given time."""
    taken = {
        name: board.readings_taken for name, board in network.boards.items() if board.readings_taken
    }
    events = events + network.poll(60)
    assert_unbroken(events)
    assert all(event["value"] == event["seq"] for event in events if event["event"] == "reading")
    last_boot = {node: numbers for (node, _), numbers in sequences(events).items()}
    for node, count in taken.items():
        assert last_boot[node][0] == 0
        assert last_boot[node][-1] >= count - 1


def test_ticks_wrap_at_30_bits():
    assert timing.after(2**30 - 1, 5) == 4
    assert (timing.since(4, 2**30 - 1), timing.since(2**30 - 1, 4)) == (5, -5)


@pytest.mark.slow
def test_a_sensor_fails_over_and_returns_only_when_the_head_is_steady(start):
    network, events = start()
    network.power_off("H1")
    events += network.poll(2)
    assert [using(network, node) for node in ("A1", "A2", "H3", "C1")] == ["H2", "H2", "H2", "H3"]
    for _ in range(10):
        network.power_on("H1")
        events += network.poll(1.2)
        assert using(network, "A1") == "H2"
        network.power_off("H1")
        events += network.poll(1.5)
    network.power_on("H1")
    events += network.poll(6)
    assert network.view.drift(network.now) == {}
    assert network.view.nodes["H2"].status.load == 1
    assert_complete(network, events)


@pytest.mark.slow
def test_a_reading_that_dies_inside_a_head_is_sent_again(start):
    network, events = start()
    network.partition({"G1"})
    head = network.boards["H1"].node
    while not any(messages.node_of(m) != head.address for m, _ in head.uplinks.queue):
        events += network.poll(0.005)
    network.power_off("H1")
    network.partition(())
    assert_complete(network, events)


def test_failover_ms_is_the_time_from_the_first_unanswered_send(start):
    network, _ = start(plan_of(period=2))
    sensor = network.boards["C1"]
    while sensor.readings_taken < 8:
        network.poll(0.001)
    network.power_off("H3")  # The frame has left the sensor's queue, and has yet to arrive.
    sent = network.now
    reading = next(e for e in network.poll(1.9) if e["event"] == "reading" and e["node"] == "C1")
    assert (reading["head"], reading["rerouted"]) == ("H4", True)
    # The host has it later, by the gateway's own work and a line on the serial port.
    assert 5 <= 1000 * (reading["received"] - sent) - reading["delay_ms"] <= 25
    assert reading["delay_ms"] >= 150  # test_speed.py has the upper bound.


@pytest.mark.slow
def test_a_guest_never_displaces_a_planned_sensor_nor_exceeds_the_limit(start):
    sensors = {f"A{n}": (40 + n, 10, "H1", "H2") for n in range(3)} | {
        f"B{n}": (40 + n, -10, "H2", "H1") for n in range(2)
    }
    network, events = start(plan_of(sensors=sensors, rules=Rules(max_load=3), rescue=False))
    network.power_off("B1")
    network.power_off("H1")
    events += network.poll(15)
    assert Counter(using(network, f"A{n}") for n in range(3)) == {"H2": 2, None: 1}
    network.power_on("B1")
    events += network.poll(10)
    assert [using(network, node) for node in ("B0", "B1")] == ["H2", "H2"]
    assert Counter(using(network, f"A{n}") for n in range(3)) == {"H2": 1, None: 2}
    assert max(event.get("peak_load", 0) for event in events) == 3
    network.power_on("H1")
    assert_complete(network, events)


@pytest.mark.slow
def test_a_head_that_is_cut_off_turns_its_children_away(start):
    network, events = start()
    for head in ("H1", "H2"):
        network.cut("H3", head)
    events += network.poll(3)
    assert [using(network, node) for node in ("H3", "C1", "Δp-7")] == [None, "H4", "H4"]
    assert_complete(network, events)


def test_a_loop_of_heads_counts_itself_out(start):
    ring = {"H1": (40, 20, "G1", "H2"), "H2": (40, -20, "G1", "H3"), "H3": (70, 0, "G1", "H1")}
    network, events = start(plan_of(ring, {"A1": SENSORS["A1"]}))
    network.power_off("G1")
    events += network.poll(20)
    assert [using(network, node) for node in (*ring, "A1")] == [None] * 4
    network.power_on("G1")
    assert_complete(network, events)


def test_a_dead_backup_is_known_before_it_is_needed(start):
    network, _ = start()
    network.power_off("H4")
    network.poll(6)
    assert network.view.flags("C1", network.now) == ["no live backup"]


@pytest.mark.slow
@pytest.mark.parametrize("away", ["gateway", "host"])
def test_minutes_without_a_gateway_or_a_host_lose_nothing(start, away):
    network, events = start(plan_of(period=1))
    network.host_present = away != "host"
    if away == "gateway":
        network.power_off("G1")
    events += network.poll(200)
    network.host_present = True
    if away == "gateway":
        network.power_on("G1")
    backlog = network.poll(30)
    assert_complete(network, events + backlog)
    times = [e["time"] for e in events + backlog if e["event"] == "reading" and e["node"] == "C1"]
    assert [b - a for a, b in pairwise(times)] == pytest.approx([1] * (len(times) - 1), abs=0.15)


@pytest.mark.slow
def test_a_second_gateway_takes_over(start):
    plan = plan_of(HEADS | {"H1": (40, 20, "G2", "H2")}, gateways={"G1": (0, 0), "G2": (0, 10)})
    network, events = start(plan)
    network.power_off("G2")
    assert_complete(network, events)


def test_overflow_is_counted_and_shown(start):
    network, events = start(plan_of(period=1, queue=8))
    network.boards["A1"].files.blocks = 0  # A flash with no room left.
    network.host_present = False
    events += network.poll(40)
    network.host_present = True
    events += network.poll(20)
    numbers = sequences(events)["A1", 1]
    missing = numbers[-1] + 1 - len(numbers)
    assert [e["lost"] for e in events if e["event"] == "gap" and e["node"] == "A1"] == [missing]
    # A reading that is pushed out while its confirmation is on the way has arrived all the same.
    assert network.view.nodes["A1"].status.overflow in (missing, missing + 1)
    assert missing > 20
    assert network.view.flags("A1", network.now) == ["lost readings"]


@pytest.mark.slow
def test_a_replacement_board_is_a_new_boot_although_its_count_starts_again(start):
    network, events = start()
    for replacement in (False, True, True):
        network.power_on("A1", replacement=replacement)
        events += network.poll(10)
    assert [
        (boot, numbers[0]) for (node, boot), numbers in sequences(events).items() if node == "A1"
    ] == [(n, 0) for n in (1, 2, 3, 4)]
    assert_complete(network, events)


@pytest.mark.slow
def test_sequence_numbers_and_frame_counters_wrap(tmp_path, monkeypatch):
    monkeypatch.setattr(wire, "MAX_COUNTER", 50)
    network = Simulation(deploy(tmp_path))
    network.boards["C1"].node.readings.ram.seq = messages.U24_MASK - 20
    events = network.poll(120)
    assert_unbroken(events)
    assert sequences(events)["C1", 1][-1] > messages.U24_MASK + 200
    assert not any(event.get("rerouted") for event in events)


def test_a_read_that_raises_is_reported_and_the_node_goes_on(start):
    network, events = start()
    board = network.boards["A1"]
    values = iter([21.3, OSError(5), SystemExit(), "text", 2**31 - 1, True])

    def read():
        value = next(values, 0)
        if isinstance(value, BaseException):
            raise value
        return value

    board.read = read
    later = network.poll(4)
    shown = [e["value"] for e in later if e["event"] == "reading" and e["node"] == "A1"]
    assert shown[shown.index(21.3) :][:7] == [21.3, None, None, None, 2**31 - 1, 1, 0]
    assert_unbroken(events + later)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [0.1, 0.3])
def test_loss_delay_and_reboots_of_every_role_through_a_wrap_of_the_clocks(start, loss):
    network, events = start(plan_of(period=2), loss=loss, delay_ms=3, seed=1)
    for node in [*HEADS, "G1"] * 4:
        network.power_off(node)
        events += network.poll(15)
        network.power_on(node)
        events += network.poll(15)
    assert all(network.boards[sensor].hardware.now() < 2**29 for sensor in SENSORS)
    assert max(event.get("peak_load", 0) for event in events) <= 7
    assert_complete(network, events)


@pytest.mark.slow
def test_a_power_cut_does_not_end_in_a_storm(start):
    sensors = {
        f"S{n}": (30 + n % 20, 5 * (-1) ** n, *("H1", "H2")[:: (-1) ** n]) for n in range(120)
    }
    network, _ = start(plan_of(sensors=sensors, rules=Rules(max_load=125), period=10))
    network.poll(120)
    before = network.frames_sent
    network.poll(60)
    usual = (network.frames_sent - before) / 60
    for name in network.boards:
        network.power_on(name)
    rates = []
    for _ in range(40):
        before = network.frames_sent
        network.poll(1)
        rates.append(network.frames_sent - before)
    assert max(rates) < 5 * usual
    # A reading that was under way at the cut is gone, and is flagged.
    assert all(flags == ["lost readings"] for flags in network.view.drift(network.now).values())


@pytest.mark.slow
def test_a_seed_repeats(tmp_path):
    deployment = deploy(tmp_path)
    first, again, other = (
        Simulation(deployment, seed=seed, loss=0.2).poll(20) for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.slow
@pytest.mark.parametrize(("radio", "period"), [("espnow", 1), ("xbee", 2), ("espnow", 600)])
def test_the_drill_passes_a_sound_plan_with_the_planned_moves(start, radio, period):
    network, _ = start(plan_of(radio=radio, period=period))
    for verdict in run_drills(network, list(HEADS)):
        assert verdict.reasons == []
        assert verdict.moved == {
            node: row[3] for node, row in (HEADS | SENSORS).items() if row[2] == verdict.head
        }
        assert (verdict.lost, verdict.peak_load) == (0, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "reason"),
    [
        (
            plan_of(sensors=SENSORS | {"A1": (40, 10, "H1", "H4")}),
            "A1 reached no gateway without H1",
        ),
        (
            plan_of(HEADS | {"H3": (120, 20, "H1", "H4"), "H4": (120, -20, "H1", "H3")}),
            "C1, Δp-7, D1 reached no gateway",
        ),
        (plan_of(rules=Rules(max_load=2)), "reached no gateway without H1"),
        (plan_of(sensors=SENSORS | {"A1": (400, 10, "H1", "H2")}), "not drilled: A1"),
    ],
    ids=[
        "backup out of range",
        "backups in a loop",
        "backup full",
        "sensor missing",
    ],
)
def test_the_drill_fails_a_broken_network(start, plan, reason):
    (verdict,) = run_drills(start(plan)[0], ["H1"])
    assert not verdict.passed
    assert reason in "; ".join(verdict.reasons)


def test_the_drill_fails_when_readings_are_lost(start):
    """A1 has no backup, no rescue, no flash, and room for a second of the outage's five."""
    sensors = SENSORS | {"A1": (40, 10, "H1", "H4")}
    network, before = start(plan_of(sensors=sensors, queue=2, rescue=False))
    network.boards["A1"].files.blocks = 0
    network.view.watchers.append((events := []).append)
    verdict = next(run_drills(network, ["H1"]))
    seqs = sequences([*before, *map(to_plain, events)])["A1", 1]
    missing = seqs[-1] + 1 - seqs[0] - len(seqs)
    assert missing and f"{counted(missing, 'reading')} lost" in verdict.reasons


@pytest.mark.slow
def test_the_drill_fails_a_head_that_takes_too_many(start):
    network, _ = start(plan_of(rules=Rules(max_load=2)))
    network.boards["H2"].node.max_load = 9
    assert next(run_drills(network, ["H1"])).reasons == [
        "a head carried 3 sensors, over the limit of 2"
    ]


def test_the_drill_fails_a_head_that_does_not_stop_or_does_not_return(start, monkeypatch):
    network, _ = start()
    monkeypatch.setattr(
        type(network.boards["H3"].node), "silent", property(lambda _: False, lambda *_: None)
    )
    assert "H3 was still heard during the outage" in next(run_drills(network, ["H3"])).reasons
    monkeypatch.undo()
    network.after(3, network.power_off, "H4")
    assert next(run_drills(network, ["H4"])).reasons == ["H4, D1 did not return"]

"""What the flash's slow reads cost: counted on real littlefs, and charged in the simulator."""

import base64
import json

import pytest
from networks import assert_unbroken, deploy, plan_of, sequences, tiny_plan
from released import SECOND
from rigs import eventually, repl_on

from iwsn.boards.flash import flash_boards
from iwsn.boards.state import identify
from iwsn.errors import InputError
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.update.fleet import update_nodes
from iwsn.virtual.lab.lab import Lab
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node.backlog import RESERVE_BYTES
from iwsn_node.clock import Dating
from iwsn_node.readings import LOG_FOLDER, Readings, pack_record

pytestmark = pytest.mark.slow

MOST_FOR_A_WAKE, MOST_FOR_A_BOOT = 4000, 8000
# A child gives up after four tries of 30 ms, and after twenty, in 1.7 s, if it has been warned.
# These many reads take 60 ms and 1.1 s, which leaves the rest for erasing and for the program.
MOST_UNANNOUNCED, MOST_ANNOUNCED = 450, 8000

# The readings of boot 1 as 1578bf1 stored them. Each one's value is its seq.
WRITE_BACKLOG = """
import base64, json, sys
from types import SimpleNamespace as Stub
from iwsn.simulation.flash import SimulatedFiles
from iwsn_node.clock import Dating
from iwsn_node.readings import Readings, pack_record
files = SimulatedFiles(Stub(ms=0), {})
readings = Readings(Stub(hardware=Stub(files=files), boots=1, closed=1, config={"queue": 256}),
                    Dating(), 4096)
for seq in range(int(sys.argv[1])):
    readings.add(pack_record(100 * seq, [seq])[0])
readings.save()
print(json.dumps({p: base64.b64encode(c).decode() for p, c in files.contents.items()}))
"""
PER_FILE = 886


@pytest.fixture(scope="module")
def released_backlog():
    files = json.loads(SECOND.python("-c", WRITE_BACKLOG, 3 * PER_FILE + 5))
    return {path: base64.b64decode(text) for path, text in files.items()}


def numbered(first_file, number):
    """Another full file of that release, which differs in the seq that it starts from."""
    return first_file[:4] + (number * PER_FILE).to_bytes(3) + first_file[7:]


def simulation_with(folder, backlog, **settings):
    network = Simulation(deploy(folder, tiny_plan(period=1)), **settings)
    files = network.boards["A1"].files
    files.make_folder(LOG_FOLDER)
    files.contents.update(backlog)
    reads = files.reads
    network.power_on("A1")
    return network, files.reads - reads


def test_a_wake_a_boot_and_an_update_keep_within_their_reads(tmp_path):
    deployment = deploy(tmp_path, tiny_plan(period=1, sleep="deep"))
    simulated = Simulation(deployment)
    boots = {name: board.files.reads for name, board in simulated.boards.items()}
    simulated.poll(20)
    sleeper = simulated.boards["A1"]
    wake = (sleeper.files.reads - boots["A1"]) / sleeper.wakes
    with Lab(deployment) as lab:
        assert not any(result.error for result in flash_boards(deployment, lab.ports))
        gauges = {name: board.gauge for name, board in lab.boards.items()}
        lab.power_on("A1")
        for name, gauge in gauges.items():
            reads = eventually(lambda gauge=gauge: gauge.reads_to_ready)
            assert reads <= MOST_FOR_A_BOOT
            assert 0.5 < boots[name] / reads < 3
        with Monitor(deployment, [lab.ports["G1"]]) as monitor:
            assert wait_until(monitor, lambda: gauges["A1"].reads_by_wake, 60)
            assert max(gauges["A1"].reads_by_wake) <= MOST_FOR_A_WAKE
            assert 0.6 < wake / gauges["A1"].reads_by_wake[0] < 2
            gauges["G1"].longest_unannounced_turn = 0
            changed = deploy(tmp_path, tiny_plan(period=2, sleep="deep"))
            assert update_nodes(monitor, changed, ["G1"])[0].outcome == "updated"
    assert gauges["G1"].longest_unannounced_turn <= MOST_UNANNOUNCED
    assert MOST_UNANNOUNCED < gauges["G1"].longest_turn <= MOST_ANNOUNCED


def test_no_child_fails_over_while_its_head_takes_an_update(tmp_path):
    network = Simulation(deploy(tmp_path, plan_of(period=0.2)))
    network.poll(10)
    head, failovers = network.boards["H1"], []
    network.view.watchers.append(
        lambda event: (
            failovers.append(event)
            if getattr(event, "rerouted", None) and head.boots == 1 and not head.node.restart_due
            else None
        )
    )
    changed = deploy(tmp_path, plan_of(period=0.25))
    assert update_nodes(network, changed, ["H1"])[0].outcome == "updated"
    assert failovers == []


def test_a_full_8_mb_board_of_1578bf1_boots_in_time_and_counts_it_all(tmp_path, released_backlog):
    deployment, files = deploy(tmp_path, tiny_plan(period=1)), 715
    first = released_backlog[LOG_FOLDER + "/00000000"]
    with Lab(deployment, flash_mb=8) as lab:
        port, gauge = lab.ports["A1"], lab.boards["A1"].gauge
        assert not flash_boards(deployment, {"A1": port})[0].error
        with repl_on(port) as repl:
            repl.exec(
                f"import os\nos.mkdir({LOG_FOLDER!r})\nfor n in range({files}):\n"
                f" with open('{LOG_FOLDER}/%08d' % n, 'wb') as file:\n"
                f"  file.write({first[:4]} + (n * {PER_FILE}).to_bytes(3, 'big') + {first[7:24]})\n"
                f"  file.write(bytes({len(first) - 24}))"
            )
        gauge.longest_turn = 0
        lab.power_on("A1")
        assert eventually(lambda: gauge.reads_to_ready) <= MOST_FOR_A_BOOT
        eventually(lambda: (identify(port, ask=True) or {"queue": 0})["queue"] >= files * PER_FILE)
        assert gauge.longest_turn < 2000


def test_a_backlog_of_1578bf1_arrives_whole(tmp_path, released_backlog):
    network, _ = simulation_with(tmp_path, released_backlog)
    events = network.poll(60)
    old = [e["value"] for e in events if e["event"] == "reading" and e["boot"] == 1]
    assert old == [*range(3 * PER_FILE + 5)]
    assert_unbroken(events)


def test_a_sensor_reads_and_is_heard_while_it_counts_a_full_16_mb(tmp_path, released_backlog):
    first = released_backlog[LOG_FOLDER + "/00000000"]
    backlog = {f"{LOG_FOLDER}/{n:08d}": numbered(first, n) for n in range(1700)}
    network, reads = simulation_with(tmp_path, backlog, flash_mb=16)
    board = network.boards["A1"]
    assert reads <= MOST_FOR_A_BOOT
    events = network.poll(15)
    assert board.node.readings.is_counting()
    assert len([event for event in events if event["event"] == "current"]) >= 5
    board.node.save_readings()  # That cannot wait for the count.
    while board.node.readings.is_counting():
        events += network.poll(1)
    events += network.poll(2)
    stored = len(sequences(events)["A1", 1])
    assert 0 <= len(board.node.readings) + stored - 1700 * PER_FILE - board.node.taken < 60
    assert (board.boots, board.node.readings.overflow) == (2, 0)
    assert_unbroken(events)


def test_a_full_16_mb_takes_few_files_and_leaves_room_for_an_update(tmp_path):
    board = Simulation(deploy(tmp_path, tiny_plan()), flash_mb=16).boards["A1"]
    board.node.board.config["values_id"] = 7 << 12
    readings, record = Readings(board.node.board, Dating(), 4096), pack_record(0, [1.5] * 8)
    while not readings.overflow:
        readings.ram.data, readings.ram.count = bytearray(record * 1000), 1000
        assert readings.save()
    assert readings.backlog.end - readings.backlog.first < 320
    assert len(readings) * len(record) > 13_000_000
    assert board.files.free() > RESERVE_BYTES - 3 * 4096


def test_no_virtual_board_has_another_size_of_flash(tmp_path):
    for virtual in (Lab, Simulation):
        with pytest.raises(InputError, match="Give 4, 8 or 16"):
            virtual(deploy(tmp_path, tiny_plan()), flash_mb=5)

"""Monitor, health and drill as commands, on flashed lab boards."""

import contextlib
import json
import os
import signal
import sqlite3

import pytest
from networks import HEADS, SENSORS, assert_unbroken, deploy, plan_of, sequences, tiny_plan
from rigs import Running, eventually, flash_one, flashed_lab, mpremote

from iwsn.errors import IwsnError
from iwsn.events import to_plain
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import health, wait_until
from iwsn.operations.drill import run_drills
from iwsn.outputs.logs import read_log
from iwsn.virtual.simulator.simulator import Simulation

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    return deploy(tmp_path_factory.mktemp("d"))


@pytest.fixture(scope="module")
def shared_lab(deployment):
    with flashed_lab(deployment) as lab:
        yield lab


@pytest.fixture
def lab(deployment, shared_lab):
    """The lab, with every node where the plan has it."""
    with Monitor(deployment, [shared_lab.ports["G1"]]) as monitor:
        assert wait_until(monitor, lambda: not health(monitor), 60)
    return shared_lab


def monitor_on(deployment, port, *flags):
    return Running("monitor", deployment.path, "--port", port, "--json", *flags)


def test_the_table_shows_the_plan_and_attaching_resets_nothing(iwsn, deployment, lab):
    pids = [board.processor.pid for board in lab.boards.values()]
    rows = [
        line.split()
        for line in iwsn(
            "monitor", deployment.path, "--port", lab.ports["G1"], "--duration", 4
        ).stdout.splitlines()
    ]
    assert ["H3", "H1", "H1", "2/7"] in [row[:4] for row in rows]
    assert " ".join(rows[-1]).startswith("6 of 6 sensors on their planned heads")
    own = iwsn("monitor", deployment.path, "--port", lab.ports["Δp-7"], "--duration", 1).stdout
    assert own.splitlines()[1].split() == ["Δp-7", "sensor", "H3", "H4", "H3", "H3,", "H4"]
    assert pids == [board.processor.pid for board in lab.boards.values()]


def test_the_lab_and_the_simulator_agree_on_who_moves_where(iwsn, deployment, lab, tmp_path):
    done = iwsn(
        "drill",
        deployment.path,
        "--port",
        lab.ports["G1"],
        "--all",
        "--json",
        "--report",
        tmp_path / "r.html",
    )
    verdicts = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(v["event"], v["head"], v["passed"], v["lost"]) for v in verdicts] == [
        ("drill", h, True, 0) for h in HEADS
    ]
    simulated = run_drills(Simulation(deployment), list(HEADS))
    assert [(v["moved"], v["peak_load"]) for v in verdicts] == [
        (v.moved, v.peak_load) for v in simulated
    ]
    report = (tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (
        "PASSED: 4 heads drilled",
        "virtual boards in the lab",
        "Δp-7 → H4",
        lab.boards["H2"].mac.hex(":"),
    ):
        assert text in report
    untested = iwsn("drill", deployment.path, "--port", lab.ports["G1"], "--untested")
    assert (untested.stdout, untested.stderr[:31]) == ("", "All 4 heads have passed a drill")
    assert iwsn("status", deployment.path).stdout.count("in the lab") == len(HEADS)
    traffic = read_log(max((deployment.path / "drills").glob("*.jsonl")), pytest.fail)
    assert_unbroken(map(to_plain, traffic))
    with contextlib.closing(sqlite3.connect(deployment.path / "readings.db")) as store:
        kept = store.execute("SELECT head, passed, lab FROM drills ORDER BY time").fetchall()
    assert kept == [(head, 1, 1) for head in HEADS]


@pytest.mark.parametrize("how", ["kill", "mpremote"])
def test_stopping_a_head_from_outside_leaves_no_gap(iwsn, deployment, lab, how):
    with (
        monitor_on(deployment, lab.ports["G1"]) as monitor,
        monitor_on(deployment, lab.ports["A1"]) as own,
    ):
        monitor.wait_for_event(event="reading", node="A1", head="H1")
        if how == "kill":
            os.kill(lab.boards["H1"].processor.pid, signal.SIGKILL)
        else:
            mpremote(lab.ports["H1"], "exec", "pass")
        monitor.wait_for_event(event="drift", node="A1", flags=["on backup", "no live backup"])
        own.wait_for_event(event="assignment", node="A1", head="H2")
        assert (
            "A2: on backup"
            in iwsn(
                "health", deployment.path, "--port", lab.ports["G1"], "--timeout", 1, status=1
            ).stdout
        )
        seen = len(monitor.events)
        lab.power_on("H1")
        monitor.wait_for_event(seen, event="reading", node="A1", head="H1")
    assert_unbroken(monitor.events)


def test_a_drill_runs_through_the_monitor(deployment, lab):
    with monitor_on(deployment, lab.ports["G1"]) as monitor:
        for sensor in SENSORS:
            monitor.wait_for_event(event="reading", node=sensor)
        with Running(
            "drill", deployment.path, "--port", lab.ports["G1"], "--head", "H3", "--manual"
        ) as drill:
            drill.wait_for_message("cut the power to H3")
            lab.power_off("H3")
            drill.wait_for_message("restore the power to H3")
            lab.power_on("H3")
            assert drill.wait() == 0
        assert "C1 -> H4, Δp-7 -> H4" in "".join(drill.lines)
        with Running("drill", deployment.path, "--port", lab.ports["G1"], "--head", "H4") as drill:
            assert drill.wait() == 0
    assert_unbroken(monitor.events)


def test_nothing_vanishes_or_repeats_across_cables_resets_and_monitors(
    iwsn, deployment, lab, tmp_path
):
    gateway = lab.boards["G1"]
    port = tmp_path / "ttyUSB0"
    events = []
    port.symlink_to(gateway.port.path)
    with monitor_on(deployment, port) as monitor:
        monitor.wait_for_event(event="reading")
        lab.call(lambda: gateway.port.write(b'\xff\x00iwsn1 up AAAA *00000000\r\niwsn1 state {"id'))
        port.unlink()
        lab.call(gateway.replug)
        monitor.wait_for_event(event="port", connected=False)
        lab.power_on("G1")
        seen = len(monitor.events)
        port.symlink_to(gateway.port.path)
        for sensor in SENSORS:
            monitor.wait_for_event(seen, event="reading", node=sensor)
    events += monitor.events
    assert "Healthy" in iwsn("health", deployment.path, "--port", port).stdout

    def full_disk(batch):
        if any(event["event"] == "reading" for event in batch):
            raise IwsnError("full")

    with (
        pytest.raises(IwsnError, match="full"),
        Monitor(deployment, [str(port)], [full_disk]) as failing,
    ):
        wait_until(failing, lambda: False, 60)
    with monitor_on(deployment, port) as monitor:
        eventually(lambda: len(sequences(monitor.events)) == len(SENSORS))
    assert_unbroken(events + monitor.events)


def test_another_deployments_gateway_is_refused_and_a_sensor_is_no_gateway(
    iwsn, deployment, lab, tmp_path
):
    other = deploy(tmp_path)
    assert (
        "another deployment"
        in iwsn("monitor", other.path, "--port", lab.ports["G1"], status=2).stderr
    )
    assert (
        "not a gateway"
        in iwsn("drill", deployment.path, "--port", lab.ports["A1"], "--all", status=2).stderr
    )


def test_a_network_flashed_with_a_broken_backup_fails_the_drill(iwsn, tmp_path):
    sound = plan_of()
    broken = plan_of(sensors=SENSORS | {"A1": (40, 10, "H1", "H4")})
    with flashed_lab(deploy(tmp_path, broken)) as lab:
        deployment = deploy(tmp_path, sound)
        done = iwsn(
            "drill", tmp_path, "--port", lab.ports["G1"], "--head", "H1", "--json", status=1
        )
        verdict = json.loads(done.stdout)
        assert (verdict["passed"], verdict["stranded"], verdict["moved"]) == (
            False,
            ["A1"],
            {"A2": "H2", "H3": "H2"},
        )

        def drift():
            done = iwsn("health", tmp_path, "--port", lab.ports["G1"], "--json", status=1)
            return json.loads(done.stdout)["drift"]

        # H1 finds its own backup again a few seconds after the drill.
        eventually(lambda: drift() == {"A1": ["no live backup", "stale config"]})
        assert flash_one(deployment, "A1", lab.ports["A1"]).outcome == "flashed"
        iwsn("drill", tmp_path, "--port", lab.ports["G1"], "--head", "H1")


def test_a_dead_board_is_replaced_without_touching_its_neighbours(tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    with flashed_lab(deployment) as lab, Monitor(deployment, [lab.ports["G1"]]) as monitor:
        sensor = monitor.view.nodes["A1"]
        board = lab.boards["H1"]
        assert wait_until(monitor, lambda: sensor.head == "H1", 60)
        lab.power_off("H1")
        assert wait_until(monitor, lambda: sensor.head == "H2", 60)
        board.mac = board.mac[:4] + b"\xbe\xef"
        board.flash.erase(0x200000, 0x2000)
        lab.power_on("H1")
        assert flash_one(deployment, "H1", lab.ports["H1"], replace=True).outcome == "flashed"
        assert wait_until(monitor, lambda: sensor.head == "H1", 60)
        assert (sensor.latest.boot, sensor.lost) == (1, 0)


def test_the_drill_passes_on_xbee_with_two_gateways(iwsn, tmp_path):
    plan = plan_of(
        HEADS | {"H1": (40, 20, "G2", "H2")}, gateways={"G1": (0, 0), "G2": (0, 10)}, radio="xbee"
    )
    with flashed_lab(deploy(tmp_path, plan)) as lab:
        done = iwsn(
            "drill", tmp_path, "--port", lab.ports["G1"], "--port", lab.ports["G2"], "--head", "H1"
        )
    assert "moved: A1 -> H2, A2 -> H2, H3 -> H2" in done.stdout

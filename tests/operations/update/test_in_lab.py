"""Updates of the lab's boards, which run the .mpy files, the read.py and the main.py they get."""

import json

import pytest
from networks import assert_unbroken, deploy, tiny_plan
from released import released_iwsn
from rigs import Running, eventually, flash_one, flashed_lab

from iwsn.boards.state import identify
from iwsn.deployment.folder import Deployment
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.update import rollout
from iwsn.operations.update.fleet import update_nodes
from iwsn.release import build as release
from iwsn.store.history import read_readings
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow


@pytest.fixture
def lab(tmp_path):
    with flashed_lab(deploy(tmp_path, tiny_plan(period=1))) as running:
        yield running


def assert_nothing_lost(folder):
    stored = list(read_readings(Deployment(folder)))
    assert_unbroken(stored)
    assert [event for event in stored if event["event"] == "gap"] == []


def test_a_period_a_read_and_a_channel_through_a_running_monitor(iwsn, lab, tmp_path):
    port, mine = lab.ports["G1"], tmp_path / "mine.py"
    mine.write_text("def read():\n    return 4242\n")
    with Running("monitor", tmp_path, "--port", port, "--json") as monitor:
        monitor.wait_for_event(event="reading")
        deploy(tmp_path, tiny_plan(period=2, channel=6))
        assert "iwsn update" in iwsn("status", tmp_path).stderr
        done = iwsn("update", tmp_path, "--port", port, "--read", mine)
        rows = [line.split(None, 3) for line in done.stdout.splitlines()[1:]]
        assert [row[2] for row in rows] == ["updated"] * 4
        assert rows[-1][3].strip() == "config.json, read.py"
        monitor.wait_for_event(after=len(monitor.lines), event="reading", value=4242)
        assert set(Deployment(tmp_path).status().values()) == {"current"}
        again = iwsn("update", tmp_path, "--port", port, "--json").stdout.splitlines()
        assert [json.loads(line)["outcome"] for line in again] == ["current"] * 4
    assert {board.channel for board in lab.boards.values()} == {6}
    assert_nothing_lost(tmp_path)
    assert flash_one(Deployment(tmp_path), "A1", lab.ports["A1"]).outcome == "current"


@pytest.mark.parametrize("sleep", ["light", "deep"])
def test_sleepers(tmp_path, sleep):
    with flashed_lab(deploy(tmp_path, tiny_plan(period=2, sleep=sleep))) as lab:
        deployment = deploy(tmp_path, tiny_plan(period=3, sleep=sleep))
        with Monitor(deployment, [lab.ports["G1"]]) as network:
            assert wait_until(network, lambda: lab.boards["A1"].rtc.asleep, 60)
            assert update_nodes(network, deployment, ["A1"])[0].outcome == "updated"
            count = network.view.readings
            assert wait_until(network, lambda: lab.boards["A1"].rtc.asleep, 60)
            assert wait_until(network, lambda: network.view.readings > count + 1, 60)
            assert not network.view.nodes["A1"].status.stale
    assert_nothing_lost(tmp_path)


def test_firmware_that_does_not_import_and_a_read_that_never_returns(lab, tmp_path, monkeypatch):
    deployment, real = Deployment(tmp_path), release.firmware
    with Monitor(deployment, [lab.ports["G1"]]) as network:
        with monkeypatch.context() as patch:
            broken = release.compile_module(tmp_path / "wire.py", b"import missing")
            patch.setattr(release, "firmware", lambda *n: real(*n) | {"iwsn_node/wire.mpy": broken})
            (result,) = update_nodes(network, deployment, ["H1"])
        assert "raised ImportError" in result.reason and result.files == ("iwsn_node/wire.mpy",)

        # It feeds the watchdog, so that only main.py's timer can end it.
        (tmp_path / "mine.py").write_text(
            "import machine, time\ndef read():\n    while True:\n"
            "        machine.WDT(timeout=30000).feed()\n        time.sleep_ms(100)\n"
        )
        deployment.set_measurement(tmp_path / "mine.py")
        monkeypatch.setattr(rollout, "TRIAL_S", 2)
        (result,) = update_nodes(network, deployment, ["A1"])
        assert result.reason == "it went back, because the host did not confirm it in time"
        count = network.view.readings
        assert wait_until(network, lambda: network.view.readings > count, 60)
    assert deployment.status() == dict.fromkeys(("G1", "H1", "H2"), "current") | {"A1": "stale"}
    assert_unbroken(list(read_readings(deployment)))


def test_a_cable_takes_over_from_a_trial(lab, tmp_path):
    deployment, port = deploy(tmp_path, tiny_plan(period=2)), lab.ports["H2"]

    def stop_on_trial(node, step, fraction):
        if step == "on trial":
            network.take_replies = list  # The order goes out, and no answer is ever seen.
            network.view.watchers.append(leave)

    def leave(event):
        if event.kind == "status" and event.node == "H2" and not event.stale:
            raise KeyboardInterrupt

    with Monitor(deployment, [lab.ports["G1"]]) as network, pytest.raises(KeyboardInterrupt):
        update_nodes(network, deployment, ["H2"], progress=stop_on_trial)
    assert eventually(lambda: identify(port, ask=True))["trial"]
    assert deployment.status()["H2"] == "stale"
    assert flash_one(deployment, "H2", port).outcome == "flashed"
    lab.power_on("H2")
    state = eventually(lambda: identify(port, ask=True))
    assert (state["stamp"], "trial" in state) == (deployment.release("H2").stamp, False)


def test_the_boards_that_need_a_cable_are_named(iwsn, tmp_path):
    deploy(tmp_path, tiny_plan(period=1))
    plan = json.loads((tmp_path / "plan.json").read_text())
    plan["network"] = {"period": 1}
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    deployment = Deployment(tmp_path)
    with Lab(deployment) as lab:
        for node in ("G1", "H1", "H2"):
            released_iwsn("flash", tmp_path, "--node", node, "--port", lab.ports[node])
        assert flash_one(deployment, "H1", lab.ports["H1"]).outcome == "flashed"
        done = iwsn("update", tmp_path, "--port", lab.ports["G1"], "--json", status=1)
    assert {r["node"]: r["reason"] for r in map(json.loads, done.stdout.splitlines())} == {
        "G1": "it has the first release's firmware",
        "H1": "",
        "H2": "it has the first release's firmware",
        "A1": "it has never been flashed",
    }
    assert "Use iwsn flash for G1, H2, A1." in done.stderr

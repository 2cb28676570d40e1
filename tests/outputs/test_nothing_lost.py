"""Monitors that are killed, starved and held up, on lab boards, against what read() returned."""

import contextlib
import json
import os
import random
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from networks import HEADS, SENSORS, deploy, plan_of
from rigs import Running, eventually, flashed_lab

from iwsn.events import to_plain
from iwsn.monitor.delivery import Output
from iwsn.monitor.feed import Feed
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.outputs.logs import read_log
from iwsn.protocol.station import Station
from iwsn.store.history import read_readings
from iwsn.store.subscription import CALLER

pytestmark = pytest.mark.slow

MEASUREMENT = "n = -1\ndef read():\n    global n\n    n += 1\n    return 7 * n + 3\n"
NODES = ("A1", "B1")


def plan(period=0.1):
    heads = {"H1": HEADS["H1"], "H2": (40, -20, "G2", "H1")}
    gateways = {"G1": (0, 0), "G2": (0, 10)}
    return plan_of(heads, {n: SENSORS[n] for n in NODES}, gateways, period=period, queue=1024)


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    deployment = deploy(tmp_path_factory.mktemp("d"), plan())
    source = tmp_path_factory.mktemp("m") / "read.py"
    source.write_text(MEASUREMENT)
    deployment.set_measurement(source)
    return deployment


@pytest.fixture(scope="module")
def lab(deployment):
    with flashed_lab(deployment) as lab:
        yield lab


@pytest.fixture
def both(lab):
    return "--port", lab.ports["G1"], "--port", lab.ports["G2"]


def values(events):
    readings = [event for event in events if event["event"] == "reading"]
    return {node: [r["value"] for r in readings if r["node"] == node] for node in NODES}


def stored(deployment):
    """The store's values, having checked that they are all that read() returned so far."""
    events = list(read_readings(deployment))
    assert all(event["event"] == "reading" and event["lab"] for event in events)
    found = values(events)
    assert found == {node: [7 * n + 3 for n in range(len(found[node]))] for node in NODES}
    return found


def catch_up(deployment):
    """Wait until the store has a reading of each sensor that was taken after this call."""
    now = time.time()
    eventually(lambda: all(values(read_readings(deployment, since=now)).values()))


def since(before, after):
    return {node: after[node][len(before[node]) :] for node in NODES}


def without_repeats(found):
    return {node: list(dict.fromkeys(found[node])) for node in NODES}


def published(got):
    return values(json.loads(payload) for topic, payload in list(got) if topic.endswith("/reading"))


def test_two_monitors_killed_at_any_moment_lose_nothing(deployment, lab, both, broker, tmp_path):
    with Running("monitor", deployment.path, *both):
        catch_up(deployment)
    before, rng, shown = stored(deployment), random.Random(5), []
    logs = {gateway: tmp_path / f"{gateway}.csv" for gateway in ("G1", "G2")}
    flags = ("--json", "--mqtt", broker.url, "--mqtt-ca", broker.certificate)

    @contextlib.contextmanager
    def one_on_each_gateway():
        with contextlib.ExitStack() as stack:
            monitors = [
                stack.enter_context(
                    Running(
                        "monitor", deployment.path, "--port", lab.ports[g], "--log", log, *flags
                    )
                )
                for g, log in logs.items()
            ]
            for monitor in monitors:
                monitor.wait_for_event(event="reading")
            yield monitors
        shown.extend(monitor.events for monitor in monitors)

    with broker.subscriber() as got:
        for _ in range(4):
            with one_on_each_gateway() as monitors:
                for monitor in rng.sample(monitors, 2):
                    time.sleep(rng.random())
                    monitor.process.kill()
        with one_on_each_gateway():
            catch_up(deployment)
        new = since(before, stored(deployment))
        eventually(lambda: without_repeats(published(got)) == new)
    # These two outputs get what their own monitor took, and a sensor may change its gateway.
    logged = [map(to_plain, read_log(log, print)) for log in logs.values()]
    for outputs in (shown, logged):
        parts = [without_repeats(values(events)) for events in outputs]
        for node in NODES:
            assert all(part[node] == sorted(part[node]) for part in parts)
            assert sorted({value for part in parts for value in part[node]}) == new[node]


def test_a_json_monitor_leaves_what_is_owed_to_the_next_one(deployment, lab):
    with Monitor(deployment, [lab.ports["G1"], lab.ports["G2"]]) as killed:
        killed.subscribers.append(f"{CALLER} 2")  # As if it were the second, and printed nothing.
        owed = eventually(lambda: values(killed.poll(0.1))["A1"])
    command = ("monitor", deployment.path, "--json", "--port")
    with Running(*command, lab.ports["G1"]) as first:
        first.wait_for_event(event="reading")
        with Running(*command, lab.ports["G2"]) as second:
            second.wait_for_event(event="reading")
    assert set(owed) <= set(values(second.events)["A1"])


def test_a_broker_gets_all_in_order_after_outages_and_restarts(deployment, both, broker):
    command = ("monitor", deployment.path, *both)
    mqtt = ("--mqtt", broker.url, "--mqtt-ca", broker.certificate)
    with Running(*command, *mqtt) as monitor:
        catch_up(deployment)
        broker.stop()
        monitor.wait_for_message("is away")
        before = stored(deployment)
        catch_up(deployment)
    assert "has yet to get" in "".join(monitor.messages)
    with Running(*command):
        catch_up(deployment)
    with Running(*command, *mqtt) as monitor, contextlib.ExitStack() as stack:
        monitor.wait_for_message("does not answer")
        # A broker keeps nothing for a subscriber that is not there yet.
        monitor.process.send_signal(signal.SIGSTOP)
        try:
            broker.start()
            got = stack.enter_context(broker.subscriber())
        finally:
            monitor.process.send_signal(signal.SIGCONT)
        eventually(lambda: all(published(got).values()))
        catch_up(deployment)
        # A monitor that is stopped gives a broker five seconds, which is too few for a backlog.
        so_far = stored(deployment)
        eventually(lambda: all(published(got)[node][-1] >= so_far[node][-1] for node in NODES))
        monitor.process.terminate()
        assert monitor.wait() == 0
        after = stored(deployment)
        eventually(lambda: all(published(got)[node][-1] == after[node][-1] for node in NODES))
    for node, sent in published(got).items():
        assert sent == after[node][-len(sent) :] and len(sent) >= len(since(before, after)[node])
    with broker.subscriber() as got:
        eventually(lambda: len(dict(got)) >= 3)
    assert dict(got)["works/monitor"] == "offline"
    assert dict(got)["works/nodes/A1/availability"] == "online"


def test_a_full_disk_stops_the_confirming_until_there_is_room(deployment, both, tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"]).returncode:
        pytest.skip("no small disk can be mounted here")
    script = 'mount -t tmpfs -o size=4m small "$1" && cp -r "$2"/. "$1" && shift 2 && exec "$@"'
    command = [*private, "sh", "-c", script, "-", tmp_path, deployment.path]
    command += [sys.executable, "-m", "iwsn", "monitor", tmp_path, *both, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor:
        try:
            events, disk = (
                map(json.loads, monitor.stdout),
                Path(f"/proc/{monitor.pid}/root{tmp_path}"),
            )
            next(event for event in events if event["event"] == "reading")
            with pytest.raises(OSError, match="No space"):
                (disk / "filler").write_bytes(bytes(5_000_000))
            assert "disk is full" in next(e for e in events if e["event"] == "store")["error"]
            next(e for e in events if e["event"] == "status" and e["queued"] > 20)
            (disk / "filler").unlink()
            freed = time.time()
            readings = (event for event in events if event["event"] == "reading")
            for node in NODES:
                next(e for e in readings if e["time"] > freed and e["node"] == node)
            monitor.send_signal(signal.SIGSTOP)
            os.waitpid(monitor.pid, os.WUNTRACED)
            for name in ("readings.db", "readings.db-wal"):
                shutil.copy(disk / name, deployment.path)
        finally:
            monitor.kill()
    assert all(values(read_readings(deployment, since=freed)).values()) and stored(deployment)


def test_it_goes_on_when_sensors_first_repeat_what_is_stored(deployment, lab, monkeypatch):
    """A sensor that got no confirmation sends only its oldest few readings, until it gets one."""
    with Monitor(deployment, [lab.ports["G1"], lab.ports["G2"]]) as monitor:
        view = monitor.view

        def are_current():
            newest = (view.nodes[node].reading for node in NODES)
            return all(each and not each.queued and each.time > began for each in newest)

        def has_started_again(node):
            status = view.nodes[node].status
            return status and status.queued > 80

        began = time.time()
        assert wait_until(monitor, are_current, 60)
        with monkeypatch.context() as patch:  # As if the confirmations were lost on the air.
            patch.setattr(Station, "confirm", lambda station: None)
            enough = view.readings + 20
            assert wait_until(monitor, lambda: view.readings > enough, 60)
        with contextlib.closing(sqlite3.connect(deployment.path / "readings.db")) as other:
            other.execute("BEGIN EXCLUSIVE")
            assert wait_until(monitor, lambda: view.store_fault, 60)
            assert wait_until(monitor, lambda: all(map(has_started_again, NODES)), 60)
        began = time.time()
        assert wait_until(monitor, are_current, 60) and not view.store_fault
    assert stored(deployment)


def test_a_stuck_output_holds_up_nothing_and_a_new_plan_is_followed(deployment, lab):
    class Stuck(Output):
        name = "stuck"

        def write(self, events):
            released.wait()
            got.extend(map(to_plain, events))

    released, got, before, events = threading.Event(), [], stored(deployment), []
    with (
        Feed(Stuck(), deployment.path) as feed,
        Monitor(deployment, [lab.ports["G1"], lab.ports["G2"]]) as monitor,
    ):
        monitor.add_feed(feed)
        try:
            assert wait_until(monitor, lambda: monitor.view.readings > 50, 60)
            (deployment.path / "plan.json").write_text("{")
            assert wait_until(
                monitor, lambda: "plan" in [e["event"] for e in events], 60, events.append
            )
            deploy(deployment.path, plan(period=60))
            assert wait_until(
                monitor,
                lambda: monitor.flags().get("A1") == ["stale config"],
                60,
                events.append,
            )
        finally:
            released.set()
            deploy(deployment.path, plan())
    assert [bool(event["error"]) for event in events if event["event"] == "plan"] == [True, False]
    assert values(got) == since(before, stored(deployment))

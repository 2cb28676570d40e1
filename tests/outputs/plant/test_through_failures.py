"""Independent clients read lab boards through a head's death, a sensor's, and a new plan."""

import csv
import math
import socket

import pytest
from networks import HEADS, SENSORS, deploy, plan_of
from rigs import Running, eventually, flashed_lab

COUNTER = """
VALUES = {"count": ""}
n = 0
def read():
    global n
    n += 1
    return {"count": n}
"""


def plan(*sensors):
    return plan_of({n: HEADS[n] for n in ("H1", "H2")}, {n: SENSORS[n] for n in sensors})


def registers(folder):
    with open(folder / "modbus.csv", encoding="utf-8-sig") as file:
        return {row["node"]: int(row["register"]) for row in csv.DictReader(file)}


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
def test_both_clients_follow_the_network(tmp_path, free_port, mbpoll, opcua):
    deployment = deploy(folder := tmp_path / "d", plan("A1", "B1"))
    (folder / "read.py").write_text(COUNTER)
    modbus_port, opcua_port = free_port(), free_port()
    serve = ("--modbus", modbus_port, "--opcua", opcua_port)

    def count(node):
        return mbpoll(modbus_port, registers(folder)[node], "3:float")[0]

    def quality(node):
        return mbpoll(modbus_port, registers(folder)[node] + 2)[0]

    def status(node):
        return opcua("read", f"values/{node}/count")["status"]

    with (
        flashed_lab(deployment) as lab,
        Running("monitor", folder, "--port", lab.ports["G1"], *serve) as monitor,
    ):
        monitor.wait_for_message("OPC UA is at")
        monitor.wait_for_message("Modbus TCP is at")
        opcua("connect", opcua_port)
        opcua("subscribe", "values/A1/count")
        eventually(lambda: count("A1") > 0 and opcua("read", "nodes/A1/Head")["value"] == "H1")
        # A head that dies before its first status is "not heard", and never "silent".
        eventually(lambda: opcua("read", "nodes/H1/Online")["value"])

        lab.power_off("H1")
        before = eventually(lambda: (found := count("A1")) > 0 and found)
        eventually(lambda: opcua("read", "nodes/H1/Flags")["value"] == "silent")
        eventually(lambda: count("A1") > before + 2 and status("A1") == "Good")
        assert opcua("read", "nodes/A1/Head")["value"] == "H2"

        lab.power_off("A1")
        eventually(lambda: opcua("changes")[-1]["status"] == "BadNoCommunication")
        assert opcua("changes")[-1]["value"] is None
        assert math.isnan(count("A1")) and quality("A1") == 4
        eventually(lambda: count("B1") > 0 and status("B1") == "Good")
        (page,) = opcua("history", "values/A1/count", 1, 4e9, 0)
        assert [each["value"] for each in page] == list(range(1, len(page) + 1))
        assert len(page) > before + 2

        deploy(folder, plan("A2", "B1"))
        eventually(lambda: "A2" in registers(folder) and status("A1") == "BadOutOfService")
        assert registers(folder) == {"A1": 10, "B1": 16, "A2": 22}
        assert (quality("A1"), quality("A2") in (2, 4)) == (7, True)
        assert status("A2") in ("BadWaitingForInitialData", "BadNoCommunication")
        eventually(lambda: count("B1") > 0)
        opcua("disconnect")

        monitor.process.kill()
        eventually(lambda: not is_listening(modbus_port) and not is_listening(opcua_port))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--replay", "log", "--modbus", "5020"), "only a live network"),
        (("--port", "p", "--opcua", "4840", "--opcua-user", "dcs"), "IWSN_OPCUA_PASSWORD"),
        (("--port", "p", "--opcua-encrypt"), "go with --opcua"),
    ],
)
def test_flags_that_do_not_go_together(iwsn, tmp_path, flags, message):
    assert message in iwsn("monitor", tmp_path, *flags, status=2).stderr

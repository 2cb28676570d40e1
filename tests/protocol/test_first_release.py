"""A network that the first release planned and flashed, on its real firmware, becomes a new one."""

import json
import random

import pytest
from networks import assert_unbroken, deploy, sequences, tiny_plan
from released import released_iwsn, released_python
from rigs import PATIENCE_S, flash_one, repl_on

from iwsn.deployment.folder import Deployment
from iwsn.deployment.outfit import outfit
from iwsn.deployment.roster import FolderRoster
from iwsn.errors import IwsnError
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.drill import run_drills
from iwsn.protocol.ledger import Ledger
from iwsn.protocol.station import Station
from iwsn.protocol.v1 import codec
from iwsn.virtual.lab.lab import Lab
from iwsn_node import lines
from iwsn_v1 import messages

PLAN = """
import sys, iwsn
from iwsn.site.network import NetworkSettings
P = iwsn.Point
sensors = (P("A1", 40, 10), P("C1", 120, 10))
site = iwsn.Site(sensors, (P("G1", 0, 0),), network=NetworkSettings(period=0.5))
heads = (P("H1", 40, 20), P("H2", 40, -20), P("H3", 120, 20), P("H4", 120, -20))
choices = {"H1": ("G1", "H2"), "H2": ("G1", "H1"), "H3": ("H1", "H2"), "H4": ("H2", "H1")}
choices |= {"A1": ("H1", "H2"), "C1": ("H3", "H4")}
iwsn.save_plan(iwsn.Plan(site, heads, choices), sys.argv[1])
"""


def old_reading(address):
    size = messages.READINGS_SIZE + messages.VALUE_SIZE
    start = {"first": messages.first_byte(messages.READINGS, size), "node": address, "head": 2}
    fields = {"delay": 0, "session": b"\0\x09old", "seq": 0, "behind": 0, "age": 0}
    return messages.READINGS_LAYOUT.pack(**start, **fields) + b"\x01\0\0\x02\x9a"


def verdict_on_an_old_reading(deployment):
    station = Station(FolderRoster(Deployment(deployment.path)), Ledger(), gateways=["port"])
    message = old_reading(deployment.book.addresses["A1"])
    assert [batch.readings for batch in codec.decode(message)] == [((666,),)]
    station.hear("port", lines.make_parcel(lines.OLD, 0, message), 0)
    return [(event.kind, event.reason) for event in station.take_events()]


@pytest.mark.slow
def test_old_boards_are_replaced_one_by_one_while_readings_flow(tmp_path):
    released_python("-c", PLAN, tmp_path / "d")
    deployment, events = Deployment(tmp_path / "d"), []

    def flows(monitor, seconds=PATIENCE_S):
        since = monitor.now
        newest = [monitor.view.nodes[sensor] for sensor in ("A1", "C1")]
        return wait_until(
            monitor, lambda: all(s.reading and s.reading.time > since for s in newest), seconds
        )

    with Lab(deployment) as lab:
        (tmp_path / "ports.json").write_text(json.dumps(lab.ports))
        released_iwsn("flash", deployment.path, "--ports", tmp_path / "ports.json")
        assert set(deployment.status().values()) == {"stale"}
        order = random.Random(5).sample(list(lab.ports), len(lab.ports))
        for count, node in enumerate(order):
            with Monitor(deployment, [lab.ports["G1"]], [events.extend]) as monitor:
                assert flows(monitor), order[:count]
                if count == 4:
                    assert verdict_on_an_old_reading(deployment) == [("reading", None)]
                    assert next(run_drills(monitor, ["H1"])).reasons == []
            assert flash_one(deployment, node, lab.ports[node]).error is None
        assert verdict_on_an_old_reading(deployment) == [("refused", "version 1")]
        with Monitor(deployment, [lab.ports["G1"]], [events.extend]) as monitor:
            assert flows(monitor, 2 * PATIENCE_S)
            nodes = monitor.view.nodes
            assert wait_until(
                monitor,
                lambda: all(nodes[n].status and nodes[n].status.links for n in order if n != "G1"),
                60,
            )
        old_key = json.loads((deployment.path / "network.key").read_text())["key"]
        new_key = deployment.keyring.link_key.hex()
        for node in ("G1", "H3", "C1"):
            with repl_on(lab.ports[node]) as repl:
                airs = repl.value("open(open('/iwsn.txt').read() + '/airs.json').read()")
            assert [air["key"] for air in json.loads(airs)["airs"]] == [new_key] != [old_key]
    assert_unbroken(events)
    assert all(numbers[0] == 0 for numbers in sequences(events).values())
    assert set(deployment.status().values()) == {"current"}


def test_a_new_network_never_gets_version_1(tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    assert list(outfit(deployment, deployment.keyring, "A1").files) == ["key.json"]
    assert not any("v1" in name for name in deployment.release("A1").files)
    assert not (tmp_path / "network.key").exists()
    assert verdict_on_an_old_reading(deployment) == [("refused", "version 1")]


def test_what_old_boards_cannot_carry_is_refused_until_they_are_gone(tmp_path):
    (tmp_path / "network.key").write_text(json.dumps({"format": 1, "key": "ab" * 32}))
    deployment = deploy(tmp_path, tiny_plan(sleep="deep"))
    assert deployment.book
    record = {"node": "H1", "stamp": "1234abcd", "micropython": "", "image": "", "flashed": ""}
    (tmp_path / "boards.json").write_text(json.dumps({"format": 1, "boards": {"24:0a": record}}))
    with pytest.raises(IwsnError, match=r"A1 sleeps or names its values.* Flash H1 without that"):
        outfit(deployment, deployment.keyring, "A1")
    bridged = outfit(deployment, deployment.keyring, "H1")
    assert {"airs.json", "iwsn_v1/bridge.mpy"} < set(bridged.files)
    deployment.keyring.confirm("H1", bridged.key_id)
    assert list(outfit(deployment, deployment.keyring, "A1").files) == ["key.json"]

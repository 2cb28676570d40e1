"""A folder and boards that the second release planned and flashed, on its real firmware."""

import json

import pytest
from networks import assert_unbroken
from released import SECOND

from iwsn.deployment.folder import Deployment
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.update.fleet import update_nodes
from iwsn.plan.check import check_plan
from iwsn.store.history import read_readings
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow

PLAN = """
import json, pathlib, sys, iwsn
from iwsn.site.network import NetworkSettings
P, folder = iwsn.Point, pathlib.Path(sys.argv[1])
site = iwsn.Site((P("A1", 40, 10),), (P("G1", 0, 0),), network=NetworkSettings(period=1))
choices = {"H1": ("G1", "H2"), "H2": ("G1", "H1"), "A1": ("H1", "H2")}
deployment = iwsn.save_plan(iwsn.Plan(site, (P("H1", 40, 20), P("H2", 40, -20)), choices), folder)
mine = folder.with_name("mine.py")
mine.write_text("VALUES = {'level': 'm'}\\ndef read():\\n    return {'level': 7}\\n")
deployment.set_measurement(mine, ["A1"])
print(json.dumps({node: deployment.board_config(node) for node in deployment.plan.roles}))
"""


def test_its_folder_opens_whole_and_its_boards_are_heard_and_updated_by_radio(tmp_path):
    folder, ports = tmp_path / "plant", tmp_path / "ports.json"
    configs = json.loads(SECOND.python("-c", PLAN, folder))
    with Lab(Deployment(folder)) as lab:
        ports.write_text(json.dumps(lab.ports))
        SECOND.iwsn("flash", folder, "--ports", ports)
        SECOND.iwsn("monitor", folder, "--port", lab.ports["G1"], "--json", "--duration", 4)
        deployment = Deployment(folder)
        assert check_plan(deployment.plan) == []
        for node, config in configs.items():  # Its addresses, keys and settings are the same.
            assert config.items() <= deployment.board_config(node).items()
        assert set(deployment.status().values()) == {"stale"}

        with Monitor(deployment, [lab.ports["G1"]]) as network:
            state, warnings = network.view.nodes["A1"], []
            assert wait_until(network, lambda: state.reading, 60)
            # The new sensor first runs behind old heads and an old gateway.
            results = update_nodes(network, deployment, ["A1"], warn=warnings.append)
            assert wait_until(network, lambda: state.reading.boot == 2, 60)
            results += update_nodes(network, deployment, ["G1", "H1", "H2"], warn=warnings.append)
    assert [(result.outcome, result.reason) for result in results] == [("updated", "")] * 4
    assert (set(deployment.status().values()), warnings) == ({"current"}, [])
    stored = list(read_readings(deployment))
    assert_unbroken(stored)
    assert {(event["event"], event["values"]["level"]) for event in stored} == {("reading", 7)}
    assert {(event["boot"], event["seq"]) for event in stored} >= {(1, 0), (2, 0)}

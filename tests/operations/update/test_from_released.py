"""Boards that 1578bf1 flashed reach this release by radio, and keep their main.py."""

import json
from dataclasses import replace

import pytest
from networks import assert_unbroken, deploy, tiny_plan
from released import SECOND
from rigs import repl_on

from iwsn.deployment.folder import Deployment
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.update.fleet import update_nodes
from iwsn.site.instruments import Instrument
from iwsn.virtual.lab.lab import Lab
from iwsn_node.update import MAIN_MARKER


def with_pt100(period):
    plan = tiny_plan(period=period)
    return replace(plan, site=replace(plan.site, instruments={"A1": Instrument("pt100")}))


@pytest.mark.slow
def test_two_updates_in_a_row_under_a_main_py_with_no_marker(tmp_path):
    deploy(tmp_path, tiny_plan(period=1))
    plan = json.loads((tmp_path / "plan.json").read_text())
    (tmp_path / "plan.json").write_text(json.dumps(plan | {"network": {"period": 1}}))
    events = []
    with Lab(Deployment(tmp_path)) as lab:
        (tmp_path / "ports.json").write_text(json.dumps(lab.ports))
        SECOND.iwsn("flash", tmp_path, "--ports", tmp_path / "ports.json")
        with Monitor(Deployment(tmp_path), [lab.ports["G1"]], [events.extend]) as monitor:
            for period in (1, 2):  # The old firmware takes the first, and this one the second.
                lab.follow(deployment := deploy(tmp_path, with_pt100(period)))
                results = update_nodes(monitor, deployment, ["A1"])
                assert [(r.outcome, r.reason) for r in results] == [("updated", "")]
            # The heads and the gateway are still the old ones, and pass a reason on.
            lab.call(lab.instrument("A1").fail)
            sensor = monitor.view.nodes["A1"]
            assert wait_until(monitor, lambda: sensor.reading.reason == "open circuit", 60)
        assert lab.boards["A1"].gauge.reads_to_ready <= 8000
        with repl_on(lab.ports["A1"]) as repl:
            main = bytes(repl.fs_readfile("/main.py"))
    assert main == (SECOND.tree() / "firmware/main.py").read_bytes()
    assert MAIN_MARKER not in main
    assert_unbroken(events)

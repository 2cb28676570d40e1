"""From a bad channel to a good one on real MicroPython, with one sensor that 1578bf1 flashed."""

import json
from dataclasses import replace
from itertools import permutations

import pytest
from networks import HEADS, SENSORS, assert_unbroken, deploy, plan_of
from released import SECOND
from rigs import flash_one

from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.survey.round import OLD_FIRMWARE
from iwsn.operations.survey.rounds import run_survey
from iwsn.operations.update.fleet import update_nodes
from iwsn.placement.channels.choosing import plan_for_the_air
from iwsn.placement.options import PlanOptions
from iwsn.virtual.air import Air
from iwsn.virtual.lab.lab import Lab

NODES = ("G1", "H1", "H2", "A1", "B1")


@pytest.mark.slow
def test_survey_plan_and_update_lose_no_reading_and_a_sweep_wears_no_flash(tmp_path, monkeypatch):
    monkeypatch.setattr("iwsn_node.survey.PASSES", 6)  # The host tells the boards this number.
    heads, sensors = {n: HEADS[n] for n in NODES[1:3]}, {n: SENSORS[n] for n in NODES[3:]}
    deployment = deploy(tmp_path, plan_of(heads, sensors, period=1, radio="xbee"))
    stored = json.loads((tmp_path / "plan.json").read_text())
    stored["network"] = {"period": 1, "radio": "xbee"}  # 1578bf1 knows none of the newer keys.
    (tmp_path / "plan.json").write_text(json.dumps(stored))
    rows = [f"{a},{b},15,0.7\n{a},{b},26,1\n" for a, b in permutations(NODES, 2)]
    (tmp_path / "air.csv").write_text("from,to,channel,delivery\n" + "".join(rows))
    events = []
    with Lab(deployment, air=Air(deployment.plan, tmp_path / "air.csv")) as lab:
        SECOND.iwsn("flash", tmp_path, "--node", "B1", "--port", lab.ports["B1"])
        for node in NODES[:-1]:
            assert not flash_one(deployment, node, lab.ports[node]).error
        modules = [board.xbee for board in lab.boards.values()]
        with Monitor(deployment, [lab.ports["G1"]], [events.extend]) as monitor:
            assert wait_until(
                monitor, lambda: all(monitor.view.nodes[n].reading for n in sensors), 90
            )
            writes = [module.flash_writes for module in modules]
            found = run_survey(monitor, channels=[26])
            assert [module.flash_writes for module in modules] == writes
            assert found.absent == {"B1": OLD_FIRMWARE}

            site = replace(deployment.plan.site, links=(found.table,), channel_is_auto=True)
            plan = plan_for_the_air(site, PlanOptions(iterations=2000), installed=deployment.plan)
            assert (plan.site.network.channel, len(plan.heads)) == (26, 2)
            # A whole firmware takes minutes over an XBee, and has tests of its own.
            results = update_nodes(monitor, deploy(tmp_path, plan), without=["B1"])
            assert {result.outcome for result in results if result.node != "B1"} == {"updated"}
            assert {lab.boards[node].xbee.settings["CH"] for node in NODES[:-1]} == {26}
            readings = monitor.view.readings
            assert wait_until(monitor, lambda: monitor.view.readings > readings + 4, 60)
    assert_unbroken(events)
    assert [event for event in events if event["event"] == "gap"] == []

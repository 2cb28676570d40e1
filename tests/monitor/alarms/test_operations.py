"""What people do to a network on purpose raises no alarm."""

from contextlib import closing
from types import SimpleNamespace

import pytest
from alarmed import Watched
from monitored import NOW, reading, store
from networks import HEADS, deploy, plan_of, tiny_plan
from rehearsal import Rehearsal

from iwsn.deployment.inventory import BoardRecord, changing_inventory
from iwsn.events import Alarm
from iwsn.monitor.alarms.briefing import Briefing
from iwsn.operations.survey.rounds import run_survey
from iwsn.store.database import Database


def raised(run):
    run.poll(60)
    return [(event.node, event.condition) for event in run.events if isinstance(event, Alarm)]


@pytest.mark.slow
def test_an_update_to_a_new_channel_raises_only_a_death_that_is_not_its_own(tmp_path):
    run = Rehearsal(tmp_path, plan_of(period=5), loss=0.1)
    run.replan(plan_of(period=5, channel=6))

    def progress(node, step, fraction):
        if (node, step) == ("D1", "updated"):
            run.network.power_off("D1")

    assert run.outcomes(progress=progress) == {"updated"}
    assert raised(run) == [("D1", "dead")]


@pytest.mark.slow
def test_a_survey_raises_nothing(tmp_path):
    run = Rehearsal(tmp_path, plan_of(period=1), loss=0.1)
    run_survey(run.network)
    assert raised(run) == []


def not_expected(deployment, ports, boards):
    watch, ignored = Watched(deployment.plan).watch, []
    watch.ignore = ignored.extend
    station = SimpleNamespace(boards={port: {"node": n} for port, n in boards.items()}, lab=False)
    with closing(Database(deployment.path)) as database:
        Briefing(watch, station, ports, database).renew(deployment, NOW)
    return set(ignored)


def test_a_node_is_expected_once_it_was_flashed_or_heard_outside_the_lab(tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    with changing_inventory(tmp_path) as boards:
        boards["24:0a:c4:00:00:01"] = BoardRecord("G1")
        boards["02:1a:00:00:00:02"] = BoardRecord("H1")
    store(tmp_path, [reading("A1", 0, NOW, 1)])
    assert not_expected(deployment, ["COM3"], {"COM3": "G1"}) == {"H1", "H2"}


def test_a_gateway_is_expected_unless_every_port_has_another_board(tmp_path):
    heads = HEADS | {"H2": (40, -20, "G2", "H1")}
    deployment = deploy(tmp_path, plan_of(heads, gateways={"G1": (0, 0), "G2": (0, -20)}))
    store(tmp_path, [reading(node, 0, NOW, 1) for node in deployment.plan.roles])
    assert not_expected(deployment, ["COM3"], {"COM3": "G1"}) == {"G2"}
    assert not_expected(deployment, ["COM3", "COM4"], {"COM3": "G1"}) == set()

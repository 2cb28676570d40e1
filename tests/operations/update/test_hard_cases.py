"""Updates that meet a full flash, a read() that hangs or crawls, or a host that is killed."""

import re

import pytest
from networks import tiny_plan
from rehearsal import Rehearsal

from iwsn.errors import IwsnError
from iwsn.virtual.simulator.flash import BLOCK
from iwsn.virtual.simulator.processor import Hang, Reset
from iwsn_node import messages, update

pytestmark = pytest.mark.slow


def leave_free(board, kilobytes):
    board.files.blocks -= (board.files.free() - 1024 * kilobytes) // BLOCK


@pytest.mark.parametrize("free_kb", [48, 0])
def test_a_full_flash_is_named_with_its_shortfall_and_is_left_as_it_was(tmp_path, free_kb):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    board = run.boards["A1"]
    leave_free(board, free_kb)
    run.replan(tiny_plan(period=3))
    reason = run.update("A1")["A1"].reason
    found = re.match(rf"its flash is full: .* {free_kb} kB are free, which is (\d+) kB too", reason)
    assert found, reason
    assert board.files.free() == 1024 * free_kb
    board.files.blocks += int(found[1]) * 1024 // BLOCK
    assert run.outcomes("A1") == {"updated"}


def test_a_rekey_that_meets_a_full_flash_says_so_and_cuts_nobody_off(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    leave_free(run.boards["A1"], 0)
    with pytest.raises(IwsnError, match="the flash is full on A1, which the new channel or key"):
        run.update(rekey=True)
    run.assert_nothing_lost(10)
    run.boards["A1"].files.blocks += 100
    assert run.outcomes() == {"updated"}


def test_a_flash_that_fills_in_the_middle_of_a_rekey_does_not_stop_its_node(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))

    def fill(node, step, fraction):
        if node == "A1" and step.startswith("ready to change"):
            leave_free(run.boards["A1"], 0)

    assert "its flash is full" in run.update(rekey=True, progress=fill)["A1"].reason
    run.network.power_on("A1")
    count = run.network.view.readings
    run.poll(60)
    assert run.network.view.readings > count + 10


@pytest.mark.parametrize(
    "at", [("A1", "ready to change channel or key"), ("H1", "on the new channel or key")]
)
def test_a_rekey_that_is_killed_while_a_sensor_sleeps_loses_nothing(tmp_path, at):
    run = Rehearsal(tmp_path, tiny_plan(period=30, sleep="deep"), settle_s=40)
    run.interrupt(*at, rekey=True)
    run.assert_nothing_lost(300)
    assert run.outcomes() == {"updated"}
    run.poll(70)
    assert run.network.flags() == {}  # A simulation knows of its own new key, too.


@pytest.mark.parametrize(("sleep", "end"), [(None, Hang), ("deep", Hang), (None, Reset)])
def test_a_read_that_keeps_hanging_is_left_out_says_why_and_can_be_replaced(tmp_path, sleep, end):
    run = Rehearsal(tmp_path, tiny_plan(period=2, sleep=sleep))
    board = run.boards["A1"]

    def read():
        if b"mended" not in run.running("A1")["read.py"]:
            raise end
        return 1

    board.read = read
    readings = [event for event in run.poll(90) if event["event"] == "reading"]
    assert readings[-1]["value"] is None and "read() keeps hanging" in readings[-1]["reason"]
    assert board.boots == 3
    (tmp_path / "mended.py").write_text("def read():\n    return 1  # mended\n")
    run.deployment.set_measurement(tmp_path / "mended.py")
    assert run.outcomes("A1") == {"updated"}
    assert run.network.view.nodes["A1"].reading.value == 1


def test_a_read_that_was_left_out_is_tried_again(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=20))
    board, working = run.boards["A1"], run.boards["A1"].read

    def read():
        if board.boots < 3:
            raise Hang
        return working()

    board.read = read
    values = [event["value"] for event in run.poll(450) if event["event"] == "reading"]
    assert None in values and values[-1] is not None


def test_a_read_that_takes_nearly_all_the_time_does_not_stop_an_update(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    run.boards["A1"].read_ms = 20_000
    run.poll(30)
    run.replan(tiny_plan(period=3))
    assert run.outcomes("A1") == {"updated"}


def test_a_node_that_restarts_just_before_it_builds_is_sent_its_bundle_again(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    run.replan(tiny_plan(period=3))
    board, ask = run.boards["H1"], run.network.ask

    def restart_at_the_first_build(ticket, node, service, data):
        is_build = (node, service, data[:1]) == ("H1", messages.UPDATE, bytes([update.BUILD]))
        if is_build and board.boots == 1 and board.node:
            board.node.restart(board.hardware.now())
        ask(ticket, node, service, data)

    run.network.ask = restart_at_the_first_build
    assert run.outcomes("H1") == {"updated"}
    assert board.boots == 3

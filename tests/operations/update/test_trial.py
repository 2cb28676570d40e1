"""Bad releases on simulated boards, which run the real main.py. None may strand a board."""

import pytest
from networks import HEADS, SENSORS, plan_of, tiny_plan
from rehearsal import Rehearsal

from iwsn.operations.update.rollout import TRIAL_S
from iwsn.virtual.simulator.processor import Hang
from iwsn_node import booting, update
from iwsn_node.booting import boot


@pytest.fixture
def run(tmp_path):
    rehearsal = Rehearsal(tmp_path, tiny_plan(period=2))
    rehearsal.old = rehearsal.running("A1")
    rehearsal.replan(tiny_plan(period=1))
    return rehearsal


def on_trial(board):
    return board.node and board.node.board.on_trial


def break_read(board, error, *, after=0, always=False):
    """In the new release, once it has taken so many readings."""
    working = board.read

    def read():
        if always or (on_trial(board) and board.node.taken >= after):
            board.readings_taken -= 1
            raise error
        return working()

    board.read = read


def assert_went_back(run, because):
    result = run.update("A1")["A1"]
    assert (result.outcome, result.reason) == ("failed", f"it went back, because {because}")
    assert run.running("A1") == run.old
    run.assert_nothing_lost()


@pytest.mark.parametrize("after", [0, 2])
def test_a_read_that_hangs(run, after):
    break_read(run.boards["A1"], Hang, after=after)
    assert_went_back(run, "it hung until the watchdog reset it")


def test_a_read_that_fails(run):
    break_read(run.boards["A1"], NameError("pin"))
    assert_went_back(run, "its read() fails: NameError('pin')")


def test_a_sensor_whose_read_failed_before_is_updated_all_the_same(run):
    break_read(run.boards["A1"], OSError(19), always=True)
    run.poll(5)
    assert run.outcomes("A1") == {"updated"}


def test_firmware_that_does_not_import(run, monkeypatch):
    def start(hardware, folder):
        if folder == "/iwsn-b":
            raise ImportError("no module named 'x'")
        return boot(hardware, folder)

    monkeypatch.setattr(booting, "boot", start)
    assert_went_back(run, "the new release raised ImportError(\"no module named 'x'\")")
    assert run.gaps() == []


@pytest.mark.slow
@pytest.mark.parametrize("rescue", [False, True])
@pytest.mark.parametrize("node", ["A1", "H3"])
def test_parents_that_it_cannot_hear(tmp_path, node, rescue):
    far = {"H5": (100, 90, "H1", "H3"), "H6": (70, 50, "H1", "H3")}
    run = Rehearsal(tmp_path, plan_of(HEADS | far, period=2, rescue=rescue))
    old, rows = run.running(node), HEADS | far | SENSORS
    rows[node] = (*rows[node][:2], "H5", "H6")
    for head in far:
        run.network.cut(node, head)
    heads, sensors = ({name: rows[name] for name in group} for group in (HEADS | far, SENSORS))
    run.replan(plan_of(heads, sensors, period=2, rescue=rescue))
    because = "it has no route through H5 or H6" if rescue else "the host did not confirm it"
    assert because in run.update(node)[node].reason
    assert run.running(node) == old
    run.assert_nothing_lost()


@pytest.mark.slow
@pytest.mark.parametrize("sleep", [None, "light", "deep"])
def test_with_the_host_gone_a_node_goes_back_and_loses_nothing(tmp_path, sleep):
    run = Rehearsal(tmp_path, tiny_plan(period=4, sleep=sleep))
    board = run.boards["A1"]
    run.replan(tiny_plan(period=3, sleep=sleep))
    run.leave_on_trial("A1")
    run.network.host_present = False
    run.poll(TRIAL_S - 10)
    assert board.boots == 2
    run.poll(40)
    run.network.host_present = True
    assert (board.boots, board.files.contents["/iwsn.txt"]) == (3, b"/iwsn-a")
    run.assert_nothing_lost(200)
    assert run.gaps() == []


def test_the_timer_ends_a_release_that_runs_on_regardless(run, monkeypatch):
    monkeypatch.setattr(update.Service, "_stand_trial", lambda self, now: None)
    run.leave_on_trial("A1")
    run.poll(TRIAL_S)
    assert on_trial(run.boards["A1"])
    run.poll(update.GRACE_S + 5)
    assert run.running("A1") == run.old


def test_a_power_cut_ends_a_trial_and_a_confirmed_release_outlasts_one(run):
    run.leave_on_trial("A1")
    run.network.power_on("A1")
    assert run.running("A1") == run.old
    assert run.outcomes("A1") == {"updated"}
    run.poll(2 * TRIAL_S)
    assert run.boards["A1"].boots == 4
    run.network.power_on("A1")
    assert run.running("A1") == run.wanted("A1")


@pytest.mark.parametrize("period", [1, 3])
def test_a_rerun_finds_a_node_on_trial_of_this_release_or_another(run, period):
    run.leave_on_trial("A1")
    run.replan(tiny_plan(period=period))
    assert run.outcomes("A1") == {"updated"}
    assert run.boards["A1"].boots == (2 if period == 1 else 4)
    assert run.running("A1") == run.wanted("A1")
    run.assert_nothing_lost()

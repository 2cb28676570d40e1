"""A new channel, PAN id or link key in simulated networks: for all, or for none."""

import pytest
from networks import HEADS, SENSORS, plan_of, tiny_plan
from rehearsal import Rehearsal

from iwsn.errors import InputError, IwsnError
from iwsn.events import Reading


def channels(run):
    return {board.radio.frequency for board in run.boards.values() if board.powered}


def deafen(run, name, channel):
    """The board hears nothing there, as beside an access point."""
    radio = run.boards[name].radio
    arrive = radio.arrive
    radio.arrive = lambda *frame: None if radio.frequency == channel else arrive(*frame)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "change"),
    [
        ({}, {"channel": 6}),
        ({"sleep": "deep"}, {"channel": 6}),
        ({"sleep": "light"}, {"channel": 6}),
        ({"radio": "xbee"}, {"channel": 20, "pan_id": 77}),
    ],
)
def test_all_move_and_nothing_is_lost(tmp_path, settings, change):
    run = Rehearsal(tmp_path, plan_of(period=5, **settings), loss=0.1)
    run.replan(plan_of(period=5, **settings, **change))
    assert run.outcomes() == {"updated"}
    run.assert_nothing_lost(60)
    assert (channels(run), run.gaps()) == ({change["channel"]}, [])


@pytest.mark.slow
def test_an_absent_node_blocks_the_change_until_it_is_named(tmp_path):
    run = Rehearsal(tmp_path, plan_of(period=5))
    before = channels(run)
    run.network.power_off("D1")
    run.replan(plan_of(period=5, channel=6))
    with pytest.raises(IwsnError, match="no answer from D1"):
        run.update()
    with pytest.raises(InputError, match="all nodes at once"):
        run.update("A1")
    assert channels(run) == before
    assert run.outcomes(without=["D1"]) == {"updated", "skipped"}
    assert channels(run) == {6}


@pytest.mark.slow
def test_all_go_back_if_one_cannot_follow(tmp_path):
    run = Rehearsal(tmp_path, plan_of(period=5))
    before = channels(run)
    deafen(run, "C1", 6)
    run.replan(plan_of(period=5, channel=6))
    with pytest.raises(IwsnError, match="C1 did not come through"):
        run.update()
    run.assert_nothing_lost(120)
    assert channels(run) == before
    # The channel that was given up has no part in a later update.
    run.network.power_off("C1")
    run.replan(plan_of(period=6))
    assert run.outcomes("A1") == {"updated"}
    run.network.power_on("C1")
    run.replan(plan_of(period=5, channel=11))
    assert (run.outcomes(), channels(run)) == ({"updated"}, {11})


@pytest.mark.slow
@pytest.mark.parametrize("rerun", [False, True])
def test_a_change_that_is_broken_off_is_finished_or_undoes_itself(tmp_path, rerun):
    run = Rehearsal(tmp_path, tiny_plan(period=5))
    before = channels(run)
    run.replan(tiny_plan(period=5, channel=6))
    run.interrupt("G1", "on the new channel or key")
    assert channels(run) == {6}
    if rerun:
        assert run.outcomes() == {"updated"}
    run.poll(900)
    assert channels(run) == ({6} if rerun else before)
    run.assert_nothing_lost()


def test_there_is_no_going_back_once_a_node_may_have_forgotten_the_way(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=5))
    run.replan(tiny_plan(period=5, channel=6))
    run.interrupt("A1", "updated")
    run.network.power_off("H2")
    assert run.update()["H2"].outcome == "failed"
    assert channels(run) == {6}
    run.network.power_on("H2")
    assert run.outcomes() <= {"current", "updated"}


@pytest.mark.slow
@pytest.mark.parametrize("rekey", [False, True])
def test_a_head_that_has_left_the_plan_comes_along_unless_it_is_shut_out(tmp_path, rekey):
    """H4 is the only way to D1, until D1 has its new config."""
    settings = {"period": 5, "rescue": False}
    run = Rehearsal(tmp_path, plan_of(sensors=SENSORS | {"D1": (120, -10, "H4")}, **settings))
    heads = {name: row for name, row in HEADS.items() if name != "H4"}
    sensors = {"A1": SENSORS["A1"], "D1": (120, -10, "H3")}
    run.replan(plan_of(heads, sensors, **settings, **({} if rekey else {"channel": 6})))
    assert run.outcomes(rekey=rekey) == {"updated"}
    run.events.clear()
    run.poll(60)
    heard = {event.node for event in run.events if isinstance(event, Reading)}
    assert heard == ({"A1", "D1"} if rekey else set(SENSORS))
    assert run.boards["H4"].node.has_route() != rekey
    key = run.network.deployment.keyring.link_key.hex().encode()
    assert any(key in data for data in run.boards["H4"].files.contents.values()) != rekey

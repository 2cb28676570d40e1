"""Updates of simulated networks: what travels, in which order, and what an interruption leaves."""

import pytest
from networks import HEADS, SENSORS, deploy, plan_of, tiny_plan
from rehearsal import Rehearsal

from iwsn.errors import InputError
from iwsn.protocol.v2 import Aes
from iwsn_node import messages
from iwsn_node.sealing import Seal
from iwsn_node.update import BUNDLE_FILE


def age_firmware(board):
    contents = board.files.contents
    contents |= {path: b"old" for path in contents if path.endswith(".mpy")}
    contents["/iwsn-a/iwsn_node/gone.mpy"] = b"a module that the new firmware lacks"
    board.power_on()


@pytest.mark.slow
@pytest.mark.parametrize("radio", ["espnow", "xbee"])
def test_only_what_differs_travels_and_nothing_is_lost(tmp_path, radio):
    # B1 has a file from the start: a chip's temperature is withheld once a file is to replace it.
    (tmp_path / "mine.py").write_text("def read():\n    return 0\n")
    deploy(tmp_path, plan_of(radio=radio)).set_measurement(tmp_path / "mine.py", ["B1"])
    run = Rehearsal(tmp_path, plan_of(period=2, radio=radio), loss=0.1)
    (tmp_path / "mine.py").write_text("def read():\n    return 1\n")
    run.replan(plan_of(period=3, radio=radio))
    run.deployment.set_measurement(tmp_path / "mine.py", ["B1"])
    for node, result in run.update().items():
        files = ("config.json", "read.py") if node == "B1" else ("config.json",)
        assert (result.outcome, result.files) == ("updated", files)
        assert run.running(node) == run.wanted(node)
    run.assert_nothing_lost()
    assert run.gaps() == []
    assert not any(state.status.stale for state in run.network.view.nodes.values())
    changes = [board.files.changes for board in run.boards.values()]
    assert run.outcomes() == {"current"}
    assert changes == [board.files.changes for board in run.boards.values()]


def test_a_simulation_writes_no_record_and_no_key(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run.outcomes(rekey=True) == {"updated"}
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_only_the_named_nodes_are_touched(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    run.replan(tiny_plan(period=3))
    assert list(run.update("H2")) == ["H2"]
    assert [name for name, board in run.boards.items() if board.boots > 1] == ["H2"]
    with pytest.raises(InputError, match="no node 'H9'"):
        run.update("H9")


@pytest.mark.slow
@pytest.mark.parametrize("reset", [False, True])
def test_a_transfer_goes_on_where_it_stopped(tmp_path, reset):
    run = Rehearsal(tmp_path, tiny_plan(period=2), loss=0.1)
    age_firmware(run.boards["H1"])
    run.interrupt("H1", "sending", 0.5)
    if reset:
        run.network.power_on("H1")
    run.poll(200)
    fractions = []
    results = run.update(progress=lambda node, step, done: fractions.append(done))
    assert min(done for done in fractions if done >= 0.1) > 0.45
    assert results["H1"].outcome == "updated"
    assert run.running("H1") == run.wanted("H1")
    run.assert_nothing_lost()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("at", "pause_s"),
    [(("A1", "building"), 0), (("H1", "waiting for its turn"), 150), (("G1", "updated"), 5)],
)
def test_a_rerun_finishes_after_an_interruption(tmp_path, at, pause_s):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    run.replan(tiny_plan(period=3))
    run.interrupt(*at)
    run.poll(pause_s)
    assert run.outcomes() <= {"updated", "current"}
    assert all(run.running(node) == run.wanted(node) for node in run.boards)
    run.assert_nothing_lost()


@pytest.mark.slow
@pytest.mark.parametrize("node", ["G1", "A1"])
def test_a_power_cut_at_any_change_of_flash_leaves_the_old_release_or_the_new(tmp_path, node):
    """The other folder is in use by turns, so that emptying it is cut as well."""
    run = Rehearsal(tmp_path, tiny_plan(period=6))
    board, cuts = run.boards[node], 0

    def restore_power():
        if not board.powered:
            board.power_on()
            found.append(run.running(node))
        run.network.after(2, restore_power)

    restore_power()
    while True:
        found, old = [], run.running(node)
        run.replan(tiny_plan(period=6 + (cuts + 1) / 100))
        board.files.cut_power_at(cuts + 1)
        run.update(node)
        if not found:
            break
        cuts += 1
        assert found in ([old], [run.wanted(node)]), cuts
        assert run.outcomes(node) <= {"updated", "current"}, cuts
        assert run.running(node) == run.wanted(node), cuts
    assert cuts > 2 * len(old)


@pytest.mark.slow
def test_a_stolen_board_can_neither_replay_a_release_nor_send_its_own(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    victim, station = run.boards["H1"], run.network.host.station
    recorded, plain, ask, request = [], [], station.ask, station.gateways.request
    station.ask = lambda *given: (given[3:] and plain.append(given[2:]), ask(*given))
    station.gateways.request = lambda port, data: (recorded.append(data), request(port, data))
    run.replan(tiny_plan(period=3))
    assert run.outcomes("H1") == {"updated"}
    recorded, plain = list(recorded), list(plain)
    run.replan(tiny_plan(period=2))
    assert run.outcomes("H1") == {"updated"}

    def installs(sealed):
        boots = victim.boots
        for message in sealed:
            if victim.boots == boots:
                victim.node.on_message(message, victim.hardware.now())
                run.poll(8)  # Time to build, and not to give up.
        return victim.boots > boots

    def under(key):
        address, session, seal = victim.node.address, victim.node.endpoint.session, Seal(key, Aes)
        for number, (service, data) in enumerate(plain, 1000):
            body = messages.ORDER.pack(order=number, salt=bytes(5)) + bytes([service]) + data
            yield seal.down(address, address, session, messages.REQUEST, body)

    changes = victim.files.changes
    assert not installs(recorded)
    assert not installs(under(run.boards["A1"].node.board.key))
    assert victim.files.changes == changes
    assert installs(under(victim.node.board.key))  # So it was only the key that was missing.


@pytest.mark.slow
def test_a_damaged_bundle_is_sent_again(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    age_firmware(run.boards["A1"])
    run.interrupt("A1", "sending", 0.3)
    contents = run.boards["A1"].files.contents
    contents[BUNDLE_FILE] = contents[BUNDLE_FILE][:-9] + b"bad block"
    assert run.outcomes("A1") == {"updated"}
    assert run.running("A1") == run.wanted("A1")


@pytest.mark.slow
def test_each_node_that_is_not_updated_has_its_reason(tmp_path):
    run = Rehearsal(tmp_path, plan_of(period=2))
    run.boards["A1"].files.blocks = 40
    run.boards["A2"].files.contents["/main.py"] = b"import something_else"
    run.network.power_off("H4")
    run.replan(plan_of(period=3))
    results = run.update(without=["B1"])
    found = {node: f"{r.outcome}: {r.reason}" for node, r in results.items() if r.reason}
    assert found.pop("A1").startswith("failed: its flash is full: the release needs about")
    assert found == {
        "A2": "needs a cable: its main.py could not take it back from a bad release",
        "B1": "skipped: it was left out",
        "H4": "failed: it does not answer",
    }


def test_another_kind_of_radio_needs_a_cable(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=2))
    run.replan(tiny_plan(period=2, radio="xbee"))
    assert run.outcomes() == {"needs a cable"}
    assert {board.boots for board in run.boards.values()} == {1}


@pytest.mark.slow
@pytest.mark.parametrize("period", [1, 30])
def test_everyone_keeps_a_route_while_the_plan_is_turned_round(tmp_path, period):
    """H3 went through H4, and H4 now goes through H3. H5 is new, and H2 leaves."""
    before = HEADS | {"H3": (120, 20, "H4", "H1"), "H4": (120, -20, "H2", "H1")}
    after = {
        "H4": (120, -20, "H3", "H5"),
        "H3": (120, 20, "H5", "H1"),
        "H1": (40, 20, "G1", "H5"),
        "H5": (45, -15, "G1", "H1"),
    }
    sensors = {
        name: tuple("H5" if each == "H2" else each for each in row) for name, row in SENSORS.items()
    }
    run = Rehearsal(tmp_path, plan_of(before, period=period, rescue=False), settle_s=90)
    run.replan(plan_of(after, sensors, period=period, rescue=False))
    cut_off, longest = dict.fromkeys(run.boards, 0), []

    def look():
        for name in cut_off:
            node = run.boards[name].node
            cut_off[name] = 0 if not node or node.has_route() else cut_off[name] + 0.25
        longest.append(max(cut_off.values()))
        run.network.after(0.25, look)

    look()
    assert run.outcomes() == {"updated", "current"}
    assert max(longest) < 4  # As long as its own restart takes.
    run.network.power_off("H2")
    run.assert_nothing_lost(4 * period + 20)
    assert {name: run.network.view.nodes[name].head for name in after} == {
        name: row[2] for name, row in after.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after"),
    [(None, "deep"), ("deep", "light"), ("light", "light"), ("deep", "deep"), ("light", None)],
)
def test_sleepers_are_updated_and_sleep_again(tmp_path, before, after):
    run = Rehearsal(tmp_path, tiny_plan(period=10, sleep=before), settle_s=60, loss=0.1)
    run.replan(tiny_plan(period=12, sleep=after))
    board, wakes = run.boards["A1"], {}
    assert run.outcomes(progress=lambda n, step, _: wakes.update({(n, step): board.wakes})) == {
        "updated"
    }
    assert (wakes["A1", "updated"] > wakes["A1", "on trial"]) == bool(after)
    run.assert_nothing_lost(120)
    assert (board.wakes > wakes["A1", "updated"] + 5, board.boots) == (bool(after), 2)


@pytest.mark.slow
def test_a_sensor_that_sleeps_longer_than_the_new_plan_says_needs_a_longer_wait(tmp_path):
    run = Rehearsal(tmp_path, tiny_plan(period=900, sleep="deep"), settle_s=200)
    run.replan(tiny_plan(period=5))
    assert run.update("A1")["A1"].reason == "it does not answer"
    assert run.outcomes("A1", wait_s=1000) == {"updated"}
    run.assert_nothing_lost()

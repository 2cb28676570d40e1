"""Recordings are refused, restored boards get in, and no counter block is ever used twice."""

import ast
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import deploy, sequences, tiny_plan
from storms.plant import Plant

import iwsn.protocol
from iwsn.protocol.sessions import Sessions
from iwsn.virtual.simulator.simulator import Simulation
from iwsn_node import messages
from iwsn_node.sealing import Seal

KEY_ID = "0123456789abcdef"


def session_of(sessions, count, tag=b"tag"):
    return sessions.find("A1", 7, KEY_ID, None, count.to_bytes(3) + tag)


def record_lines(network):
    lines = []
    network.boards["G1"].console.listeners.append(lambda line, ms: lines.append(line))
    return lines


def play(network, lines):
    events = []
    for line in lines:
        network.host.hear("G1", line, network.elapsed)
        events += network.poll(0.01)
    return events


@pytest.mark.parametrize(
    ("count", "tag", "is_believed"), [(6, b"new", True), (5, b"new", False), (4, b"old", False)]
)
def test_only_a_later_boot_is_believed_unasked_even_with_no_store(count, tag, is_believed):
    sessions = Sessions(is_latest=lambda node, boot: True)
    session_of(sessions, 5)
    assert (session_of(sessions, count, tag) is sessions.believed["A1"]) == is_believed


def test_a_session_that_has_proved_itself_takes_nothing_from_before_its_proof():
    sessions = Sessions(is_latest=lambda node, boot: False)
    session = session_of(sessions, 1)
    sessions.accept_proof("A1", session, counter=500)
    assert [session.is_fresh(n) for n in (1, 499, 500, 501, 501)] == [0, 0, 0, 1, 0]


def test_a_salt_is_not_used_again_when_the_request_numbers_run_out():
    sessions = Sessions(is_latest=lambda node, boot: True)
    session = session_of(sessions, 1)
    first = sessions.next_request(session), session.salt
    session.request_number = messages.U24_MASK
    assert (sessions.next_request(session), session.salt) != first


@pytest.mark.slow
@pytest.mark.parametrize("new_monitor", [False, True])
def test_a_recording_of_an_earlier_boot_never_revives_a_dead_sensor(tmp_path, new_monitor):
    plant = Plant(tmp_path, tiny_plan(period=2))
    lines = record_lines(plant)
    plant.poll(15)
    tape = list(lines)
    plant.power_on("A1")
    plant.poll(15)
    plant.power_off("A1")
    plant.jump(3600)
    if new_monitor:
        plant.host.restart()
    plant.poll(15)
    flags = plant.flags()["A1"]
    assert flags in (["silent"], ["not heard"])
    assert [e for e in play(plant, tape) if e["event"] == "status" and e["node"] == "A1"] == []
    assert plant.flags()["A1"] == flags
    plant.host.close()


@pytest.mark.slow
@pytest.mark.parametrize(("node", "sleep"), [("A1", None), ("A1", "deep"), ("G1", None)])
def test_a_restored_board_gets_in_as_a_new_boot_and_nothing_is_lost(tmp_path, node, sleep):
    network = Simulation(deploy(tmp_path, tiny_plan(period=4, sleep=sleep)))
    board = network.boards[node]
    network.poll(12)
    image = dict(board.files.contents)
    for _ in range(2):
        network.power_on(node)
        network.poll(20)
    board.power_off()
    board.files.restore(image)
    board.power_on()
    events = network.poll(40)
    assert network.view.nodes[node].status.boot == 5  # Its count is 2, and a number is left for 1.
    if node == "A1":
        assert sequences(events)["A1", 5][:8] == [*range(8)]


STEPS = (
    *("power cut", "power cut with no randomness", "take an image", "restore the image"),
    *("replace the board", "restart the monitor", "lose the store", "let a day pass"),
    *("replay a recording", "replay a recording", "ask", "ask", "run out of request numbers"),
)


@pytest.mark.slow
@settings(max_examples=25)
@given(st.lists(st.sampled_from(STEPS), min_size=6, max_size=12), st.sampled_from([None, "deep"]))
def test_no_counter_block_encrypts_two_texts_in_any_history(steps, sleep):
    texts, seal_up, seal_down = {}, Seal.up, Seal.down

    def note(seal, nonce, text):
        texts.setdefault((seal._hmac.digest(b"which key"), nonce), set()).add(text)

    def up(seal, node, head, session, counter, body):
        note(seal, b"U" + session + counter.to_bytes(3), body)
        return seal_up(seal, node, head, session, counter, body)

    def down(seal, node, head, session, kind, body):
        if kind == messages.REQUEST:
            note(seal, b"D" + session + body[: messages.ORDER.size], body[messages.ORDER.size :])
        return seal_down(seal, node, head, session, kind, body)

    with tempfile.TemporaryDirectory() as folder, mock.patch.multiple(Seal, up=up, down=down):
        live_through(Plant(Path(folder), tiny_plan(period=1, sleep=sleep)), steps)
    assert {nonce[:1] for _, nonce in texts} == {b"U", b"D"}
    assert max(map(len, texts.values())) == 1


def live_through(plant, steps):
    board, lines, tapes = plant.boards["A1"], record_lines(plant), []
    image = dict(board.files.contents)
    for number, step in enumerate(["ask", *steps]):
        plant.poll(3 if number else 6)
        tapes.append(lines[-10:])
        match step:
            case "power cut":
                board.power_on()
            case "power cut with no randomness" if "restore the image" not in steps:
                with mock.patch.object(board.hardware, "entropy", lambda: bytes(16)):
                    board.power_on()
            case "take an image":
                image = dict(board.files.contents)
            case "restore the image":
                board.files.restore(image)
                board.power_on()
            case "replace the board":
                plant.power_on("A1", replacement=True)
            case "restart the monitor":
                plant.host.restart()
            case "lose the store":
                plant.host.close()
                (plant.folder / "readings.db").unlink()
                plant.host.restart()
            case "let a day pass":
                board.power_off()
                plant.jump(86_400)
            case "replay a recording":
                play(plant, tapes[number // 2])
            case "run out of request numbers":
                for session in plant.host.station._codec.sessions.values():
                    session.request_number = messages.U24_MASK - 1
        for _ in range(3):
            plant.ask(1, "A1", messages.PING, bytes([number]))
    plant.host.close()


@pytest.mark.slow
def test_the_protocol_opens_no_file_and_reads_no_clock():
    banned = ("pathlib", "os", "time", "sqlite3", "iwsn.files", "iwsn.deployment.keys")
    banned += ("iwsn.deployment.folder", "iwsn.deployment.roster")
    for path in Path(iwsn.protocol.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                assert node.module not in banned, path
            elif isinstance(node, ast.Import):
                assert not {alias.name for alias in node.names} & set(banned), path

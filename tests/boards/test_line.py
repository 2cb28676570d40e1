"""Boards that are hard to get hold of: blank on native USB, asleep, or in the loader by hand."""

import os

import pytest
import serial
from networks import deploy, tiny_plan
from rigs import eventually, flash_one, make_image, repl_on

from iwsn.boards import flash, line
from iwsn.boards.flash import FlashOptions, flash_boards
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow


@pytest.fixture
def deployment(tmp_path):
    return deploy(tmp_path / "d", tiny_plan())


@pytest.mark.parametrize("moment", ["away", "about to leave"])
def test_a_blank_board_that_keeps_dropping_off_usb_is_flashed(deployment, tmp_path, moment):
    image = make_image(tmp_path / "m.bin", "esp32c6")
    with Lab(deployment, blank="c6", native_usb=True) as lab:
        port = lab.ports["H1"]
        if moment == "away":
            eventually(lambda: not os.path.exists(port))
        else:
            lab.call(lambda: lab.boards["H1"]._after("test", 0.3, lab.boards["H1"].power_on))
        assert flash_one(deployment, "H1", port, micropython=image).error is None


def test_a_board_in_its_loader_by_hand_gets_a_rate_that_needs_no_reset(deployment, tmp_path):
    options = FlashOptions(micropython=make_image(tmp_path / "m.bin", "esp32c3"), no_reset=True)
    with Lab(deployment, blank="c3") as lab:
        board = lab.boards["H1"]
        board.rom.highest_baud = 115_200
        lab.call(lambda: board.power_on(hold_boot=True))

        def user(node, step, fraction):
            if step == "first boot":
                lab.power_on(node)

        assert flash_boards(deployment, {"H1": lab.ports["H1"]}, options, user)[0].error is None


def put_to_sleep(lab, deployment, main):
    """Flash A1, and then have it run a program that sleeps, whatever the firmware would do."""
    assert flash_one(deployment, "A1", lab.ports["A1"]).error is None
    with repl_on(lab.ports["A1"]) as repl:
        repl.fs_writefile("/main.py", f"import machine, time\n{main}".encode())
        repl.exec_raw_no_follow("import machine, time; time.sleep(0.2); machine.deepsleep(50)")
        eventually(lambda: lab.boards["A1"].rtc.asleep)
    return deploy(deployment.path, tiny_plan(period=3))


# Awake for 5 s after a reset, and otherwise asleep for good.
UNTIL_RESET = """
if machine.reset_cause() != machine.DEEPSLEEP_RESET: time.sleep(5)
machine.deepsleep()
"""


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(line, "_WAKE_S", 0.2)
    monkeypatch.setattr("iwsn.boards.repl._HANDSHAKES", 2)


def test_a_sleeper_is_caught_in_a_wake_of_100_ms(deployment):
    with Lab(deployment) as lab:
        new = put_to_sleep(lab, deployment, "time.sleep_ms(100); machine.deepsleep(1700)")
        lab.boards["A1"].rtc.memory = b"queue"
        assert flash_one(new, "A1", lab.ports["A1"]).outcome == "flashed"
        assert lab.boards["A1"].rtc.memory != b""  # As it would be after the reset pin.


def test_a_sleeper_is_reset_by_the_ports_lines(deployment, monkeypatch, impatient):
    with Lab(deployment) as lab:
        new = put_to_sleep(lab, deployment, UNTIL_RESET)
        in_reset = [False]

        def transistors(port):
            """A pty has no lines. On a board, EN is low while RTS is set and DTR is not."""
            if in_reset[0] and not port.rts:
                assert not port.dtr, "it would start in its loader"
                lab.power_on("A1")
            in_reset[0] = port.rts and not port.dtr

        monkeypatch.setattr(serial.Serial, "_update_rts_state", transistors)
        monkeypatch.setattr(serial.Serial, "_update_dtr_state", transistors)
        assert flash_one(new, "A1", lab.ports["A1"]).outcome == "flashed"


@pytest.mark.parametrize("native_usb", [False, True])
def test_for_a_sleeper_out_of_reach_the_user_is_asked(deployment, native_usb, impatient):
    with Lab(deployment, chip="c3", native_usb=native_usb) as lab:
        new = put_to_sleep(lab, deployment, UNTIL_RESET)

        def user(node, step, fraction):
            if step == flash.PRESS_RESET:
                lab.power_on(node)

        assert flash_boards(new, {"A1": lab.ports["A1"]}, progress=user)[0].outcome == "flashed"


def test_a_sleeper_is_not_erased_for_its_silence(deployment, tmp_path, monkeypatch, impatient):
    monkeypatch.setattr(flash, "_SLEEPER_S", 0.1)
    image = make_image(tmp_path / "m.bin", "esp32")
    with Lab(deployment) as lab:
        new = put_to_sleep(lab, deployment, UNTIL_RESET)
        before = lab.boards["A1"].flash.read(0, 4 << 20)
        assert "may be asleep" in str(
            flash_one(new, "A1", lab.ports["A1"], micropython=image).error
        )
        assert lab.boards["A1"].flash.read(0, 4 << 20) == before

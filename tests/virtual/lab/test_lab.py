"""The lab as a stand-in for boards."""

import contextlib
import json
import os
import signal
import subprocess

import pytest
from networks import deploy, plan_of, tiny_plan
from rigs import PATIENCE_S, Running, eventually, flash_one, mpremote, repl_on

from iwsn.boards.ports import open_port
from iwsn.boards.repl import Repl
from iwsn.errors import InputError
from iwsn.virtual.lab.lab import Lab

RADIO = """
import espnow, network
network.WLAN().active(True)
e = espnow.ESPNow()
e.active(True)
def error(action):
    try:
        action()
    except OSError as raised:
        return raised.args
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(deploy(tmp_path_factory.mktemp("d"))) as running:
        yield running


@pytest.mark.slow
def test_unmodified_mpremote_works_on_an_empty_littlefs(lab, tmp_path):
    port = lab.ports["B1"]
    content = bytes(range(256)) * 20
    (tmp_path / "blob").write_bytes(content)
    # The marker's name must not be in main.py itself, which is in the same flash.
    (tmp_path / "main.py").write_text("open('started'.upper(), 'w').close()\nwhile True: pass\n")
    assert mpremote(
        port, "exec", "import os, sys; print(sys.implementation.name, os.listdir())"
    ).split() == ["micropython", "[]"]
    mpremote(port, "cp", tmp_path / "blob", tmp_path / "main.py", ":")
    assert "STARTED" not in mpremote(port, "ls")  # A soft reset from the raw REPL skips main.py.
    mpremote(port, "reset")
    eventually(lambda: b"STARTED" in lab.boards["B1"].flash.read(0x200000, 0x2000))
    mpremote(port, "cp", ":blob", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == content
    size = mpremote(port, "mount", tmp_path, "exec", "print(len(open('blob', 'rb').read()))")
    assert size.split()[-1] == "5120"


BUSY = """
import gc
while True:
    try:
        print("busy")
        while True:
            gc.collect()
    except KeyboardInterrupt:
        pass
"""


@contextlib.contextmanager
def booted_into(folder, main):
    """The port of a board that has just been reset, with this main.py."""
    with Lab(deploy(folder, tiny_plan())) as lab:
        with repl_on(lab.ports["A1"]) as repl:
            repl.fs_writefile("main.py", main.encode())
        with contextlib.closing(open_port(lab.ports["A1"], Repl)) as repl:
            lab.power_on("A1")
            yield repl


def test_ctrl_c_waits_for_the_collector_to_finish(tmp_path):
    with booted_into(tmp_path, BUSY) as repl:
        repl.read_until(1, b"busy\r\n")
        for _ in range(50):
            repl.serial.write(b"\x03")
            assert repl.read_until(1, b"\r\n") == b"busy\r\n"


def test_the_repl_keeps_a_programs_variables_however_often_ctrl_c_comes(tmp_path):
    with booted_into(tmp_path, "kept = 42\nprint('busy')\nwhile True: pass\n") as repl:
        repl.read_until(1, b"busy\r\n")
        while not repl.serial.in_waiting:
            repl.serial.write(b"\x03")
        repl.interrupt()
        assert repl.value("kept") == 42


@pytest.mark.slow
def test_a_board_that_loses_its_line_to_the_lab_is_reset(tmp_path):
    with booted_into(tmp_path, "print('up')") as repl:
        repl.interrupt()
        repl.exec_raw_no_follow("import bus\nbus.facts['line'].close()\nwhile True: pass")
        assert b"rst:0x2" in repl.read_until(1, b"up\r\n", timeout_overall=PATIENCE_S)


@pytest.mark.slow
def test_a_node_that_has_no_board_yet_hears_nothing(tmp_path):
    with Lab(deploy(tmp_path, tiny_plan())) as lab, repl_on(lab.ports["A1"]) as repl:
        lab.call(lambda: lab.air.follow(plan_of()))  # The first half of `follow`.
        assert set(lab.air.hearers["A1"]) - set(lab.boards)
        head = lab.boards["H1"].mac
        repl.exec(f"{RADIO}e.add_peer({head})")
        assert repl.value(f"e.send({head}, b'hi')") is False


@pytest.mark.slow
def test_the_air_delivers_by_distance_and_channel(lab):
    with (
        repl_on(lab.ports["A1"]) as a1,
        repl_on(lab.ports["H1"]) as h1,
        repl_on(lab.ports["H3"]) as h3,
    ):
        for repl in (a1, h1, h3):
            repl.exec(RADIO)
        near, far = lab.boards["H1"].mac, lab.boards["H3"].mac
        a1.exec(f"e.add_peer({near}); e.add_peer({far})")
        assert a1.value(f"(e.send({near}, b'hi'), e.send({far}, b'hi'))") == (True, False)
        assert (h1.value("e.recv(5000)"), h3.value("e.recv(0)")) == (
            (lab.boards["A1"].mac, b"hi"),
            (None, None),
        )
        assert h1.value("list(e.peers_table.values())[0][0]") == -58
        # The radio acknowledges what the default buffer has no room for.
        assert a1.value(f"[e.send({near}, bytes(32)) for _ in range(15)]") == [True] * 15
        assert h1.value("e.stats()[4]") == 15 - 11
        h1.exec("network.WLAN().config(channel=6)")
        assert a1.value(f"e.send({near}, b'hi')") is False


@pytest.mark.slow
def test_the_radio_has_espnows_limits_and_errors(lab):
    with repl_on(lab.ports["D1"]) as repl:
        repl.exec(
            RADIO
            + "for n in range(20): e.add_peer(bytes([2] * 5 + [n]), None, n)\n"
            + "known = bytes([2] * 5 + [0])"
        )
        cases = {
            "e.add_peer(bytes(6))": (-12392, "FULL"),
            "e.add_peer(known)": (-12395, "EXIST"),
            "e.send(bytes(6), b'x')": (-12393, "NOT_FOUND"),
            "e.send(known, b'')": (-12390, "ARG"),
            "e.send(known[:5] + bytes([9]), b'x')": (-12397, "CHAN"),
            "(network.WLAN().active(False), e.send(known, b'x'))": (-12396, "IF"),
            "(e.active(False), e.recv(0))": (-12389, "NOT_INIT"),
        }
        for action, (number, name) in cases.items():
            assert repl.value(f"error(lambda: {action})") == (number, f"ESP_ERR_ESPNOW_{name}")
        assert b"ValueError" in repl.exec_raw("e.send(known, bytes(251))")[1]
        repl.exec("import time")
        assert repl.value("(time.ticks_add(0, -1), time.ticks_ms() < 2**30)") == (2**30 - 1, True)


@pytest.mark.slow
def test_a_link_loses_in_one_direction_and_only_unicast_is_retried(lab):
    with repl_on(lab.ports["A2"]) as a2, repl_on(lab.ports["H2"]) as h2:
        macs = lab.boards["A2"].mac, lab.boards["H2"].mac, b"\xff" * 6
        for repl in (a2, h2):
            repl.exec(f"{RADIO}e.active(False); e.config(rxbuf=4000); e.active(True)")
            repl.exec(f"for mac in {macs}: e.add_peer(mac)")

        def heard(sender, receiver, mac):
            sender.exec(f"for _ in range(100): e.send({mac}, b'x')")
            receiver.exec("n = 0\nwhile e.recv(200)[0]: n += 1")
            return receiver.value("n")

        lab.set_link("A2", "H2", 0.5, rssi=-91)
        assert 35 < heard(a2, h2, macs[2]) < 65
        assert heard(a2, h2, macs[1]) > 85
        assert heard(h2, a2, macs[2]) == 100
        assert h2.value(f"e.peers_table[{macs[0]}][0]") == -91
        lab.set_link("A2", "H2", 0)
        assert h2.value(f"e.send({macs[0]}, b'x')") is False  # It arrives, but its ACK cannot.
        assert a2.value("e.recv(5000)[1]") == b"x"


@pytest.mark.slow
def test_the_default_country_has_no_channel_12(lab):
    with repl_on(lab.ports["C1"]) as repl:
        repl.exec(RADIO + "network.WLAN().config(channel=11)")
        assert b"0x0102" in repl.exec_raw("network.WLAN().config(channel=12)")[1]


@pytest.mark.slow
def test_poll_ends_only_at_a_tick_of_10_ms(lab):
    with repl_on(lab.ports["C1"]) as repl:
        repl.exec("import select, time\nt = time.ticks_ms()")
        repl.exec("for _ in range(21): select.poll().poll(1)")
        assert repl.value("time.ticks_diff(time.ticks_ms(), t)") >= 200


@pytest.mark.slow
@pytest.mark.parametrize(
    "busy", ["pass", "time.sleep_ms(50)", "open('a', 'w').close(); bytes(999)"]
)
def test_a_timer_fires_whatever_the_program_does(lab, busy):
    with repl_on(lab.ports["C1"]) as repl:
        repl.exec(
            "import machine, time\nticks = []\ntimer = machine.Timer(0)\n"
            "def tick(t):\n    with open('b', 'w') as f: f.write('x')\n    ticks.append(t)\n"
            "timer.init(period=10, mode=machine.Timer.PERIODIC, callback=tick)\n"
            f"while len(ticks) < 50: {busy}\n"
            "timer.deinit(); count = len(ticks); time.sleep_ms(50)"
        )
        assert repl.value("(len(ticks) - count, ticks[0] is timer)") == (0, True)
        assert repl.value("open('b').read()") == "x"
        repl.exec("timer.init(period=10, callback=tick)")
        repl.soft_reset()


@pytest.mark.slow
def test_the_stand_ins_leave_the_heap_to_the_program(tmp_path):
    with Lab(deploy(tmp_path, tiny_plan()), heap_kb=96) as lab, repl_on(lab.ports["H1"]) as repl:
        repl.exec("import esp32, gc; gc.collect()")
        # As on a chip, mem_free() adds the largest block that ESP-IDF has free.
        own = "gc.mem_free() - max(region[2] for region in esp32.idf_heap_info(esp32.HEAP_DATA))"
        assert 90 < repl.value(own) / 1024 < 96


def is_running(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True
    ).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_lab(tmp_path, ending):
    ports = tmp_path / "ports.json"
    with Running("lab", deploy(tmp_path / "d", tiny_plan()).path, "--ports", ports) as lab:
        lab.wait_for_message("4 virtual boards up")

        def children():
            return subprocess.run(
                ["pgrep", "-P", str(lab.process.pid)], capture_output=True, text=True
            ).stdout.split()

        mpremote(json.loads(ports.read_text())["H1"], "exec", "--no-follow", "while True: pass")
        lab.type("off H2")
        lab.wait_for_message("H2 is off")
        pids = children()
        assert len(pids) == 3
        os.kill(lab.process.pid, ending)
        assert lab.wait() == (0 if ending == signal.SIGINT else -signal.SIGKILL)
        eventually(lambda: not any(map(is_running, pids)))
    assert ports.exists() == (ending == signal.SIGKILL)


@pytest.mark.slow
def test_a_replacement_is_another_board_and_the_next_lab_has_it_too(tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    with Lab(deployment) as lab:
        first = flash_one(deployment, "H1", lab.ports["H1"])
        lab.replace("H1")
        assert "--replace" in str(flash_one(deployment, "H1", lab.ports["H1"]).error)
        second = flash_one(deployment, "H1", lab.ports["H1"], replace=True)
    assert second.outcome == "flashed" and second.mac != first.mac
    with Lab(deployment) as lab:
        assert lab.boards["H1"].mac.hex(":") == second.mac


@pytest.mark.slow
def test_too_many_boards_are_refused_at_once(tmp_path):
    plan = plan_of(sensors={f"S{n}": (n, 0, "H1", "H2") for n in range(400)})
    with pytest.raises(InputError, match="--simulate"):
        Lab(deploy(tmp_path, plan))

"""A node's serial port, when what is on its other end misbehaves."""

import contextlib

import pytest
from networks import deploy, tiny_plan
from rigs import eventually, flash_one, mpremote

from iwsn.boards.ports import open_port
from iwsn.boards.repl import Repl
from iwsn.boards.state import identify, listen
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow

COUNTER = """
import sys, time
sys.path.insert(0, '/iwsn-a')
from iwsn_node.console import Console
import bus
console = Console()
def ms_for(lines):
    began = time.ticks_ms()
    for _ in range(lines):
        console.write_line(b'line')
    return time.ticks_diff(time.ticks_ms(), began)
"""


@pytest.fixture
def lab(tmp_path):
    deployment = deploy(tmp_path, tiny_plan())
    with Lab(deployment, chip="s3") as running:
        assert flash_one(deployment, "H1", running.ports["H1"]).error is None
        yield running


def test_a_host_that_does_not_read_stalls_a_node_once(lab):
    with contextlib.closing(open_port(lab.ports["H1"], Repl)) as repl:
        repl.interrupt()
        repl.soft_reset()
        repl.exec(COUNTER)
        lab.call(lambda: lab.boards["H1"].stall_usb(True))
        repl.exec("bus.pump(5000); taken = ms_for(20)")
        lab.call(lambda: lab.boards["H1"].stall_usb(False))
        repl.exec("bus.pump(5000)")
        assert 450 < repl.value("taken") < 5000
        assert repl.exec("ms_for(1)") == b""
        repl.exec_raw_no_follow("console.read(1); ms_for(1)")
        repl.serial.write(b"?")
        assert repl.follow(5)[0] == b"line\r\n"


@pytest.mark.parametrize("noise", [b"\x03", b"\x03\xff\r"])
def test_a_stray_ctrl_c_does_not_stop_a_node(lab, noise):
    port, board = lab.ports["H1"], lab.boards["H1"]
    eventually(lambda: identify(port, ask=True))
    processor = board.processor
    with contextlib.closing(open_port(port)) as transport:
        transport.serial.write(noise)
        for _ in range(2):
            assert listen(transport.serial, 10, ask=False)[0]
    assert board.processor is processor
    assert mpremote(port, "exec", "print(6 * 7)").split() == ["42"]


def test_flashing_stops_knocking_once_a_node_is_stopping(lab, monkeypatch):
    with contextlib.closing(open_port(lab.ports["H1"], Repl)) as repl:
        repl.serial.write(b"\x03")
        repl.heard = repl.read_until(1, b"REPL.")
        written = []
        monkeypatch.setattr(repl.serial, "write", written.append)
        repl.knock(0.2)
        assert written == []

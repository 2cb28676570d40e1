"""Flashing boards that have MicroPython, through the real mpremote."""

import contextlib
import errno
import json
import os
import threading

import pytest
import serial
from networks import deploy, tiny_plan
from rigs import Running, eventually, flash_one, flashed_lab, mpremote, repl_on

from iwsn.boards import ports, upload
from iwsn.boards.ports import PortError, PortInfo, open_port, read_ports_file
from iwsn.boards.state import identify
from iwsn.errors import InputError
from iwsn.virtual.lab.lab import Lab


@pytest.fixture
def deployment(tmp_path):
    return deploy(tmp_path / "d", tiny_plan())


@pytest.fixture
def lab(deployment):
    with Lab(deployment) as running:
        yield running


@contextlib.contextmanager
def bare_pty():
    master, slave = os.openpty()
    pytest.importorskip("tty").setraw(slave)
    os.set_blocking(master, False)
    try:
        yield master, os.ttyname(slave)
    finally:
        os.close(master)
        os.close(slave)


def test_one_bad_board_does_not_stop_the_others_and_a_rerun_skips_them(
    iwsn, deployment, lab, tmp_path
):
    listing = tmp_path / "ports.json"
    listing.write_text(json.dumps(lab.ports | {"H2": str(tmp_path / "gone")}))
    done = iwsn("flash", deployment.path, "--ports", listing, status=1)
    assert f"H2: {tmp_path}/gone does not exist" in done.stderr
    states = [
        json.loads(line) for line in iwsn("status", deployment.path, "--json").stdout.splitlines()
    ]
    assert {s["node"]: s["status"] for s in states} == {
        "G1": "current",
        "H1": "current",
        "H2": "unflashed",
        "A1": "current",
    }
    assert states[0]["mac"] == lab.boards["G1"].mac.hex(":")

    pid = lab.boards["A1"].processor.pid
    listing.write_text(json.dumps(lab.ports))
    assert "3 current, 1 flashed" in iwsn("flash", deployment.path, "--ports", listing).stderr
    assert lab.boards["A1"].processor.pid == pid
    shown = iwsn("ports", deployment.path, "--ports", listing).stdout
    assert [line.split()[1::3] for line in shown.splitlines()[1:]] == [
        [node, "current"] for node in lab.ports
    ]


@pytest.mark.slow
def test_the_board_holds_the_firmware_byte_for_byte_and_keeps_the_users_main(deployment, lab):
    port = lab.ports["H1"]
    mpremote(port, "exec", "f = open('main.py', 'w'); f.write('mine = 1'); f.close()")
    assert flash_one(deployment, "H1", port).outcome == "flashed"
    with repl_on(port) as repl:
        for name, content in deployment.release("H1").files.items():
            assert repl.fs_readfile(f"/iwsn-a/{name}") == content
        assert repl.fs_readfile("/main.before-iwsn.py") == b"mine = 1"


@pytest.mark.slow
def test_a_file_changed_on_the_board_is_noticed(deployment, lab):
    port = lab.ports["A1"]
    flash_one(deployment, "A1", port)
    mpremote(
        port,
        "exec",
        "f = open('/iwsn-a/read.py', 'w'); f.write('read = int'); f.close()",
        "+",
        "reset",
    )
    assert eventually(lambda: identify(port, ask=True))["stamp"] != deployment.release("A1").stamp
    assert flash_one(deployment, "A1", port).outcome == "flashed"


@pytest.mark.slow
def test_a_damaged_transfer_leaves_the_old_node(deployment, lab, monkeypatch):
    port = lab.ports["H1"]
    encode = upload.base64.b64encode
    flash_one(deployment, "H1", port)
    monkeypatch.setattr(
        upload.base64, "b64encode", lambda data: encode(data.replace(b'"H2"', b'"H9"'))
    )
    assert "config.json arrived damaged" in str(
        flash_one(deploy(deployment.path, tiny_plan(period=3)), "H1", port).error
    )
    lab.power_on("H1")
    assert eventually(lambda: identify(port, ask=True))["stamp"] == deployment.release("H1").stamp


@pytest.mark.slow
def test_identities_are_guarded_by_mac_whatever_the_port(deployment, lab, tmp_path):
    first, second = lab.ports["H1"], lab.ports["H2"]
    flash_one(deployment, "H1", first)
    pid = lab.boards["H1"].processor.pid
    assert "add --replace" in str(flash_one(deployment, "H1", second).error)
    assert "is H1. To make it H2, add --overwrite" in str(flash_one(deployment, "H2", first).error)
    assert "H1 of another deployment" in str(
        flash_one(deploy(tmp_path / "other", tiny_plan()), "H1", first).error
    )
    assert lab.boards["H1"].processor.pid == pid
    assert flash_one(deployment, "H1", second, replace=True).outcome == "flashed"
    assert "--overwrite" in str(flash_one(deployment, "H2", first).error)
    assert flash_one(deployment, "H2", first, overwrite=True).outcome == "flashed"
    swapped = {lab.boards["H2"].mac.hex(":"): "H1", lab.boards["H1"].mac.hex(":"): "H2"}
    assert {mac: record.node for mac, record in deployment.boards().items()} == swapped


@pytest.mark.slow
@pytest.mark.parametrize(
    "main",
    [
        "import machine\nw = machine.WDT(timeout=1500)\nwhile True: w.feed(); "
        "__import__('time').sleep_ms(100)",
        "import time\nfor _ in range(3):\n try: time.sleep(99)\n except KeyboardInterrupt: pass",
    ],
    ids=["short watchdog", "misses the first interrupts"],
)
def test_a_stubborn_program_does_not_stop_flashing(deployment, lab, main, monkeypatch):
    port = lab.ports["H1"]
    write = upload._write
    watchdogs = set()
    mpremote(port, "exec", f"f = open('main.py', 'w'); f.write({main!r}); f.close()")
    lab.power_on("H1")
    monkeypatch.setattr(
        upload, "_write", lambda *a: (watchdogs.add(lab.boards["H1"]._watchdog_s), write(*a))
    )
    assert flash_one(deployment, "H1", port).error is None
    assert watchdogs == {600}


@pytest.mark.slow
def test_the_whole_job_is_one_connection(deployment, lab, monkeypatch):
    opened, real = [], serial.serial_for_url
    monkeypatch.setattr(serial, "serial_for_url", lambda *a, **k: opened.append(a) or real(*a, **k))
    assert flash_one(deployment, "H1", lab.ports["H1"]).outcome == "flashed"
    assert len(opened) == 1


@pytest.mark.slow
@pytest.mark.parametrize("chatter", [b"", b"rst:0x3 boot loop\r\n"], ids=["silent", "boot loop"])
def test_a_port_without_a_prompt_fails_and_does_not_hang(deployment, chatter):
    stop = threading.Event()
    with bare_pty() as (master, port):

        def chat():
            while not stop.wait(0.005):
                with contextlib.suppress(OSError):
                    os.write(master, chatter)
                    os.read(master, 4096)

        thread = threading.Thread(target=chat)
        thread.start()
        error = flash_one(deployment, "H1", port).error
        stop.set()
        thread.join()
    assert ("sends no MicroPython prompt" if chatter else "is silent") in str(error)


def test_busy_forbidden_and_missing_ports_each_have_their_message(tmp_path, monkeypatch):
    with (
        bare_pty() as (_, port),
        serial.Serial(port, exclusive=True),
        pytest.raises(PortError, match="is busy"),
    ):
        open_port(port)
    with pytest.raises(PortError, match="does not exist"):
        open_port(str(tmp_path / "ttyUSB9"))
    (tmp_path / "notes").write_text("keep")
    with pytest.raises(PortError, match="not a usable serial port"):
        open_port(str(tmp_path / "notes"))

    def forbid(*arguments):  # File modes do not stop root, who may be running this.
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(os, "open", forbid)
    with pytest.raises(PortError, match=r"permission denied.*dialout"):
        open_port(str(tmp_path / "notes"))


def test_a_board_is_followed_only_within_its_usb_socket(monkeypatch):
    others = [PortInfo("/dev/not-ours", location="1-3")]
    monkeypatch.setattr(
        ports, "attached", lambda: [*others, PortInfo("/dev/new-name", location="1-2")]
    )
    assert ports.find_again("/dev/old-name", "1-2") == "/dev/new-name"
    monkeypatch.setattr(ports, "attached", lambda: others)
    with pytest.raises(PortError, match="does not exist"):
        ports.find_again("/dev/old-name", "1-2", 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"H1": "a", "H2": "a"}', "both on a"),
        ('{"H1": "a", "H1": "b"}', "appears twice"),
        ('{"H1": 3}', "H1 is 3"),
        ('["a"]', "JSON object"),
        ("{}", "no ports"),
    ],
)
def test_a_bad_ports_file_is_refused(tmp_path, text, message):
    (tmp_path / "ports.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_ports_file(tmp_path / "ports.json")


@pytest.mark.slow
def test_guided_mode_writes_only_to_what_the_user_confirms(deployment, lab, tmp_path):
    sockets = tmp_path / "dev"
    sockets.mkdir()
    with (
        bare_pty() as (modem, modem_port),
        Running("flash", deployment.path, "--guided", "--watch", sockets / "*") as guide,
    ):
        guide.wait_for_message("Plug in a board for G1; 4 to go")
        (sockets / "0-modem").symlink_to(modem_port)
        guide.type("n")
        # Any board becomes the next node.
        for node, board in zip(deployment.plan.roles, reversed(lab.ports), strict=True):
            (sockets / board).symlink_to(lab.ports[board])
            guide.type("y")
            told = guide.wait_for_message(f"Write {node} on this board")
        assert guide.wait() == 0
        assert "It is a sensor, and goes at x 40, y 10" in told
        with pytest.raises(BlockingIOError):
            os.read(modem, 1)
    assert set(deployment.status().values()) == {"current"}


def test_ports_that_were_not_named_are_only_listened_to(iwsn, deployment, tmp_path):
    with flashed_lab(deployment) as lab, bare_pty() as (modem, modem_port):
        (tmp_path / "tty0").symlink_to(lab.ports["H2"])
        (tmp_path / "tty1").symlink_to(modem_port)
        rows = iwsn("ports", "--watch", tmp_path / "tty*").stdout.splitlines()
        assert rows[1].split()[1:3] == ["H2", "head"]
        assert "no node is running" in rows[2]
        with pytest.raises(BlockingIOError):
            os.read(modem, 1)

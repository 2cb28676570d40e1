"""The firmware as flashed, in real MicroPython: its drivers, its watchdog and its memory."""

import hmac
from pathlib import Path

import pytest
from networks import assert_unbroken, deploy, tiny_plan
from rigs import eventually, flash_one, flashed_lab, repl_on

from iwsn.boards.state import identify
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.virtual.lab.lab import DEFAULT_HEAP_KB, Lab
from iwsn_node import layout, lines, xbee_frames

RADIO = """
import espnow, network
from iwsn_node.radio_espnow import EspNowRadio
radio = EspNowRadio(6)
radio.start()
def peer(n): return bytes([2, 0, 0, 0, 0, n])
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    deployment = deploy(tmp_path_factory.mktemp("d"), tiny_plan())
    with flashed_lab(deployment) as running:
        running.deployment = deployment
        yield running


@pytest.fixture
def repl(lab):
    """A head's REPL, just after Ctrl-C, with its firmware on the path."""
    lab.power_on("H2")
    eventually(lambda: identify(lab.ports["H2"], ask=True))
    with repl_on(lab.ports["H2"]) as opened:
        yield opened


@pytest.mark.slow
def test_the_mac_is_the_same_there(repl):
    repl.exec("from iwsn_node.sealing import Hmac")
    for key in (b"k" * 32, b"k" * 100):
        assert repl.value(f"Hmac({key}).digest(b'data')") == hmac.digest(key, b"data", "sha256")


@pytest.mark.slow
def test_a_traceback_has_the_line_of_the_source(repl):
    source = Path(layout.__file__).read_text(encoding="utf-8").splitlines()
    line = 1 + next(n for n, text in enumerate(source) if 'raise ValueError("too short")' in text)
    _, traceback = repl.exec_raw("from iwsn_node.layout import Layout\nLayout('a:I').unpack(b'')")
    assert f'File "iwsn_node.layout", line {line}, in unpack' in traceback.decode()


def test_neither_parser_raises_there(repl):
    for module in (xbee_frames, lines):  # An ESP-NOW head does not have all of these.
        repl.exec(Path(module.__file__).read_bytes())
    repl.exec(
        "import random\nfrom iwsn_node import messages, wire\nrandom.seed(1)\n"
        "w, p = wire.Wire(bytes(32), 0, 250), Parser()\n"
        "for i in range(3000):\n"
        "    b = bytes(random.choice((0, 2, 0x7d, 0x7e, w.network, "
        "random.getrandbits(8))) for _ in range(i % 120))\n"
        "    w.open(b), messages.split(b, i % 2), parse_line(b'iwsn1 ' + b), "
        "parse_parcel(b'~2' + b), announced(b'~2' + b[:2])\n"
        "    [received(body) for body in p.feed(b)]"
    )
    forged, errors = repl.value("(w.forged + w.foreign, p.errors)")
    assert forged > 2900
    assert errors > 1000


@pytest.mark.slow
def test_the_radio_rotates_more_peers_than_the_table_holds(repl):
    repl.exec(RADIO + "for n in list(range(45)) * 2: radio.send(n, peer(n), b'x')")
    assert repl.value("(radio.errors, radio.stream.peer_count()[0])") == (0, 20)
    assert repl.value("(network.WLAN().config('channel'), network.WLAN().config('pm'))") == (6, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("error", "restarts"),
    [
        *(
            (f"espnow.error({name!r})", True)
            for name in ("NOT_INIT", "FULL", "INTERNAL", "IF", "CHAN")
        ),
        *((f"espnow.error({name!r})", False) for name in ("ARG", "NO_MEM", "NOT_FOUND")),
        ("OSError(116)", False),
    ],
)
def test_each_send_error_costs_one_frame(repl, error, restarts):
    repl.exec(
        f"{RADIO}def fail(*a): raise {error}\nradio.stream.send = fail\n"
        "radio.send(1, peer(1), b'x')"
    )
    assert repl.value("(radio.errors, radio.broken)") == (1, restarts)
    repl.exec("del radio.stream.send\nif radio.broken: radio.start()\nradio.send(1, peer(1), b'x')")
    assert repl.value("(radio.errors, radio.broken)") == (1, False)


@pytest.mark.slow
def test_a_torn_read_of_the_receive_buffer_needs_no_restart_of_wifi(lab):
    lab.power_on("H2")
    events, head = [], lab.boards["H1"]
    with Monitor(lab.deployment, [lab.ports["G1"]], [events.extend]) as monitor:
        view = monitor.view
        assert wait_until(monitor, lambda: view.readings and view.nodes["H1"].status, 60)
        errors = view.nodes["H1"].status.radio_errors
        sent = []
        head.gauge.on_packet = lambda kind, payload: sent.append(kind)
        lab.call(head.tear_receive_buffer)
        assert wait_until(monitor, lambda: view.nodes["H1"].status.radio_errors > errors, 60)
        del head.gauge.on_packet
    assert view.nodes["H1"].status.radio_errors == errors + 1
    assert b"C" not in sent  # Wi-Fi was not started again, which waits for the next housekeeping.
    assert_unbroken(events)


def test_the_radio_works_again_within_the_call_that_met_the_torn_read(repl):
    repl.exec(f"{RADIO}def fail(*a): raise ValueError\nradio.stream.recv = fail")
    assert repl.value("(radio.receive(), radio.errors, radio.broken)") == (None, 1, False)
    repl.exec("del radio.stream.recv\nradio.send(1, peer(1), b'x')\nradio.send(2, None, b'x')")
    assert repl.value("(radio.errors, radio.stream.active())") == (1, True)


def test_the_free_heap_leaves_out_what_belongs_to_esp_idf(repl):
    repl.exec("import gc\nfrom iwsn_node.esp import Esp32\nfree = Esp32().collect()")
    free, used, with_idf = repl.value("(free, gc.mem_alloc(), gc.mem_free())")
    assert abs(free + used - 1024 * DEFAULT_HEAP_KB) < 6000
    assert with_idf > free + 30_000


def test_a_deaf_radio_is_started_again(repl):
    repl.soft_reset()
    repl.exec(
        "import sys\nsys.path.insert(0, '/iwsn-a')\nfrom iwsn_node import booting, esp\n"
        "driver = booting.boot(esp.Esp32(), '/iwsn-a')\n"
        "starts = []\ndriver.radio.start = lambda: starts.append(1)\n"
        "for seconds in (60, 121): driver._keep_house(driver.now() + 1000 * seconds)"
    )
    assert repl.value("starts") == [1]


@pytest.mark.slow
def test_ctrl_c_reaches_the_repl_and_lengthens_the_watchdog(lab, repl):
    assert repl.value("6 * 7") == 42
    assert lab.boards["H2"]._watchdog_s >= 600


@pytest.mark.slow
def test_a_crash_or_a_hang_ends_in_a_restart(lab, repl):
    board = lab.boards["H2"]
    pid = board.processor.pid
    repl.exec_raw_no_follow("import machine\nmachine.WDT(timeout=200)\nwhile True: pass")
    eventually(lambda: board.processor and board.processor.pid != pid)
    repl.serial.close()
    assert eventually(lambda: identify(lab.ports["H2"], ask=True))["node"] == "H2"


@pytest.mark.slow
def test_a_node_that_keeps_running_out_of_memory_restarts_in_good_order(lab, repl):
    boot = int(repl.fs_readfile("/iwsn-boots.txt").split()[0])
    repl.soft_reset()
    repl.exec_raw_no_follow(
        "import sys\nsys.path.insert(0, '/iwsn-a')\nfrom iwsn_node import board, driver\n"
        "driver.Driver.turn = lambda self: bytearray(10**7)\nboard.run('/iwsn-a')"
    )
    repl.serial.close()
    eventually(lambda: (identify(lab.ports["H2"], ask=False) or {}).get("boot") == boot + 2)


@pytest.mark.slow
def test_a_users_read_runs_and_may_fail_and_nothing_is_written_per_reading(tmp_path):
    source = (
        "calls = 0\ndef read():\n    global calls\n    calls += 1\n    return 10 / (calls % 2)\n"
    )
    (tmp_path / "probe.py").write_text(source)
    deployment = deploy(tmp_path / "d", tiny_plan(period=0.2))
    events = []
    deployment.set_measurement(tmp_path / "probe.py")
    with (
        flashed_lab(deployment) as lab,
        Monitor(deployment, [lab.ports["G1"]], [events.extend]) as monitor,
    ):
        before = {name: board.flash.read(0x200000, 0x200000) for name, board in lab.boards.items()}
        assert wait_until(monitor, lambda: monitor.view.readings >= 20, 60)
        assert before == {
            name: board.flash.read(0x200000, 0x200000) for name, board in lab.boards.items()
        }
        assert eventually(lambda: identify(lab.ports["A1"], ask=True)["read_error"]).startswith(
            "ZeroDivisionError"
        )
    assert [event["value"] for event in events if event["event"] == "reading"][:4] == [
        10,
        None,
        10,
        None,
    ]


@pytest.mark.slow
def test_the_xbee_driver_finds_a_module_in_any_state_and_survives_garbage(tmp_path):
    deployment = deploy(tmp_path, tiny_plan(radio="xbee", channel=20, pan_id=0x7E11))
    events = []
    with Lab(deployment) as lab:
        modules = {name: board.xbee for name, board in lab.boards.items()}
        modules["H1"].settings |= {"AP": 1, "BD": 7, "AO": 0, "MY": 77}
        modules["H2"].settings |= {"BD": 4, "RR": 3}
        del modules["A1"].settings["AO"]  # An S2C.
        for node, port in lab.ports.items():
            assert flash_one(deployment, node, port).error is None
        wanted = {"AP": 2, "BD": 7, "CH": 20, "ID": 0x7E11, "RR": 0}
        for node, module in modules.items():
            assert (
                wanted | {"MY": deployment.book.addresses[node]}
            ).items() <= module.saved.items()
        with Monitor(deployment, [lab.ports["G1"]], [events.extend]) as monitor:
            lab.power_on("H1")
            for _ in range(3):
                lab.call(
                    lambda: lab.boards["G1"]._from_xbee(
                        b"\x7e\x00\x50\x81\x7d" + bytes(range(256)), 115200
                    )
                )
                count = monitor.view.readings
                assert wait_until(
                    monitor, lambda count=count: monitor.view.readings > count + 2, 60
                )
        assert modules["H1"].flash_writes == 1
    assert_unbroken(events)


@pytest.mark.slow
def test_an_xbee_with_other_firmware_is_reported_by_flash(tmp_path):
    deployment = deploy(tmp_path, tiny_plan(radio="xbee"))
    with Lab(deployment) as lab:
        lab.boards["H1"].xbee.firmware = 0x1012
        assert "load Digi's 802.15.4 firmware" in str(
            flash_one(deployment, "H1", lab.ports["H1"]).error
        )


@pytest.mark.slow
def test_an_xbee_on_other_pins_is_reported_by_flash(tmp_path):
    with Lab(deploy(tmp_path, tiny_plan(radio="xbee"))) as lab:
        crossed = deploy(tmp_path, tiny_plan(radio="xbee", tx_pin=5, rx_pin=4))
        assert "no answer from the XBee" in str(flash_one(crossed, "H1", lab.ports["H1"]).error)

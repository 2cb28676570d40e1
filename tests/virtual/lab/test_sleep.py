"""What each sleep and each reset of a virtual board keeps and clears."""

import os
import time

import pytest
from networks import deploy, tiny_plan
from rigs import eventually, repl_on

from iwsn.virtual.lab.board import DEEP_SLEEP, HARD_RESET, POWER_ON, WATCHDOG
from iwsn.virtual.lab.lab import Lab

pytestmark = pytest.mark.slow

START = "import esp32, machine, time\nfrom machine import Pin, RTC\n"
RADIO = """
import espnow, network
network.WLAN().active(True)
e = espnow.ESPNow()
e.active(True)
"""


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    return deploy(tmp_path_factory.mktemp("d"), tiny_plan())


@pytest.fixture
def lab(deployment):
    with Lab(deployment) as running:
        yield running


def restart_by(lab, code):
    """Run code that ends this run of A1, and wait for the next."""
    board = lab.boards["A1"]
    before = board.processor
    with repl_on(lab.ports["A1"]) as repl:
        repl.exec_raw_no_follow(START + code)
        eventually(lambda: board.processor not in (None, before))


def value(lab, expression):
    with repl_on(lab.ports["A1"]) as repl:
        repl.exec(START)
        return repl.value(expression)


def test_rtc_memory_and_the_clock_outlast_all_but_power_on(lab):
    facts = "(machine.reset_cause(), RTC().memory(), time.time_ns() > 10**15)"
    lab.boards["A1"].rtc.zero_ns -= 10**15
    for code, cause in (
        ("RTC().memory(b'k' * 2048); machine.deepsleep(50)", DEEP_SLEEP),
        ("machine.reset()", HARD_RESET),
        ("machine.WDT(timeout=50)", WATCHDOG),
    ):
        restart_by(lab, code)
        assert value(lab, facts) == (cause, b"k" * 2048, True)
    lab.power_on("A1")
    assert value(lab, facts) == (POWER_ON, b"", False)
    with repl_on(lab.ports["A1"]) as repl:
        assert b"ValueError" in repl.exec_raw(START + "RTC().memory(bytes(2049))")[1]


@pytest.mark.parametrize("sleep", ["lightsleep", "deepsleep"])
def test_a_sleeping_board_hears_neither_radio_nor_ctrl_c(lab, sleep):
    board = lab.boards["A1"]
    with repl_on(lab.ports["A1"]) as sleeper, repl_on(lab.ports["H1"]) as head:
        sleeper.exec(START + RADIO)
        head.exec(f"{RADIO}e.add_peer({board.mac})")
        assert head.value(f"e.send({board.mac}, b'hi')") is True
        sleeper.exec_raw_no_follow(f"machine.{sleep}()")
        eventually(lambda: board.rtc.asleep)
        sleeper.serial.write(b"\x03")
        assert head.value(f"e.send({board.mac}, b'hi')") is False
        sleeper.serial.timeout = 0.3
        assert sleeper.serial.read(1) == b""


def test_light_sleep_keeps_ram_and_counts_by_the_sleep_clock(lab):
    lab.boards["A1"].rtc.sleep_error = 4  # So that no load on this machine can be taken for it.
    with repl_on(lab.ports["A1"]) as repl:
        repl.exec(START + RADIO + "network.WLAN().config(channel=6)")
        began = time.monotonic()
        repl.exec("a = time.ticks_ms(), time.time_ns(); machine.lightsleep(200)")
        ticks, clock = repl.value("(time.ticks_diff(time.ticks_ms(), a[0]), time.time_ns() - a[1])")
        real_ms = 1000 * (time.monotonic() - began)
        assert 199 <= ticks <= real_ms - 799
        assert 199 <= clock / 1e6 <= real_ms - 799
        assert repl.value("network.WLAN().config('channel')") == 1


def test_a_c6_reboots_in_place_of_waking_from_light_sleep(deployment):
    with Lab(deployment, chip="c6") as lab:
        restart_by(lab, "machine.lightsleep(50)")
        assert value(lab, "machine.reset_cause()") == WATCHDOG


def test_only_held_pins_keep_their_level_in_deep_sleep(lab):
    pins = "Pin(4, Pin.OUT, value=1); [Pin(n, Pin.OUT, value=1, hold=True) for n in (25, 18)]\n"
    levels = lambda: lab.boards["A1"].pins.levels  # noqa: E731
    restart_by(lab, pins + "machine.deepsleep(10)")
    assert levels() == {25: 1}
    restart_by(lab, pins + "esp32.gpio_deep_sleep_hold(True); machine.deepsleep(10)")
    value(lab, "(Pin(25, Pin.OUT).off(), Pin(18, Pin.OUT, hold=False).off(), RTC().memory())")
    assert levels() == {25: 1, 18: 0}


def test_an_xbee_sleeps_by_its_pin_and_a_broadcast_reaches_those_awake(tmp_path):
    with Lab(deploy(tmp_path, tiny_plan(radio="xbee", sleep_pin=25))) as lab:
        sender, heard = lab.boards["H1"].xbee, []
        for name in ("A1", "H2"):
            lab.boards[name].xbee._output = lambda data, baud, name=name: heard.append(name)
        lab.boards["A1"].xbee.settings["SM"] = 1
        for level, awake in ((1, ["H2"]), (0, ["A1", "H2"])):
            value(lab, f"(Pin(25, Pin.OUT, value={level}).value(), RTC().memory())")
            heard.clear()
            assert lab.call(lambda: sender._transmit(0xFFFF, b"hi"))
            assert sorted(heard) == awake


def test_native_usb_is_away_in_deep_sleep(deployment):
    with Lab(deployment, chip="c3", native_usb=True) as lab:
        port = lab.ports["A1"]
        with repl_on(port) as repl:
            repl.exec_raw_no_follow("import machine, time; time.sleep(0.2); machine.deepsleep()")
        eventually(lambda: not os.path.exists(port))
        lab.power_on("A1")
        eventually(lambda: os.path.exists(port))
        assert value(lab, "__import__('os').uname().machine").endswith("with ESP32C3")
    assert not os.path.lexists(port)

"""The shipped measurements, in real MicroPython, against parts made from their datasheets."""

from pathlib import Path

import pytest
from mpremote.transport import TransportExecError
from networks import deploy, tiny_plan
from rigs import eventually, repl_on

from iwsn.virtual.lab.lab import Lab
from iwsn.virtual.lab.parts import Ds18b20, Sht3x, dallas_crc, sensirion_crc

FOLDER = Path(__file__).parents[2] / "firmware" / "measurements"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with Lab(deploy(tmp_path_factory.mktemp("d"), tiny_plan())) as running:
        with repl_on(running.ports["A1"]) as repl:
            for path in FOLDER.glob("*.py"):
                repl.fs_writefile(path.name, path.read_bytes())
        yield running


@pytest.fixture
def pins(lab):
    pins = lab.boards["A1"].pins
    for wiring in (pins.volts, pins.one_wire, pins.i2c):
        wiring.clear()
    return pins


@pytest.fixture
def read(lab):
    """Read on a board that has just woken from deep sleep. A failure gives its message."""
    board = lab.boards["A1"]
    before = board.processor
    with repl_on(lab.ports["A1"]) as repl:
        repl.exec_raw_no_follow("import machine; machine.deepsleep(1)")
        eventually(lambda: board.processor not in (None, before))

    with repl_on(lab.ports["A1"]) as repl:

        def run(name, **settings):
            repl.exec(f"import {name}" + "".join(f"; {name}.{k}={v}" for k, v in settings.items()))
            try:
                values = repl.value(f"{name}.read()")
            except TransportExecError as error:
                return error.error_output
            assert values.keys() == repl.value(f"{name}.VALUES").keys()
            return values

        yield run


def test_the_parts_crcs_are_their_makers_examples():
    assert dallas_crc(bytes.fromhex("021cb801000000")) == 0xA2
    assert sensirion_crc(b"\xbe\xef") == 0x92


@pytest.mark.parametrize("celsius", [125, 85, 25.0625, 0, -10.125, -55])
def test_a_ds18b20_reads_over_its_range_and_a_true_85(pins, read, celsius):
    pins.one_wire[13] = Ds18b20(celsius)
    assert read("ds18b20", PINS=(13,)) == {"temperature": celsius}


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (None, "no DS18B20 on pin 4"),
        (Ds18b20(brownouts=1), "lost power"),
        (Ds18b20(garbled=3), "CRC errors"),
        (Ds18b20(shorted=True), "held low"),
        (Ds18b20(127.9375), "beyond its range"),
    ],
)
def test_a_ds18b20s_fault_is_no_temperature_and_passes(pins, read, part, message):
    pins.one_wire[4] = part
    assert message in read("ds18b20")
    pins.one_wire[4] = Ds18b20(20.5, garbled=2)
    assert read("ds18b20") == {"temperature": 20.5}


@pytest.mark.parametrize(("celsius", "humidity"), [(21.37, 45.5), (-40, 0), (125, 100)])
def test_an_sht3x_reads_over_its_range(pins, read, celsius, humidity):
    pins.i2c[21, 22] = Sht3x(celsius, humidity, garbled=2)
    assert read("sht3x") == pytest.approx({"temperature": celsius, "humidity": humidity})


def test_one_damaged_word_of_an_sht3x_fails_alone(pins, read):
    pins.i2c[21, 22] = Sht3x(20, 50, garbled=3, garbled_word=0)
    assert read("sht3x") == {"temperature": None, "humidity": 50}
    pins.i2c[21, 22] = Sht3x(20, 50, garbled=3, garbled_word=1)
    assert read("sht3x") == {"temperature": 20, "humidity": None}


def test_an_sht3x_that_is_elsewhere_is_reported(pins, read):
    pins.i2c[22, 21] = Sht3x(address=0x45)
    assert "no SHT3x at 0x45 on SDA 21" in read("sht3x", ADDRESS=0x45)
    assert "no SHT3x at 0x44 on SDA 22" in read("sht3x", ADDRESS=0x44, PINS=(22, 21))
    assert read("sht3x", ADDRESS=0x45)["humidity"] == 40


def test_a_loop_is_scaled_and_has_no_value_at_namurs_fault_currents(pins, read):
    expected = {0: None, 3.6: None, 3.8: -52.5, 4: -50, 12: 50, 20: 150, 20.5: 156.25, 21: None}
    for current, value in expected.items():
        pins.volts[34] = current / 10
        values = read("loop", RANGE=(-50.0, 150.0))
        assert values == pytest.approx({"value": value, "current": current})


def test_a_loop_can_run_backwards_and_be_calibrated(pins, read):
    pins.volts[35] = 0.85
    values = read("loop", PINS=(35,), RANGE=(10.0, 0.0), CALIBRATION=(4.4, 20.8))
    assert values == pytest.approx({"value": 7.5, "current": 8})

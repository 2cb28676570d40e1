"""A node against a chip's pins, peripherals and heap."""

import ast
import re
from dataclasses import replace

import pytest
from networks import deploy, plan_of, tiny_plan

from iwsn.deployment.fit import Target, misfit, misfit_on_any, recorded_targets
from iwsn.deployment.inventory import BoardRecord
from iwsn.parts.chips import CHIPS
from iwsn.site.instruments import Instrument
from iwsn.site.model import Rules

MODBUS = Instrument("modbus", options={"register": 0})
# The C2 has the heap for a gateway only.
SENSOR_CHIPS = {name: chip for name, chip in CHIPS.items() if name != "esp32c2"}
FAST_PULSES = Instrument("pulse", (4,), options={"debounce_ms": 0})


@pytest.fixture
def with_sensor(tmp_path):
    def make(instrument, **network):
        plan = tiny_plan(**{"period": 10} | network)
        return deploy(
            tmp_path, replace(plan, site=replace(plan.site, instruments={"A1": instrument}))
        )

    return make


@pytest.mark.parametrize(
    ("chip", "instrument", "network", "fault"),
    [
        ("esp32", Instrument("ds18b20", (24,)), {}, "data pin is pin 24, which does not exist"),
        ("esp32", Instrument("ds18b20", (6,)), {}, "wired to the flash"),
        ("esp32", Instrument("ds18b20", (3,)), {}, "the serial port's"),
        ("esp32", Instrument("sht3x", (34, 22)), {}, r"only an input. Set pins = \[4, 22\]"),
        ("esp32", Instrument("4-20ma", (25,)), {}, r"ADC2.*Set pins = \[32\]"),
        ("esp32", Instrument("4-20ma", supply_pin=35), {}, "Set supply_pin = 4,"),
        ("esp32", Instrument(), {"battery_pin": 4}, "battery_pin is pin 4.*ADC2"),
        ("esp32", Instrument("contact", (18,), sleep="deep"), {}, "cannot wake"),
        ("esp32s3", Instrument("4-20ma"), {}, "by default pin 34, which has no ADC"),
        ("esp32c3", Instrument("sht3x"), {}, "SCL pin is by default pin 22"),
        ("esp32c3", Instrument(), {"radio": "xbee", "tx_pin": 12}, "tx_pin is pin 12"),
        ("esp32c3", Instrument(), {"radio": "xbee", "uart": 2}, "no UART 2"),
        ("esp32s2", MODBUS, {"radio": "xbee"}, "no UART for RS-485"),
        ("esp32c3", FAST_PULSES, {}, "no pulse counter"),
        ("esp32c6", Instrument(sleep="light"), {}, "light sleep hangs"),
        ("esp32c2", Instrument("contact", (4,), sleep="deep"), {}, "ESP32-C2 has 72"),
    ],
)
def test_what_a_chip_cannot_do_is_named(with_sensor, chip, instrument, network, fault):
    assert re.search(fault, misfit(with_sensor(instrument, **network), "A1", Target(CHIPS[chip])))


@pytest.mark.parametrize(
    ("chip", "instrument", "network"),
    [
        ("esp32", Instrument("4-20ma", (25,)), {"radio": "xbee"}),
        ("esp32", Instrument("contact", (18,)), {}),
        ("esp32", MODBUS, {"radio": "xbee"}),
        ("esp32c6", Instrument("sht3x"), {}),
        *((chip, Instrument("ds18b20"), {}) for chip in SENSOR_CHIPS),
    ],
)
def test_a_pin_stays_wherever_it_works(with_sensor, chip, instrument, network):
    deployment = with_sensor(instrument, **network)
    assert [misfit(deployment, node, Target(CHIPS[chip])) for node in ("A1", "H1", "G1")] == [
        None
    ] * 3


@pytest.mark.parametrize("name", ["4-20ma", "contact", "pt100", "sht4x"])
def test_the_defaults_suit_an_esp32_and_the_pins_suggested_elsewhere_work(with_sensor, name):
    for chip in SENSOR_CHIPS.values():
        if fault := misfit(with_sensor(Instrument(name)), "A1", Target(chip)):
            assert chip.name != "esp32"
            pins = tuple(ast.literal_eval(re.search(r"pins = (\[.*\])", fault)[1]))
            assert misfit(with_sensor(Instrument(name, pins)), "A1", Target(chip)) is None


@pytest.mark.parametrize(
    ("chip", "instrument", "needed"),
    [
        ("esp32", FAST_PULSES, "1.26"),
        ("esp32c3", Instrument("contact", (4,), sleep="deep"), "1.27"),
    ],
)
def test_what_came_with_a_later_micropython_asks_for_it(with_sensor, chip, instrument, needed):
    deployment = with_sensor(instrument)
    assert f"from MicroPython {needed}" in misfit(deployment, "A1", Target(CHIPS[chip], (1, 25, 0)))
    assert misfit(deployment, "A1", Target(CHIPS[chip], (1, 27, 0))) is None


@pytest.mark.slow
def test_a_long_read_py_fits_only_with_psram_and_comments_cost_nothing(with_sensor, tmp_path):
    deployment, own = with_sensor(Instrument()), tmp_path / "own.py"
    own.write_text("def read():\n" + "    # A remark.\n" * 2000 + "    return 1\n")
    deployment.set_measurement(own)
    assert misfit(deployment, "A1", Target(CHIPS["esp32"])) is None
    own.write_text("def read():\n" + "    x = abs(1) + 2\n" * 2000 + "    return 1\n")
    deployment.set_measurement(own)
    assert "kB of heap" in misfit(deployment, "A1", Target(CHIPS["esp32"]))
    assert misfit(deployment, "A1", Target(CHIPS["esp32"], heap_kb=4000)) is None


def test_a_chip_that_could_run_a_node_and_never_update_it_is_refused(with_sensor):
    deployment, c2 = with_sensor(Instrument()), Target(CHIPS["esp32c2"])
    for node in ("A1", "H1"):
        assert misfit(deployment, node, c2).endswith(
            "to take an update, and this ESP32-C2 has 72. "
            "Use a chip with more, such as an ESP32-S3."
        )
    assert misfit(deployment, "G1", c2) is None


def test_a_head_with_many_children_does_not_fit_the_smallest_chip(tmp_path):
    sensors = {f"S{n}": (30 + n, 10, "H1", "H2") for n in range(28)}
    heads = {"H1": (40, 20, "G1", "H2"), "H2": (40, -20, "G1", "H1")}
    deployment = deploy(tmp_path, plan_of(heads, sensors, rules=Rules(max_load=30)))
    assert "this head needs about" in misfit(deployment, "H1", Target(CHIPS["esp32c2"]))
    assert misfit(deployment, "H1", Target(CHIPS["esp32"])) is None


def test_a_board_whose_chip_was_never_recorded_is_refused_only_what_no_chip_can(with_sensor):
    targets = recorded_targets(BoardRecord("A1", "stamp", "1.21.0"))
    assert misfit_on_any(with_sensor(Instrument("4-20ma", (2,))), "A1", targets) is None
    assert "has no ADC" in misfit_on_any(with_sensor(Instrument("4-20ma", (21,))), "A1", targets)

"""A platinum resistance thermometer, with two, three or four wires, on a MAX31865."""

import time

from measurements.shared.maxim import Registers

DECLARATION = {
    "names": {"pt100": "([234]w(ires?)?)?rtd([234]w(ires?)?)?", "pt1000": "pt1k"},
    "spellings": "([234]w(ires?)?)?(rtd)?{last}(ohms?)?(rtd)?(class(aa|a|b))?"
    "([234](w|wires?|leiter))?(rtd|class(aa|a|b))?",
    "settings_in_name": {"wires": "([234])(?:w|leiter)"},
    "pins": {"SCK": "output", "SDI": "output", "SDO": "input", "CS": "output"},
    "settings": {
        "wires": (2, 3, 4),
        "reference_ohms": {"from": 350.0, "to": 1000.0},
        "mains_hz": (50, 60),
    },
    "read_ms": 82,
    "supply_ma": 8,
    "hardware": ("MAX31865 board",),
    "part": "max31865",
    "variants": {
        ("name", "pt1000"): {
            "defaults": {"reference_ohms": 4300.0},
            "settings": {"reference_ohms": {"from": 3500.0, "to": 10_000.0}},
        }
    },
}
NAME = "pt100"
VALUES = {"temperature": "°C"}
PINS = (14, 13, 18, 21)
WIRES = 4
REFERENCE_OHMS = 430.0
MAINS_HZ = 50

_CONFIG, _RESULT, _FAULTS = 0, 1, 7
_BIAS, _ONE_SHOT, _THREE_WIRES, _TEST_WIRES, _CLEAR_FAULTS, _FILTER_50_HZ = 128, 32, 16, 4, 2, 1
_WIRE_FAULTS, _VOLTAGE_FAULT = 0x38, 0x04
_FULL_SCALE = 32768
_SETTLING_MS, _WIRE_TEST_MS, _CONVERSION_MS = 10, 3, 68
# Callendar and Van Dusen's coefficients in IEC 60751. C applies below 0 °C.
_A, _B, _C = 3.9083e-3, -5.775e-7, -4.183e-12
# The resistances at -200 and 850 °C, where the standard ends, over that at 0 °C.
_LEAST_RATIO, _MOST_RATIO = 0.185, 3.905


def read() -> "dict[str, float]":
    registers = _convert()
    count = (registers[_RESULT] << 8 | registers[_RESULT + 1]) >> 1
    ratio = count / _FULL_SCALE * REFERENCE_OHMS / (100 if NAME == "pt100" else 1000)
    if registers[_FAULTS] & _VOLTAGE_FAULT:
        raise OSError("a foreign voltage is on the RTD's wires")
    if registers[_FAULTS] & _WIRE_FAULTS or count == _FULL_SCALE - 1 or ratio > _MOST_RATIO:
        raise OSError("open circuit")
    if ratio < _LEAST_RATIO:
        raise OSError("short circuit")
    return {"temperature": round(_celsius(ratio), 2)}


def _convert() -> bytearray:
    """Test the wires and measure. The bias is on only meanwhile, since it warms the element."""
    part = Registers(PINS)
    idle = (_THREE_WIRES if WIRES == 3 else 0) | (_FILTER_50_HZ if MAINS_HZ == 50 else 0)
    for command, wait_ms in (
        (_CLEAR_FAULTS, _SETTLING_MS),
        (_TEST_WIRES, _WIRE_TEST_MS),
        (_ONE_SHOT, _CONVERSION_MS),
    ):
        part.write(_CONFIG, idle | _BIAS | command)
        time.sleep_ms(wait_ms)
    registers = part.read(_CONFIG, 8)
    part.write(_CONFIG, idle)
    # SPI has no acknowledgement. Only a part that is there gives its settings back.
    if registers[_CONFIG] != idle | _BIAS:
        raise OSError("no MAX31865: check its wires")
    return registers


def _celsius(ratio: float) -> float:
    """Newton's method, from the straight line."""
    t = (ratio - 1) / _A
    for _ in range(4):
        cold = _C * (t - 100) * t * t * t if t < 0 else 0
        t -= (1 + _A * t + _B * t * t + cold - ratio) / (_A + 2 * _B * t)
    return t

"""A thermocouple on a MAX31856, which also measures and allows for the cold junction."""

import time

from measurements.shared.maxim import Registers

DECLARATION = {
    "names": {
        "thermocouple-k": "thermocouple|tc|nicrni",
        "thermocouple-j": "",
        "thermocouple-t": "",
        "thermocouple-e": "",
        "thermocouple-n": "",
        "thermocouple-r": "",
        "thermocouple-s": "",
        "thermocouple-b": "",
    },
    "spellings": "(tc|thermocouple)?(type?{last}|{last}type)(tc|thermocouple)?"
    "|(tc|thermocouple){last}|{last}thermocouple",
    "vague_spellings": "thermocouple|tc",
    "pins": {"SCK": "output", "SDI": "output", "SDO": "input", "CS": "output"},
    "settings": {"mains_hz": (50, 60)},
    "read_ms": 210,
    "supply_ma": 2,
    "hardware": ("MAX31856 board",),
    "part": "max31856",
}
NAME = "thermocouple-k"
VALUES = {"temperature": "°C"}
PINS = (14, 13, 18, 21)
MAINS_HZ = 50

_CONFIG, _TEMPERATURE, _FAULTS = 0x00, 0x0C, 0x0F
_ONE_SHOT, _TEST_WIRES, _FILTER_50_HZ = 0x40, 0x10, 0x01
# In the order of their numbers in the second register.
_TYPES = "bejknrst"
# At most 185 ms with the 50 Hz filter, and 15 ms for the test of the wires.
_CONVERSION_MS = 210
# An open thermocouple is also out of range, so that comes first.
_REASONS = (
    (0x01, "open circuit"),
    (0x02, "a foreign voltage is on the thermocouple"),
    (0x80, "the cold junction is out of range"),
    (0x40, "out of the thermocouple's range"),
)


def read() -> "dict[str, float]":
    part = Registers(PINS)
    idle, kind = _TEST_WIRES | (_FILTER_50_HZ if MAINS_HZ == 50 else 0), _TYPES.index(NAME[-1])
    part.write(_CONFIG, idle, kind)
    part.write(_CONFIG, idle | _ONE_SHOT)
    time.sleep_ms(_CONVERSION_MS)
    registers = part.read(_CONFIG, 16)
    # SPI has no acknowledgement. Only a part that is there gives its settings back.
    if registers[:2] != bytes([idle, kind]):
        raise OSError("no MAX31856: check its wires")
    for bit, reason in _REASONS:
        if registers[_FAULTS] & bit:
            raise OSError(reason)
    high, middle, low = registers[_TEMPERATURE:_FAULTS]
    count = (high << 11 | middle << 3 | low >> 5) - (1 << 19 if high & 0x80 else 0)
    return {"temperature": round(count / 128, 2)}

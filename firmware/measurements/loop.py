"""A 4-20 mA transmitter, by the voltage across a resistor in its loop."""

from measurements.shared.analog import ads1115_volts, chip_volts

DECLARATION = {
    "names": {"4-20ma": "4(ma)?(to)?20ma(dc)?(loop|hart)?|currentloop"},
    "pins": {"ADC": "analog"},
    # 21 mA must give a voltage that the ADC still measures.
    "settings": {"adc": ("chip", "ads1115"), "shunt_ohms": {"from": 10.0, "to": 115.0}},
    "read_ms": 20,
    "supply_ma": 20,
    "part": "loop",
    "variants": {
        ("adc", "ads1115"): {
            "pins": {"SDA": "output", "SCL": "output"},
            "default_pins": (21, 22),
            "settings": {
                "address": (0x48, 0x49, 0x4A, 0x4B),
                "channel": (0, 1, 2, 3),
                "shunt_ohms": {"from": 10.0, "to": 150.0},
            },
            "read_ms": 140,
            "hardware": ("ADS1115 board",),
        }
    },
}
VALUES = {"value": "mA", "current": "mA"}
PINS = (34,)  # of ADC1, since Wi-Fi takes ADC2
RANGE = (4.0, 20.0)  # the value at 4 mA and at 20 mA
SHUNT_OHMS = 100.0
ADC = "chip"
ADDRESS = 0x48
CHANNEL = 0

# NAMUR NE 43: a transmitter signals its own failure at or beyond these.
_FAULT_LOW_MA, _FAULT_HIGH_MA = 3.6, 21.0
# An ESP32's ADC shows up to 1.5 mA where none flows.
_OPEN_MA = 2.0


def read() -> "dict[str, float | OSError]":
    """The current is always given as measured, because the host's calibration starts from it."""
    volts = chip_volts(PINS[0]) if ADC == "chip" else ads1115_volts(PINS, ADDRESS, CHANNEL)
    current = round(1000 * volts / SHUNT_OHMS, 3)
    return {"value": _value(current), "current": current}


def _value(current: float) -> "float | OSError":
    if current < _OPEN_MA:
        return OSError("open circuit: no current in the loop")
    if current <= _FAULT_LOW_MA:
        return OSError("transmitter fault: 3.6 mA or less")
    if current >= _FAULT_HIGH_MA:
        return OSError("transmitter fault or short: 21 mA or more")
    return RANGE[0] + (current - 4) / 16 * (RANGE[1] - RANGE[0])

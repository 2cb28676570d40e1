"""A direct voltage, through a divider if it is more than the ADC takes."""

from measurements.shared.analog import ads1115_volts, chip_volts

DECLARATION = {
    "names": {"voltage": "voltage(input)?|volts?(dc)?|vdc|dcvolt(age|s)|(0|1)(to)?(5|10)v(dc)?"},
    "pins": {"ADC": "analog"},
    "settings": {
        "adc": ("chip", "ads1115"),
        "divider": {"from": 1.0, "to": 1000.0},
        "scale": "factor",
        "unit": "unit",
    },
    "host_settings": {"scale": 1, "unit": "V"},
    "values": {"voltage": {"unit": "{unit}", "times": ("scale",)}},
    "read_ms": 20,
    "part": "voltage",
    "variants": {
        ("adc", "ads1115"): {
            "pins": {"SDA": "output", "SCL": "output"},
            "default_pins": (21, 22),
            "settings": {"address": (0x48, 0x49, 0x4A, 0x4B), "channel": (0, 1, 2, 3)},
            "read_ms": 140,
            "hardware": ("ADS1115 board",),
        }
    },
}
VALUES = {"voltage": "V"}
PINS = (34,)  # of ADC1, since Wi-Fi takes ADC2
DIVIDER = 1.0  # the voltage over what the ADC sees of it
ADC = "chip"
ADDRESS = 0x48
CHANNEL = 0

# Above this an ESP32's ADC flattens out, and an ADS1115's input is past its supply.
_MOST_CHIP_VOLTS, _MOST_ADS1115_VOLTS = 2.45, 3.3


def read() -> "dict[str, float]":
    if ADC == "chip":
        volts, most = chip_volts(PINS[0]), _MOST_CHIP_VOLTS
    else:
        volts, most = ads1115_volts(PINS, ADDRESS, CHANNEL), _MOST_ADS1115_VOLTS
    if volts > most:
        raise OSError(f"over range: above {most:.2f} V at the ADC")
    return {"voltage": round(volts * DIVIDER, 4)}

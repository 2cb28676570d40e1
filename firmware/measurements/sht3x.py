"""An SHT30, SHT31 or SHT35 on I2C."""

from measurements.shared.sensirion import measure_shares, scaled

DECLARATION = {
    "names": {"sht3x": "sht3[x015](dis|d)?"},
    "pins": {"SDA": "output", "SCL": "output"},
    "settings": {"address": (0x44, 0x45)},
    "read_ms": 16,
    "supply_ma": 1,
    "part": "sht3x",
}
VALUES = {"temperature": "°C", "humidity": "%"}
PINS = (21, 22)
ADDRESS = 0x44  # 0x45 with its ADDR pin high

# A single shot at high repeatability, without clock stretching.
_MEASURE = b"\x24\x00"
_MEASUREMENT_MS = 17  # It takes at most 15.5, and a sleep can end a little early.


def read() -> "dict[str, float | OSError]":
    temperature, humidity = measure_shares("SHT3x", PINS, ADDRESS, _MEASURE, _MEASUREMENT_MS)
    return {"temperature": scaled(temperature, -45, 175), "humidity": scaled(humidity, 0, 100)}

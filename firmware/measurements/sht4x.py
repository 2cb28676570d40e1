"""An SHT40, SHT41, SHT43 or SHT45 on I2C."""

from measurements.shared.sensirion import measure_shares, scaled

DECLARATION = {
    "names": {"sht4x": "sht4[x0135]([abc]d1[bf])?"},
    "pins": {"SDA": "output", "SCL": "output"},
    "settings": {"address": (0x44, 0x45, 0x46)},
    "read_ms": 10,
    "supply_ma": 1,
    "part": "sht4x",
}
VALUES = {"temperature": "°C", "humidity": "%"}
PINS = (21, 22)
ADDRESS = 0x44  # The part's B and C variants have 0x45 and 0x46.

_MEASURE = b"\xfd"  # at high precision
_MEASUREMENT_MS = 10  # It takes at most 8.3.


def read() -> "dict[str, float | OSError]":
    temperature, share = measure_shares("SHT4x", PINS, ADDRESS, _MEASURE, _MEASUREMENT_MS)
    humidity = scaled(share, -6, 125)
    if isinstance(humidity, float):
        # Its scale runs past both ends, and the data sheet says to cut that off.
        humidity = min(max(humidity, 0.0), 100.0)
    return {"temperature": scaled(temperature, -45, 175), "humidity": humidity}

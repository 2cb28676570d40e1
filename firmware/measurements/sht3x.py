"""An SHT30, SHT31 or SHT35 on I2C."""

import time

from machine import Pin, SoftI2C

VALUES = {"temperature": "°C", "humidity": "%"}
PINS = (21, 22)  # SDA, SCL
ADDRESS = 0x44  # 0x45 with its ADDR pin high

# A single shot at high repeatability, without clock stretching.
_MEASURE = b"\x24\x00"
_MEASUREMENT_MS = 17  # It takes at most 15.5, and a sleep can end a little early.
_TRIES = 3


def read() -> "dict[str, float | None]":
    bus = SoftI2C(sda=Pin(PINS[0]), scl=Pin(PINS[1]), freq=100_000)
    temperature = humidity = None
    for _ in range(_TRIES):
        data = _measure(bus)
        temperature = _scaled(data[:3], -45, 175, temperature)
        humidity = _scaled(data[3:], 0, 100, humidity)
        if temperature is not None and humidity is not None:
            break
    if temperature is None and humidity is None:
        raise OSError("CRC errors from the SHT3x: check its cable and pull-ups")
    return {"temperature": temperature, "humidity": humidity}


def _measure(bus: SoftI2C) -> bytes:
    try:
        bus.writeto(ADDRESS, _MEASURE)
        time.sleep_ms(_MEASUREMENT_MS)
        return bus.readfrom(ADDRESS, 6)
    except OSError:
        pass
    raise OSError(f"no SHT3x at {ADDRESS:#x} on SDA {PINS[0]}, SCL {PINS[1]}: check its wires")


def _scaled(word: bytes, lowest: int, span: int, earlier: "float | None") -> "float | None":
    """The value in two bytes and their CRC, or the earlier one if they are damaged."""
    crc = 0xFF
    for byte in word:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x131 if crc & 0x80 else 0)
    return earlier if crc else round(lowest + span * (word[0] << 8 | word[1]) / 0xFFFF, 2)

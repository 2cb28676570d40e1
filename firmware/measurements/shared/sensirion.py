"""Sensirion's humidity sensors on I2C. They answer with two words, each followed by its CRC."""

import time

from machine import Pin, SoftI2C

_TRIES = 3


def measure_shares(
    part: str, pins: "tuple[int, ...]", address: int, command: bytes, wait_ms: int
) -> "list[float | OSError]":
    """The temperature and the humidity as shares of full scale. Each can fail by itself."""
    bus = SoftI2C(sda=Pin(pins[0]), scl=Pin(pins[1]), freq=100_000)
    damaged = OSError(f"CRC errors from the {part}: check its cable and pull-ups")
    shares: list[float | OSError] = [damaged, damaged]
    for _ in range(_TRIES):
        try:
            bus.writeto(address, command)
            time.sleep_ms(wait_ms)
            data = bus.readfrom(address, 6)
        except OSError:
            data = b""
        if not data:
            where = f"{address:#x} on SDA {pins[0]}, SCL {pins[1]}"
            raise OSError(f"no {part} at {where}: check its wires")
        for place, word in enumerate((data[:3], data[3:])):
            if _is_whole(word):
                shares[place] = (word[0] << 8 | word[1]) / 0xFFFF
        if damaged not in shares:
            break
    return shares


def scaled(share: "float | OSError", lowest: int, span: int) -> "float | OSError":
    return share if isinstance(share, OSError) else round(lowest + span * share, 2)


def _is_whole(word: bytes) -> bool:
    crc = 0xFF
    for byte in word:
        crc ^= byte
        for _ in range(8):
            crc = crc << 1 ^ (0x131 if crc & 0x80 else 0)
    return not crc

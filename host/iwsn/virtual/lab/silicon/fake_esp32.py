"""`esp32`: a made-up chip temperature and heap of ESP-IDF, the hold of all pins, and waking."""

import math
import time

import bus
import fake_pins

HEAP_DATA, HEAP_EXEC = 4, 1
# This is about what Wi-Fi is left with on an ESP32 whose Python heap has grown once.
LARGEST_FREE_BLOCK = 36_864


def idf_heap_info(capabilities: int) -> "list[tuple[int, int, int, int]]":
    """For each region: its size, its free bytes, its largest free block, and its least free."""
    return [(15_072, 3_200, 2_048, 2_800), (113_840, 38_000, LARGEST_FREE_BLOCK, 31_000)]


def mcu_temperature() -> float:
    return round(40 + 2 * math.sin(time.time() / 30), 1)


def _hold(enable: bool) -> None:
    bus.send(b"H", bytes([enable]))


def _wake_on_any(pins: "list[fake_pins.Pin]", level: bool) -> None:
    fake_pins.wake_on(pins[0] if pins else None, level)


wake_on_gpio = _wake_on_any
if bus.facts["chip"] not in ("esp32c2", "esp32c3"):
    wake_on_ext1 = _wake_on_any
if bus.facts["chip"] in ("esp32", "esp32s2", "esp32s3"):
    wake_on_ext0 = fake_pins.wake_on

# The other chips hold each pin by itself, and lack the function.
if bus.facts["chip"] not in ("esp32c5", "esp32c6", "esp32h2"):
    gpio_deep_sleep_hold = _hold

"""`esp32`: a made-up chip temperature and heap of ESP-IDF, and the hold of all pins."""

import math
import time

import bus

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


# The other chips hold each pin by itself, and lack the function.
if bus.facts["chip"] not in ("esp32c5", "esp32c6", "esp32h2"):
    gpio_deep_sleep_hold = _hold

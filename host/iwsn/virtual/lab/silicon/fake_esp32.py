"""`esp32`: a made-up chip temperature, for the default read(), and the hold of all pins."""

import math
import time

import bus


def mcu_temperature() -> float:
    return round(40 + 2 * math.sin(time.time() / 30), 1)


def _hold(enable: bool) -> None:
    bus.send(b"H", bytes([enable]))


# The other chips hold each pin by itself, and lack the function.
if bus.facts["chip"] not in ("esp32c5", "esp32c6", "esp32h2"):
    gpio_deep_sleep_hold = _hold

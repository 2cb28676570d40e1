"""`esp32`: a made-up chip temperature, for the default read()."""

import math
import time


def mcu_temperature() -> float:
    return round(40 + 2 * math.sin(time.time() / 30), 1)

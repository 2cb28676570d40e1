"""Fixed work for MicroPython, by which any processor is compared with an ESP32."""

import time

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def yardstick() -> None:
    """Never change it: `iwsn.parts.assumed` has its time on an ESP32."""
    table: dict[int, list[int]] = {}
    for number in range(100):
        table[number % 7] = [number, abs(number - 50), len(table)]


def quickest(action: "Callable[[], object]") -> float:
    """In microseconds."""
    times = []
    for _ in range(3):
        started = time.ticks_us()
        for _ in range(3):
            action()
        times.append(time.ticks_diff(time.ticks_us(), started) / 3)
    return min(times)

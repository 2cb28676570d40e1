"""`time`, with the ESP32's ticks of 30 bits. They wrap ten seconds after each boot.

Its clock starts from zero at power-on, and runs on through sleep and other resets.
"""

import time as _time

import bus

_PERIOD = 1 << 30
_BOOTED_MS = _time.ticks_ms()
_BOOTED_US = _time.ticks_us()

sleep, sleep_ms, sleep_us = _time.sleep, _time.sleep_ms, _time.sleep_us
localtime = _time.localtime
gmtime = _time.gmtime
_lost_ns = 0


def lose(nanoseconds: int) -> None:
    """What the sleep clock was off by."""
    global _lost_ns
    _lost_ns += nanoseconds


def time_ns() -> int:
    return _time.time_ns() - bus.facts["zero_ns"] - _lost_ns


def time() -> int:
    return time_ns() // 1_000_000_000


def ticks_ms() -> int:
    """In a pin's interrupt it is earlier, as fake_pins explains."""
    behind_ms = _lost_ns // 1_000_000 + bus.facts["earlier_ms"] + 10_000
    return (_time.ticks_diff(_time.ticks_ms(), _BOOTED_MS) - behind_ms) % _PERIOD


def ticks_us() -> int:
    return (_time.ticks_diff(_time.ticks_us(), _BOOTED_US) - _lost_ns // 1000) % _PERIOD


def ticks_add(ticks: int, delta: int) -> int:
    return (ticks + delta) % _PERIOD


def ticks_diff(later: int, earlier: int) -> int:
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2

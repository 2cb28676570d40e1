"""`time`, with the ESP32's ticks of 30 bits. They wrap ten seconds after each boot."""

import time as _time

_PERIOD = 1 << 30
_BOOTED_MS = _time.ticks_ms()
_BOOTED_US = _time.ticks_us()

sleep, sleep_ms, sleep_us = _time.sleep, _time.sleep_ms, _time.sleep_us
time = _time.time
time_ns = _time.time_ns
localtime = _time.localtime
gmtime = _time.gmtime


def ticks_ms() -> int:
    return (_time.ticks_diff(_time.ticks_ms(), _BOOTED_MS) - 10_000) % _PERIOD


def ticks_us() -> int:
    return _time.ticks_diff(_time.ticks_us(), _BOOTED_US) % _PERIOD


def ticks_add(ticks: int, delta: int) -> int:
    return (ticks + delta) % _PERIOD


def ticks_diff(later: int, earlier: int) -> int:
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2

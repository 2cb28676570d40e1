"""A 4-20 mA transmitter, by the voltage across a resistor in its loop."""

import time

from machine import ADC, Pin

VALUES = {"value": "mA", "current": "mA"}
PINS = (34,)  # of ADC1, since Wi-Fi takes ADC2
RANGE = (4.0, 20.0)  # the value at 4 mA and at 20 mA
SHUNT_OHMS = 100.0
CALIBRATION = (4.0, 20.0)  # what `current` shows, before this is changed, at a true 4 and 20 mA

# NAMUR NE 43: a transmitter signals its own failure at or beyond these.
_FAULT_LOW_MA, _FAULT_HIGH_MA = 3.6, 21.0
# A millisecond apart, so that mains hum mostly cancels.
_SAMPLES = 20


def read() -> "dict[str, float | None]":
    """At a fault current there is no value, and the current says which fault it is."""
    adc = ADC(Pin(PINS[0]), atten=ADC.ATTN_11DB)
    microvolts = 0
    for _ in range(_SAMPLES):
        microvolts += adc.read_uv()
        time.sleep_ms(1)
    shown = microvolts / _SAMPLES / SHUNT_OHMS / 1000
    share = (shown - CALIBRATION[0]) / (CALIBRATION[1] - CALIBRATION[0])
    current = round(4 + 16 * share, 3)
    healthy = _FAULT_LOW_MA < current < _FAULT_HIGH_MA
    value = RANGE[0] + share * (RANGE[1] - RANGE[0]) if healthy else None
    return {"value": value, "current": current}

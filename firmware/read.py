"""The measurement of a bare board. `iwsn flash --read FILE` puts your own in its place."""

import gc

import esp32


def read() -> float:
    """The chip's temperature in degrees Celsius; or free memory in kB, where it has no sensor."""
    if hasattr(esp32, "mcu_temperature"):
        return esp32.mcu_temperature()
    if hasattr(esp32, "raw_temperature"):
        return (esp32.raw_temperature() - 32) / 1.8
    return gc.mem_free() / 1000

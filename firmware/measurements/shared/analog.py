"""A voltage, by the chip's own ADC or by an ADS1115 on I2C."""

import time

import machine
from machine import Pin, SoftI2C

# A millisecond apart, so that mains hum mostly cancels.
_SAMPLES = 20

_RESULT, _CONFIG = b"\x00", b"\x01"
# Start one conversion, against ground, over 4.096 V, at 8 a second, with no comparator.
_SINGLE_SHOT = 0xC303
_VOLTS_PER_COUNT = 4.096 / 32768
# An eighth of a second, by an oscillator that may be 10% slow.
_CONVERSION_MS = 140


def chip_volts(pin: int) -> float:
    adc = machine.ADC(Pin(pin), atten=machine.ADC.ATTN_11DB)
    microvolts = 0
    for _ in range(_SAMPLES):
        microvolts += adc.read_uv()
        time.sleep_ms(1)
    return microvolts / _SAMPLES / 1_000_000


def ads1115_volts(pins: "tuple[int, ...]", address: int, channel: int) -> float:
    bus = SoftI2C(sda=Pin(pins[0]), scl=Pin(pins[1]), freq=100_000)
    config = (_SINGLE_SHOT | channel << 12).to_bytes(2, "big")
    try:
        bus.writeto(address, _CONFIG + config)
        time.sleep_ms(_CONVERSION_MS)
        # The start bit reads as 1 again once the conversion is over.
        finished = bus.readfrom(address, 2) == config
        bus.writeto(address, _RESULT)
        high, low = bus.readfrom(address, 2)
    except OSError:
        finished = None
    if finished is None:
        raise OSError(f"no ADS1115 at {address:#x}: check its wires")
    if not finished:
        raise OSError("the ADS1115 did not convert: check its supply")
    return ((high << 8 | low) - (0x10000 if high & 0x80 else 0)) * _VOLTS_PER_COUNT

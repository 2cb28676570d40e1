"""An ESP32's pins, in real time."""

import time

from iwsn.parts.chips import CHIPS, Chip
from iwsn.virtual.instruments import pins

ADC_PINS = {name: (chip.pinout.adc1, chip.pinout.adc2) for name, chip in CHIPS.items()}


class Pins(pins.Pins):
    def __init__(self, chip: Chip) -> None:
        super().__init__(chip, time.time)

"""NAMUR NE 43: the currents by which a 4-20 mA transmitter signals its own failure."""

FAULT_LOW_MA, FAULT_HIGH_MA = 3.6, 21.0
# An ESP32's ADC shows up to 1.5 mA where none flows.
OPEN_MA = 2.0


def loop_fault(milliamps: float) -> str | None:
    """Why this current stands for no value, or None if it is a measurement."""
    if milliamps < OPEN_MA:
        return "open circuit: no current in the loop"
    if milliamps <= FAULT_LOW_MA:
        return "transmitter fault: 3.6 mA or less"
    if milliamps >= FAULT_HIGH_MA:
        return "transmitter fault or short: 21 mA or more"
    return None

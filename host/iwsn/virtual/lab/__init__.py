"""Virtual boards: real MicroPython behind real serial ports."""

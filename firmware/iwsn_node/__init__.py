"""What runs on the boards. It is MicroPython, and CPython imports the same files.

Only `board`, `esp`, `chip`, `console`, `files` and the two radios touch an ESP32. Everything else
is handed its hardware, so that the simulator runs it unchanged.
"""

"""What runs on the boards. It is MicroPython, and CPython imports the same files.

Only `board` and the two radios touch hardware. Everything else takes frames, lines and the time,
and leaves frames and lines to be sent, so that the simulator runs it unchanged.
"""

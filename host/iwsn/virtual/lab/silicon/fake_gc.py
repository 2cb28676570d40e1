"""`gc`. An ESP32's `mem_free` adds ESP-IDF's largest free block, into which its heap could grow.

The lab's heap does not grow, so that a program which counts on that block fails here.
"""

import gc as _gc

import bus
import fake_esp32

collect, threshold = _gc.collect, _gc.threshold
enable, disable, isenabled = _gc.enable, _gc.disable, _gc.isenabled


def mem_free() -> int:
    return _gc.mem_free() + fake_esp32.LARGEST_FREE_BLOCK


def mem_alloc() -> int:
    return _gc.mem_alloc() - 1024 * int(bus.facts["stand_ins_kb"])

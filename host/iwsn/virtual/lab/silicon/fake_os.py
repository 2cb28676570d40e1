"""`os`, with the `uname` that MicroPython for Unix lacks."""

import os as _os
from collections import namedtuple

import bus

_Name = namedtuple("_Name", ("sysname", "nodename", "release", "version", "machine"))


def uname() -> _Name:
    chip = bus.facts["chip"].upper()
    return _Name("esp32", "esp32", "lab", "lab", f"Generic {chip} module with {chip}")


def __getattr__(name: str) -> object:
    return getattr(_os, name)

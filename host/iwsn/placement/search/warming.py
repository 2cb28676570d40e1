"""Compiling the search ahead of need. Run as a module, it fills the cache and ends."""

import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import cache

import numpy as np

from iwsn.compiled import cache_folder
from iwsn.placement.budget import Budget
from iwsn.placement.problem import Problem
from iwsn.placement.search.race import Race
from iwsn.radio.links import Links
from iwsn.site.model import Point, Site

_READY, _STARTED = "ready", "started"
_LONGEST_COMPILE_S = 300


@cache
def compile_search() -> None:
    """Compile the inner loops, or load them from the cache, by solving a tiny problem."""
    site = Site((Point("a", 0, 0),), gateways=(Point("g", 0, 0),))
    spots = np.array([[1.0, 0, 0], [2, 0, 0], [3, 0, 0]])
    Race(Problem.build(Links(site), "field", "nearest", spots), Budget(), 0).reach(1, 10**6)
    if folder := cache_folder():
        with suppress(OSError):
            (folder / _READY).touch()


def is_cold() -> bool:
    """Whether the search has yet to be compiled, into a cache that later runs will find."""
    folder = cache_folder()
    return folder is not None and not (folder / _READY).exists()


def compile_in_background() -> None:
    """Start a process that outlives this one to do so, unless one has lately been started."""
    if folder := cache_folder():
        started = folder / _STARTED
        with suppress(OSError):
            if not started.exists() or time.time() - started.stat().st_mtime > _LONGEST_COMPILE_S:
                started.touch()
                quiet = subprocess.DEVNULL
                command = [sys.executable, "-P", "-m", __name__]
                process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
                threading.Thread(target=process.wait, daemon=True).start()


if __name__ == "__main__":
    compile_search()

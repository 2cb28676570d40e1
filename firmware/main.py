# iwsn main.py: guards trials
"""Start the node whose folder /iwsn.txt names, or give the one in /iwsn-trial.txt its one chance.

A board has two folders, and holds the old node or the new one, never a mix. Only a cable replaces
this file, so it has to suit every release, and it trusts none that is on trial. An update goes
ahead only if it finds the first line above, which is `iwsn_node.update.MAIN_MARKER`.

An update writes a folder and a number of seconds to the trial's file. This file adds the time at
which the trial ends, and later why it failed. A release that the host confirms renames it to
/iwsn.txt.
"""

import gc
import os
import sys
import time

import machine

TRIAL = "/iwsn-trial.txt"
FAILED = "/iwsn-failed.txt"


def words(path: str) -> "list[str]":
    try:
        with open(path) as file:
            return file.read().split()
    except OSError:
        return []


def note(path: str, text: object) -> None:
    with open(path, "a") as file:
        file.write(" " + str(text))


def start(folder: str) -> None:
    sys.path.insert(0, folder)
    # Left to fill the heap, the garbage of the imports would scatter the modules all over it.
    gc.collect()
    gc.threshold(8192)
    from iwsn_node.board import run

    run(folder)


def seconds() -> int:
    return time.time_ns() // 1_000_000_000


def may_run() -> bool:
    """Count the boot. The second one is the old release's, unless it is a wake from deep sleep."""
    trial = words(TRIAL)
    if len(trial) == 2:
        note(TRIAL, seconds() + int(trial[1]))
        return True
    if len(trial) > 2:
        cause = machine.reset_cause()
        if len(trial) == 3 and cause == machine.DEEPSLEEP_RESET and seconds() < int(trial[2]):
            return True
        machine.RTC().memory(b"")  # The old release must not wake into the new one's state.
        os.rename(TRIAL, FAILED)
        note(FAILED, cause)
    return False


def try_out() -> None:
    """The watchdog ends a release that hangs, and the timer one that runs on unconfirmed."""
    trial = words(TRIAL)

    def look(timer: machine.Timer) -> None:
        if seconds() >= int(trial[2]):
            timer.deinit()
            if words(TRIAL) == trial:
                machine.reset()

    try:
        machine.WDT(timeout=30_000)
        machine.Timer(0).init(period=1000, mode=machine.Timer.PERIODIC, callback=look)
        start(trial[0])
    except (Exception, SystemExit) as error:
        if words(TRIAL) == trial:
            note(TRIAL, repr(error)[:120])
        machine.reset()


try:  # With larger reads, littlefs finds a file several times sooner.
    partition = sys.modules["flashbdev"].bdev
    filesystem = os.VfsLfs2(partition, readsize=256)  # type: ignore[attr-defined]
    os.umount("/")
    os.mount(filesystem, "/")
    del partition, filesystem
except (AttributeError, KeyError, OSError):
    pass
try:
    on_trial = may_run()
except (OSError, ValueError):  # A boot that cannot be counted is the old release's.
    on_trial = False
# What has done its work is deleted, because the node needs the heap.
del may_run
if on_trial:
    try_out()
else:
    del try_out, note, seconds
    start(words("/iwsn.txt")[0])

"""What an ESP32 does before its REPL: mount littlefs from flash, then run boot.py and main.py."""

import builtins
import gc
import json
import os
import sys
import time

import bus
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The stubs declare it abstract.
Littlefs: "Any" = vfs.VfsLfs2

# A file of one of these names would be imported in the module's place, so each import of one
# searches the flash first, unless `sys.path` leaves the flash out.
_SEARCHED_FOR = ("machine", "onewire", "time", "os", "select", "espnow")
_import = builtins.__import__


def _import_as_a_chip_does(name: str, *arguments: "Any") -> object:
    if name in _SEARCHED_FOR:
        try:  # noqa: SIM105
            _import("_" + name + "_")
        except ImportError:
            pass
    return _import(name, *arguments)


def start(names: "dict[str, object]") -> None:
    bus.connect(json.loads(str(os.getenv("FACTS"))))
    __import__("fake_print")
    built_in = ["flashbdev", "gc", "machine", "esp32", "onewire", "time", "os", "select"]
    built_in += ["network", "espnow"] if bus.facts["wifi"] else []
    # All at once, because the stand-ins themselves use the real gc, time, os and select.
    sys.modules.update({name: __import__("fake_" + name) for name in built_in})
    gc.collect()
    # The collector's own tables take a 90th of any heap, and so of the stand-ins' share too.
    share = 1024 * bus.facts["stand_ins_kb"] * 89 // 90
    bus.facts["filler"] = bytearray(share - gc.mem_alloc())
    vfs.umount("/")
    _mount(sys.modules["flashbdev"].bdev)
    sys.path[:] = ["", ".frozen", "/lib"]
    builtins.__import__ = _import_as_a_chip_does  # type: ignore[assignment]
    gc.collect()
    try:
        bus.send(b"R")  # Ready: until now the lab has held back what the host typed.
        for script in ("boot.py", "main.py") if bus.facts["run_main"] else ("boot.py",):
            if _exists(script):
                execfile(script, names)  # noqa: F821
    finally:
        # Once the lab has answered, no interrupt is on its way to break into the REPL.
        while True:
            try:
                bus.ask(b"E")
                break
            except KeyboardInterrupt:
                pass


def _exists(path: str) -> bool:
    try:
        return bool(os.stat(path))
    except OSError:
        return False


def _mount(flash: "Any") -> None:
    first = bytearray(64)
    flash.readblocks(0, first)
    try:
        filesystem = Littlefs(flash)
    except OSError:
        while any(byte != 0xFF for byte in first):
            print("The filesystem appears to be corrupted. Erase the flash and install again.")
            time.sleep(1)
        Littlefs.mkfs(flash)
        filesystem = Littlefs(flash)
    vfs.mount(filesystem, "/")

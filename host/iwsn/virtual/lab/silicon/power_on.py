"""What an ESP32 does before its REPL: mount littlefs from flash, then run boot.py and main.py."""

import gc
import json
import os
import struct
import sys
import time

import bus
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The stubs declare it abstract.
Littlefs: "Any" = vfs.VfsLfs2

_FILESYSTEM_AT = 0x200000
_BLOCK = 4096
_BLOCKS = 512
_ERASED = b"\xff" * (_BLOCK // 2)


class Flash:
    """`in_flash` tells timers that littlefs is at work.

    A read leaves no garbage, which amid an import would scatter the module over the heap.
    """

    def __init__(self, descriptor: int) -> None:
        self._file = open(descriptor, "r+b")  # noqa: SIM115
        bus.facts["in_flash"] = False

    def readblocks(self, block: int, buffer: bytearray, offset: int = 0) -> None:
        bus.facts["in_flash"] = True
        self._file.seek(_FILESYSTEM_AT + block * _BLOCK + offset)
        self._file.readinto(buffer)
        bus.facts["in_flash"] = False

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> None:
        address = _FILESYSTEM_AT + block * _BLOCK + offset
        bus.facts["in_flash"] = True
        self._file.seek(address)
        self._file.write(data)
        if bus.facts["journal"]:
            bus.send(b"J", struct.pack(">I", address) + data)
        bus.facts["in_flash"] = False

    def ioctl(self, request: int, block: int) -> int:
        if request == 6:
            for offset in range(0, _BLOCK, len(_ERASED)):
                self.writeblocks(block, _ERASED, offset)
        return _BLOCKS if request == 4 else _BLOCK if request == 5 else 0


def start(names: "dict[str, object]") -> None:
    bus.connect(json.loads(str(os.getenv("FACTS"))))
    flash = Flash(bus.facts["flash"])
    __import__("fake_print")
    built_in = ["machine", "esp32", "onewire", "time", "os", "select"]
    built_in += ["network", "espnow"] if bus.facts["wifi"] else []
    # All at once, because the stand-ins themselves use the real time, os and select.
    sys.modules.update({name: __import__("fake_" + name) for name in built_in})
    gc.collect()
    bus.facts["filler"] = bytearray(1024 * bus.facts["stand_ins_kb"] - gc.mem_alloc())
    vfs.umount("/")
    _mount(flash)
    sys.path[:] = ["", "/lib"]
    gc.collect()
    try:
        bus.send(b"R")  # Ready: until now the lab has held back what the host typed.
        for script in ("boot.py", "main.py") if bus.facts["run_main"] else ("boot.py",):
            if script in os.listdir():
                with open(script) as file:
                    code = compile(file.read(), script, "exec")
                exec(code, names)
    finally:
        # Once the lab has answered, no interrupt is on its way to break into the REPL.
        while True:
            try:
                bus.ask(b"E")
                break
            except KeyboardInterrupt:
                pass


def _mount(flash: Flash) -> None:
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

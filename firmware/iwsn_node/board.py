"""What main.py calls. It makes the flash quick to search, and only then imports the rest.

Every open and every stat makes littlefs read through its folders again, and an ESP32 takes about
as long over a small read as over a large one. docs/internals/firmware.md gives the reasons.
"""

import sys

try:
    import vfs
except ImportError:  # Before MicroPython 1.23, its functions were in os.
    import os as vfs  # type: ignore[no-redef]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# A watchdog cannot be stopped. At the REPL it is lengthened, so that it does not break flashing,
# and a board that is left there goes back to work by itself.
_WATCHDOG_AT_REPL_MS = 1_800_000
# MicroPython mounts littlefs with reads of 32 bytes. The caches take twelve times a read's size.
_BOOT_READ_BYTES = 256
_READ_BYTES = 128
_COUNT_BLOCKS = 4
_ENOENT = 2
_FOLDER = 0x4000
_FILE = 0x8000


def run(folder: str) -> None:
    try:
        _remount(_BOOT_READ_BYTES)
        vfs.mount(_Modules(folder), "/modules")
        sys.modules["iwsn_node"].__path__ = "/modules/iwsn_node"  # type: ignore[assignment]
        # Each import of a built-in module first searches every folder of the path.
        path, sys.path[:] = sys.path[:], ["/modules", ".frozen"]
        try:
            from iwsn_node.esp import Esp32

            board = Esp32()
            driver, now = board.make_driver(folder)
        finally:
            sys.path[:] = path
        _remount(_READ_BYTES)
        if driver.node.board.on_trial:
            board.collect()  # The boot's code leaves the heap before the update's comes in.
        driver.begin(now)
        board.run(driver)
    except KeyboardInterrupt:
        import machine

        machine.WDT(timeout=_WATCHDOG_AT_REPL_MS)
        raise


def _remount(read_bytes: int) -> None:
    """Neither setting changes the format on the flash, and a reset undoes both."""
    try:
        from flashbdev import bdev

        # With a bit for every block, one walk through all the files finds all the free ones.
        lookahead = bdev.ioctl(_COUNT_BLOCKS, 0) // 64 * 8 + 8
        littlefs: Any = vfs.VfsLfs2
        filesystem = littlefs(bdev, readsize=read_bytes, lookahead=lookahead)
    except (ImportError, OSError):
        return  # The board has some other filesystem, and goes on with that.
    vfs.umount("/")
    vfs.mount(filesystem, "/")


class _Modules:
    """The release's packages, as a filesystem that answers `stat` without reading the flash.

    An import asks for a folder, a .py file and a .mpy file, and only then opens one.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder

    def mount(self, read_only: bool, make: bool) -> None:
        pass

    def stat(self, path: str) -> "tuple[int, ...]":
        if path.startswith("/iwsn_") and (path.count("/") == 1 or path.endswith(".mpy")):
            return (_FILE if path.endswith(".mpy") else _FOLDER,) * 10  # Only the first is read.
        raise OSError(_ENOENT)

    def open(self, path: str, mode: str) -> object:
        return open(self._folder + path, mode)

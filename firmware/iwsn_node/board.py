"""The ESP32, as `hardware.Hardware` describes it, and the loop that runs a node on it."""

import gc
import os
import select
import sys
import time

import machine

from iwsn_node.chip import factory_mac
from iwsn_node.console import Console
from iwsn_node.driver import WATCHDOG_MS, Driver
from iwsn_node.files import Files
from iwsn_node.radio import Radio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.hardware import Cipher

# A watchdog cannot be stopped. At the REPL it is lengthened, so that it does not break flashing,
# and a board that is left there goes back to work by itself.
_WATCHDOG_AT_REPL_MS = 1_800_000


def run(folder: str) -> None:
    try:
        board = Esp32()
        driver = Driver(board, folder)
        anything = select.poll()
        anything.register(board.console.stream, select.POLLIN)
        anything.register(driver.radio.stream, select.POLLIN)
        serial = select.poll()
        serial.register(board.console.stream, select.POLLIN)
        while True:
            try:
                if wait := driver.turn():
                    (serial if driver.radio.broken else anything).poll(wait)
            except MemoryError:  # A reset would lose the queue; this loses a frame.
                gc.collect()
    except KeyboardInterrupt:
        machine.WDT(timeout=_WATCHDOG_AT_REPL_MS)
        raise
    # Anything else ends at the REPL with its traceback, and the watchdog then restarts the board.


class Esp32:
    def __init__(self) -> None:
        self._watchdog = machine.WDT(timeout=WATCHDOG_MS)
        self.mac = factory_mac()
        self.reset_cause = machine.reset_cause()
        self.console = Console()
        self.files = Files()

    def now(self) -> int:
        return time.ticks_ms()  # type: ignore[return-value]  # The stubs make ticks opaque.

    def clock_ms(self) -> int:
        return time.time_ns() // 1_000_000

    def entropy(self) -> bytes:
        return os.urandom(16)

    def aes(self, key: bytes) -> "Cipher":
        return __import__("cryptolib").aes(key, 1)

    def make_radio(self, config: "dict[str, Any]") -> Radio:
        # A board imports only its own radio, to spare memory.
        if config["radio"]["kind"] == "xbee":
            from iwsn_node.radio_xbee import XBeeRadio

            return XBeeRadio(config["radio"], config["address"])
        from iwsn_node.radio_espnow import EspNowRadio

        return EspNowRadio(config["radio"]["channel"])

    def measure(self) -> object:
        """The user's file is imported at each reading until that works."""
        if "read" not in sys.modules:
            try:
                __import__("read")
            except (Exception, SystemExit):
                sys.modules.pop("read", None)  # Older MicroPythons keep the half-made module.
                raise
        return sys.modules["read"].read()

    def feed_watchdog(self) -> None:
        self._watchdog.feed()

    def collect(self) -> int:
        gc.collect()
        free = gc.mem_free()
        # Collecting early keeps what lasts at one end of the heap. Otherwise it is scattered
        # until no gap is big enough for a table to grow into.
        gc.threshold(free // 4)
        return free

    def recall(self) -> bytes:
        return machine.RTC().memory()

    def remember(self, data: bytes) -> None:
        machine.RTC().memory(data)

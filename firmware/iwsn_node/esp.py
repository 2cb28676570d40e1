"""The ESP32, as `hardware.Hardware` describes it, and the loop that runs a node on it."""

import gc
import os
import select
import sys
import time

import esp32
import machine

from iwsn_node.console import Console
from iwsn_node.driver import DEEP, DOZE, LIGHT, NO_LIGHT_SLEEP, RESET, WATCH, WATCHDOG_MS
from iwsn_node.files import Files
from iwsn_node.node import SERVICES
from iwsn_node.timing import since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.driver import Driver
    from iwsn_node.hardware import Cipher
    from iwsn_node.radio import Radio

# A node restarts if it runs out of memory more than so many times in so long.
_SHORTAGE_MS = 60_000
_MOST_SHORTAGES = 30
# ESP-IDF's MALLOC_CAP_DEFAULT names the memory into which the Python heap can grow.
_DEFAULT_MEMORY = 4096
# Garbage is collected after a quarter of the free heap has been used, but at least so many bytes.
_LEAST_BETWEEN_COLLECTIONS = 2048
# These modules take heap only while an object of theirs is in use. Import them inside a function.
_ON_DEMAND = ("backlog", "booting", "building", "census", "chip", "digests", "faults", "rescue")


class Esp32:
    def __init__(self) -> None:
        from iwsn_node.chip import factory_mac, model

        self._watchdog = machine.WDT(timeout=WATCHDOG_MS)
        self.mac = factory_mac()
        self.model = model()
        self.reset_cause = machine.reset_cause()
        self.console = Console()
        self.files = Files()
        self._polled: object = None

    def make_driver(self, folder: str) -> "tuple[Driver, int]":
        from iwsn_node.booting import make_driver

        return make_driver(self, folder)

    def run(self, driver: "Driver") -> None:
        """It ends only in an exception, at the REPL, where the watchdog then restarts the board."""
        short_since, shortages = self.now(), 0
        try:
            if driver.node.config.get("sleep") == "light" and self.model in NO_LIGHT_SLEEP:
                raise ValueError("light sleep hangs on this chip")  # An update then goes back.
            while True:
                try:
                    if (ms := driver.turn()) or driver.rest == RESET:
                        self._rest(driver.rest, ms, driver.radio)
                except MemoryError:  # That loses a frame, and may pass.
                    gc.collect()
                    if not 0 <= since(self.now(), short_since) < _SHORTAGE_MS:
                        short_since, shortages = self.now(), 0
                    shortages += 1
                    if shortages > _MOST_SHORTAGES:  # Only a boot mends a heap that is in pieces.
                        driver.node.close()
                        machine.reset()
                except KeyboardInterrupt:
                    if self.console.repl_is_wanted():
                        raise
        finally:
            driver.node.close()

    def _rest(self, how: int, ms: int, radio: "Radio") -> None:
        if how in (DOZE, WATCH):
            self._wait(how == WATCH, ms, None if radio.broken else radio.stream)
        elif how == LIGHT:
            machine.WDT(timeout=ms + WATCHDOG_MS)  # In case it counts during the sleep.
            machine.lightsleep(ms)
            self._watchdog = machine.WDT(timeout=WATCHDOG_MS)
        elif how == DEEP:
            machine.deepsleep(ms)
        else:
            machine.reset()

    def _wait(self, watchful: bool, ms: int, stream: "Any") -> None:
        if self._polled != (stream,):
            self._polled, self._poll = (stream,), select.poll()
            for each in (self.console.stream, stream):
                if each:
                    self._poll.register(each, select.POLLIN)
        if not watchful:
            self._poll.poll(ms)
            return
        # A sleep this short is spent in a loop, and so does not wait for a tick.
        for _ in range(min(ms, 100)):
            if self._poll.poll(0):
                return
            time.sleep_ms(1)

    def now(self) -> int:
        return time.ticks_ms()  # type: ignore[return-value]  # The stubs make ticks opaque.

    def clock_ms(self) -> int:
        return time.time_ns() // 1_000_000

    def entropy(self) -> bytes:
        return os.urandom(16)

    def aes(self, key: bytes) -> "Cipher":
        return __import__("cryptolib").aes(key, 1)

    def make_radio(self, config: "dict[str, Any]") -> "Radio":
        # A board imports only its own radio, to spare memory.
        if config["radio"]["kind"] == "xbee":
            from iwsn_node.radio_xbee import XBeeRadio

            return XBeeRadio(config["radio"], config["address"])
        from iwsn_node.radio_espnow import EspNowRadio

        return EspNowRadio(config["radio"]["channel"])

    def measure(self) -> object:
        return self.read_py().read()

    def read_py(self) -> "Any":
        """The user's file is imported at each reading until that works."""
        if "read" not in sys.modules:
            try:
                __import__("read")
            except (Exception, SystemExit):
                for name in ("read", "iwsn_node.measurement"):
                    sys.modules.pop(name, None)  # Older MicroPythons keep the half-made module.
                raise
        return sys.modules["read"]

    def hold_pin(self, pin: int, level: bool) -> None:
        machine.Pin(pin, machine.Pin.OUT, value=level, hold=True)  # type: ignore[call-arg]

    def reset_in(self, ms: int) -> None:
        if ms:
            self._timer = machine.Timer(0)
            self._timer.init(
                period=ms, mode=machine.Timer.ONE_SHOT, callback=lambda timer: machine.reset()
            )
        else:
            self._timer.deinit()

    def microvolts(self, pin: int) -> int:
        return machine.ADC(machine.Pin(pin), atten=machine.ADC.ATTN_11DB).read_uv()

    def drive_pin(self, pin: int, level: "bool | None") -> None:
        if level is None:
            machine.Pin(pin, machine.Pin.IN)
        else:
            machine.Pin(pin, machine.Pin.OUT, value=level)

    def feed_watchdog(self) -> None:
        self._watchdog.feed()

    def collect(self) -> int:
        # Once it is no longer listed, a module goes with the last object that uses it.
        for name in _ON_DEMAND + SERVICES:
            if sys.modules.pop("iwsn_node." + name, None):
                delattr(sys.modules["iwsn_node"], name)
        gc.collect()
        # `mem_free` adds ESP-IDF's largest free block, which Wi-Fi needs for itself.
        largest = max([region[2] for region in esp32.idf_heap_info(_DEFAULT_MEMORY)])
        free = max(0, gc.mem_free() - largest)
        # Collecting early keeps what lasts at one end of the heap. Otherwise it is scattered
        # until no gap is big enough for a table to grow into.
        gc.threshold(max(free // 4, _LEAST_BETWEEN_COLLECTIONS))
        return free

    def recall(self) -> bytes:
        return machine.RTC().memory()

    def remember(self, data: bytes) -> None:
        machine.RTC().memory(data)

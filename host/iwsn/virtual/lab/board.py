"""A virtual ESP32 with an XBee wired to it: its serial port, its ROM, its resets and its sleep."""

import asyncio
import math
import signal
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from iwsn.parts.chips import EUI64_FILLER, Chip
from iwsn.virtual.instruments.pins import Pins
from iwsn.virtual.lab.gauge import Gauge
from iwsn.virtual.lab.processor import Processor
from iwsn.virtual.lab.pty_port import NativePort, Pty
from iwsn.virtual.lab.radios import Radios
from iwsn.virtual.lab.rom import FILESYSTEM_AT, REQUEST, Flash, RomLoader
from iwsn.virtual.lab.rtc import Rtc
from iwsn.virtual.lab.xbee import GUARD_S, XBee

POWER_ON, HARD_RESET, WATCHDOG, DEEP_SLEEP, SOFT_RESET = 1, 2, 3, 4, 5
# A pty has no reset line, so the board leaves its loader when the loader has been left alone.
_LOADER_IDLE_S = 0.5
_NATIVE_LOADER_IDLE_S = 2
_COMPLAIN_EVERY_S = 0.5
_BLANK_RESET_S = 2.5
_USB_ENUMERATION_S = 0.3
_UART_PIECE = 256


@dataclass(frozen=True, kw_only=True)
class Design:
    """What all boards of a lab have in common."""

    chip: Chip
    blank: bool
    heap_kb: int
    flash_mb: int
    xbee_pins: tuple[int, int]  # the chip's TX and RX
    xbee_sleep_pin: int | None


class Board:
    """One board of the lab.

    It lives in the lab's event loop. With `usb_link`, its port is native USB, at that path.
    """

    def __init__(
        self, name: str, mac: bytes, design: Design, radios: Radios, usb_link: Path | None
    ) -> None:
        self.name, self.mac, self.chip = name, mac, design.chip
        self.port = NativePort(usb_link, self._from_host) if usb_link else Pty(self._from_host)
        self.flash = Flash(design.flash_mb << 20)
        self.gauge = Gauge()
        self.rom = RomLoader(self.chip, self.mac, self.flash)
        self.rtc = Rtc()
        self.pins = Pins(self.chip, time.time)
        self.pins.on_change = self._wait_for_pin
        self.xbee = XBee(self._from_xbee, lambda address, data: radios.xbee(self, address, data))
        self.processor: Processor | None = None
        self.powered = False
        self.started = threading.Event()
        # Set before a boot, this list gets every write to the filesystem's flash.
        self.journal: list[tuple[int, bytes]] | None = None
        self.on_power_lost: Callable[[Board], None] = lambda board: None
        self._loop = asyncio.get_running_loop()
        self._design, self._radios = design, radios
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._channel = self._uart_baud = 0
        self.below_full_power_db = 0.0  # of its Wi-Fi
        self._watchdog_s = 0.0
        self._in_loader = self._boot_held = False
        self._recent_input = b""
        if design.blank:
            self.flash.erase(0, 0x3000)
            self.flash.write(FILESYSTEM_AT, b"what the factory's test left behind")
        else:
            self.flash.write(self.chip.offset, struct.pack("<B11xH10x", 0xE9, self.chip.image_id))
            self.flash.erase(FILESYSTEM_AT, 0x2000)

    @property
    def channel(self) -> int:
        """Where its Wi-Fi listens, or 0."""
        return 0 if self.rtc.asleep else self._channel

    def power_on(self, *, hold_boot: bool = False) -> None:
        """With `hold_boot`, it is put in its loader by hand, and nothing else can reset it."""
        self.powered, self._boot_held = True, hold_boot
        self.xbee.power_on()
        self.rtc.clear()
        self._reset(POWER_ON)

    def power_off(self) -> None:
        self.powered = False
        self._halt()
        self._leave_usb()

    def replug(self) -> None:
        """Pull the USB cable of a board that has its own supply, and plug it in as a new port."""
        old = self.port
        self.port = Pty(self._from_host)
        old.close()

    def stall_usb(self, stalled: bool) -> None:
        """Have a program on the host keep the port open, and stop reading it or read again."""
        self.tell(b"T", bytes([stalled and self.chip.name in ("esp32s2", "esp32s3")]))

    def tear_receive_buffer(self) -> None:
        """Have `espnow.recv` raise ValueError, as it does when it races the radio's own task."""
        self.tell(b"V", b"")

    def tell(self, kind: bytes, payload: bytes) -> None:
        """Send a packet to silicon/, if that is running."""
        if self.processor:
            self.processor.send(kind, payload)

    def close(self) -> None:
        self.power_off()
        self.port.close()
        self.flash.close()

    def _after(self, name: str, seconds: float, action: Callable[[], None]) -> None:
        if name in self._timers:
            self._timers[name].cancel()
        self._timers[name] = self._loop.call_later(seconds, action)

    def _halt(self, *, deep_sleep: bool = False) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self._stop_processor()
        self._channel, self._in_loader = 0, False
        self.rtc.wake()
        self.pins.release(deep_sleep=deep_sleep)
        self._follow_sleep_pin()

    def _stop_processor(self) -> None:
        if self.processor:
            self.processor.stop()
            self.processor = None

    def _leave_usb(self) -> None:
        if isinstance(self.port, NativePort):
            self.port.close()

    def _reset(self, cause: int) -> None:
        self._halt(deep_sleep=cause == DEEP_SLEEP)
        self._leave_usb()
        if isinstance(self.port, NativePort):
            self._after("usb", _USB_ENUMERATION_S, self.port.open)
        self.rom.reset(by_hand=self._boot_held)
        self.port.write(b"\xff\x00\r\nrst:0x%x,boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n" % cause)
        if self._boot_held:
            self._in_loader = True
            self.port.write(b"waiting for download\r\n")
        elif self.rom.bootable:
            self._start(cause, raw=False, run_main=True)
        else:
            self._complain()
            self.started.set()
            self._after("boot", _BLANK_RESET_S, lambda: self._reset(WATCHDOG))

    def _complain(self) -> None:
        self.port.write(b"invalid header: 0xffffffff\r\n")
        self._after("complaint", _COMPLAIN_EVERY_S, self._complain)

    def _start(self, cause: int, *, raw: bool, run_main: bool) -> None:
        eui64 = self.mac[:3] + EUI64_FILLER + self.mac[3:]
        facts = {
            "flash": self.flash.descriptor,
            "flash_bytes": self.flash.size,
            "watch_heap": self.gauge.watches_heap,
            "chip": self.chip.name,
            "mac": self.mac.hex(),
            "unique_id": (eui64[:6] if self.chip.has_eui64 else self.mac).hex(),
            "efuses": list(self.rom.efuses.items()),
            "adc_pins": [list(self.chip.pinout.adc1), list(self.chip.pinout.adc2)],
            "has_counter": self.chip.has_counter,
            "earlier_ms": 0,
            "wifi": self.chip.has_wifi,
            "channel": self._channel,
            "reset_cause": cause,
            "zero_ns": self.rtc.zero_ns,
            "run_main": run_main,
            "journal": self.journal is not None,
        }
        self._uart_baud = 0
        self.gauge.on_reset(from_deep_sleep=cause == DEEP_SLEEP)
        self.processor = Processor(
            self.name,
            facts,
            heap_kb=self._design.heap_kb,
            raw=raw,
            on_output=lambda data: self.port.write(data),
            on_packet=self._from_processor,
            on_exit=self._exited,
        )

    def _exited(self, status: int) -> None:
        assert self.processor
        raw = self.processor.terminal.raw
        self._stop_processor()
        if status >= 0:
            self.port.write(b"MPY: soft reboot\r\n")
            self._start(SOFT_RESET, raw=raw, run_main=not raw)
        elif status == -signal.SIGINT:  # Ctrl-C came between two of MicroPython's handlers for it.
            self._start(SOFT_RESET, raw=False, run_main=False)
        elif status in (-signal.SIGSEGV, -signal.SIGABRT):
            self._reset(HARD_RESET)
        else:
            self.power_off()
            self.on_power_lost(self)

    def _sleep(self, milliseconds: int, *, deep: bool) -> None:
        """With no time, there is no timer."""
        assert self.processor
        self.processor.console.read()
        if deep:
            self._halt(deep_sleep=True)
        # After light sleep, native USB can stay dead until a reset. Here it always does.
        self._leave_usb()
        seconds = self.rtc.sleep(milliseconds)
        if milliseconds > 0:
            self._after("sleep", seconds, lambda: self._wake(by_pin=False))
        self._wait_for_pin()

    def _wait_for_pin(self) -> None:
        if timer := self._timers.pop("pin", None):
            timer.cancel()
        if self.rtc.asleep and (at := self.pins.wake_time()) < math.inf:
            self._after("pin", at - time.time(), lambda: self._wake(by_pin=True))

    def _wake(self, *, by_pin: bool) -> None:
        for name in self._timers.keys() & {"sleep", "pin"}:
            self._timers.pop(name).cancel()
        self.pins.wake(by_pin=by_pin)
        if not self.processor:  # The sleep was deep.
            self._reset(DEEP_SLEEP)
        elif self.chip.name == "esp32c6":  # Its light sleep hangs, and ends in a reboot.
            self._reset(WATCHDOG)
        else:
            self.tell(b"=", struct.pack(">q", self.rtc.wake()))

    def _from_host(self, data: bytes) -> None:
        if not self.powered:
            return
        recent = self._recent_input + data
        self._recent_input = data[-4:]
        if not self._in_loader and (request := REQUEST.search(recent)):
            self._halt()
            self.rtc.clear()  # esptool has pulled the reset pin.
            self._in_loader = True
            data = recent[request.start() :]
            self._stay_in_loader()
        if self._in_loader:
            if reply := self.rom.feed(data):
                self.port.write(reply)
                self._stay_in_loader()
        elif self.processor and not self.rtc.asleep:
            self.processor.terminal.typed(data)

    def _stay_in_loader(self) -> None:
        idle_s = _NATIVE_LOADER_IDLE_S if isinstance(self.port, NativePort) else _LOADER_IDLE_S
        if not self._boot_held:
            self._after("loader", idle_s, lambda: self._reset(HARD_RESET))

    def _from_processor(self, kind: bytes, payload: bytes) -> None:
        """silicon/bus.py lists the kinds."""
        assert self.processor
        self.gauge.on_packet(kind, payload)
        match kind:
            case b"s":
                self._radios.espnow(self, payload[:6], payload[6:])
            case b"S":
                self.tell(b"=", bytes([self._radios.espnow(self, payload[:6], payload[6:])]))
            case b"C":
                self._channel, self.below_full_power_db = payload[0], payload[1] / 4
            case b"B":
                wired = tuple(payload[4:]) == self._design.xbee_pins
                self._uart_baud = int.from_bytes(payload[:4]) if wired else 0
            case b"U":
                self._to_xbee(payload[8:], written=int.from_bytes(payload[:8]) / 1e9)
            case b"W" | b"F":
                self._watchdog_s = int.from_bytes(payload) / 1000 if payload else self._watchdog_s
                self._after("watchdog", self._watchdog_s, lambda: self._reset(WATCHDOG))
            case b"X":
                self.processor.console.read()
                self._reset(HARD_RESET)
            case b"D" | b"L":
                self._sleep(int.from_bytes(payload, signed=True), deep=kind == b"D")
            case b"M":
                self.rtc.memory = payload
            case b"m":
                self.tell(b"=", self.rtc.memory)
            case b"G":
                self.pins.drive(*payload)
                self._follow_sleep_pin()
            case b"H":
                self.pins.hold_all_in_deep_sleep = bool(payload[0])
            case b"?":
                self.tell(b"=", self.pins.answer(payload))
            case b"J" if self.journal is not None:
                self.journal.append((int.from_bytes(payload[:4]), payload[4:]))
            case b"R":
                self.started.set()
                self.processor.terminal.scripts_began()
            case b"E":
                self.processor.terminal.scripts_ended()
                self.tell(b"=", b"")

    def _follow_sleep_pin(self) -> None:
        pin = self._design.xbee_sleep_pin
        self.xbee.sleep_request = pin is None or self.pins.levels.get(pin) != 0

    def _to_xbee(self, data: bytes, written: float) -> None:
        """Guard times count from when the board wrote: a busy lab may hear of it much later."""
        self.xbee.feed(data, self._uart_baud, written)
        if data.endswith(b"+"):
            over = written + GUARD_S + 0.01
            self._after("guard", over - time.time(), lambda: self.xbee.settle(over))

    def _from_xbee(self, data: bytes, baud: int) -> None:
        if self._uart_baud and not self.rtc.asleep:
            heard = data if baud == self._uart_baud else bytes(b ^ 0xA5 for b in data[::2])
            for start in range(0, len(heard), _UART_PIECE):
                self.tell(b"U", heard[start : start + _UART_PIECE])

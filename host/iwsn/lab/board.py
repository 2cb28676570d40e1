"""A virtual ESP32 with an XBee wired to it: its serial port, its ROM, its resets and its radios."""

import asyncio
import signal
import struct
import threading
import time
from collections.abc import Callable

from iwsn.boards.chips import CHIPS, Chip
from iwsn.lab.processor import Processor
from iwsn.lab.pty_port import Pty
from iwsn.lab.rom import FILESYSTEM_AT, REQUEST, Flash, RomLoader
from iwsn.lab.terminal import Terminal
from iwsn.lab.xbee import GUARD_S, XBee

POWER_ON, HARD_RESET, WATCHDOG, SOFT_RESET = 1, 2, 3, 5
_BROADCAST = b"\xff" * 6
# A pty has no reset line, so the board leaves its loader when the loader has been left alone.
_LOADER_IDLE_S = 0.5
_BOOT_RETRY_S = 0.5
_UART_PIECE = 256


class Board:
    """It lives in the lab's event loop. `neighbours` has the dBm at each board in range."""

    def __init__(
        self, name: str, mac: bytes, blank: Chip | None, heap_kb: int, xbee_pins: tuple[int, int]
    ) -> None:
        self.name, self.chip = name, blank or CHIPS["esp32"]
        self.mac = mac
        self.neighbours: dict[Board, int] = {}
        self.port = Pty(self._from_host)
        self.flash = Flash()
        self.rom = RomLoader(self.chip, self.mac, self.flash)
        self.xbee = XBee(self._from_xbee, self._xbee_transmit)
        self.processor: Processor | None = None
        self.powered = False
        self.started = threading.Event()
        # Set before a boot, this list gets every write to the filesystem's flash.
        self.journal: list[tuple[int, bytes]] | None = None
        self.on_power_lost: Callable[[Board], None] = lambda board: None
        self._loop = asyncio.get_running_loop()
        self._heap_kb = heap_kb
        self._xbee_pins = bytes(xbee_pins)
        self._timers: dict[str, asyncio.TimerHandle] = {}
        self._channel = self._uart_baud = 0
        self._watchdog_s = 0.0
        self._in_loader = False
        self._recent_input = b""
        if blank:
            self.flash.erase(0, 0x3000)
            self.flash.write(FILESYSTEM_AT, b"what the factory's test left behind")
        else:
            self.flash.write(self.chip.offset, struct.pack("<B11xH10x", 0xE9, self.chip.image_id))
            self.flash.erase(FILESYSTEM_AT, 0x2000)

    def power_on(self) -> None:
        self.powered = True
        self.xbee.power_on()
        self._reset(POWER_ON)

    def power_off(self) -> None:
        self.powered = False
        self._halt()

    def replug(self) -> None:
        """Pull the USB cable of a board that has its own supply, and plug it in as a new port."""
        old = self.port
        self.port = Pty(self._from_host)
        old.close()

    def close(self) -> None:
        self.power_off()
        self.port.close()
        self.flash.close()

    def _after(self, name: str, seconds: float, action: Callable[[], None]) -> None:
        if name in self._timers:
            self._timers[name].cancel()
        self._timers[name] = self._loop.call_later(seconds, action)

    def _halt(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self._stop_processor()
        self._channel, self._in_loader = 0, False

    def _stop_processor(self) -> None:
        if self.processor:
            self.processor.stop()
            self.processor = None

    def _reset(self, cause: int) -> None:
        self._halt()
        self.port.write(b"\xff\x00\r\nrst:0x%x,boot:0x13 (SPI_FAST_FLASH_BOOT)\r\n" % cause)
        if self.rom.bootable:
            self._start(cause, raw=False, run_main=True)
        else:
            self.port.write(b"invalid header: 0xffffffff\r\n")
            self.started.set()
            self._after("boot", _BOOT_RETRY_S, lambda: self._reset(WATCHDOG))

    def _start(self, cause: int, *, raw: bool, run_main: bool) -> None:
        facts = {
            "flash": self.flash.descriptor,
            "mac": self.mac.hex(),
            "wifi": self.chip.has_wifi,
            "channel": self._channel,
            "reset_cause": cause,
            "run_main": run_main,
            "journal": self.journal is not None,
        }
        self._uart_baud = 0
        self.processor = Processor(
            self.name, facts, self._heap_kb, self._to_host, self._from_processor, self._exited, raw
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

    def _from_host(self, data: bytes) -> None:
        if not self.powered:
            return
        recent = self._recent_input + data
        self._recent_input = data[-4:]
        if not self._in_loader and (request := REQUEST.search(recent)):
            self._halt()
            self._in_loader = True
            data = recent[request.start() :]
            self._after("loader", _LOADER_IDLE_S, lambda: self._reset(HARD_RESET))
        if self._in_loader:
            if reply := self.rom.feed(data):
                self.port.write(reply)
                self._after("loader", _LOADER_IDLE_S, lambda: self._reset(HARD_RESET))
        elif self.processor:
            self.processor.terminal.typed(data)

    def _to_host(self, data: bytes) -> None:
        self.port.write(data)

    def _from_processor(self, kind: bytes, payload: bytes) -> None:
        assert self.processor
        if kind in b"sS":
            acknowledged = self._espnow_transmit(payload[:6], payload[6:])
            if kind == b"S":
                self.processor.send(b"A", bytes([acknowledged]))
        elif kind == b"C":
            self._channel = payload[0]
        elif kind == b"B":
            self._uart_baud = int.from_bytes(payload[:4]) if payload[4:] == self._xbee_pins else 0
        elif kind == b"U":
            self.xbee.feed(payload, self._uart_baud, time.monotonic())
            if payload.endswith(b"+"):
                self._after("guard", GUARD_S + 0.01, lambda: self.xbee.settle(time.monotonic()))
        elif kind in b"WF":
            self._watchdog_s = int.from_bytes(payload) / 1000 if kind == b"W" else self._watchdog_s
            self._after("watchdog", self._watchdog_s, lambda: self._reset(WATCHDOG))
        elif kind == b"X":
            self.processor.console.read()
            self._reset(HARD_RESET)
        elif kind == b"J" and self.journal is not None:
            self.journal.append((int.from_bytes(payload[:4]), payload[4:]))
        elif kind == b"R":
            self.started.set()
            self.processor.terminal.booted()

    def _espnow_transmit(self, mac: bytes, data: bytes) -> bool:
        """A radio that is on acknowledges, whatever its program is doing."""
        acknowledged = False
        for board, dbm in self.neighbours.items():
            if (
                mac in (_BROADCAST, board.mac)
                and board._channel == self._channel
                and board.processor
            ):
                board.processor.send(b"P", self.mac + bytes([-dbm]) + data)
                acknowledged = True
        return acknowledged

    def _xbee_transmit(self, address: int, data: bytes) -> bool:
        ours, acknowledged = self.xbee.settings, False
        for board, dbm in self.neighbours.items():
            theirs = board.xbee.settings
            if (
                board.powered
                and address in (0xFFFF, theirs["MY"])
                and all(ours[k] == theirs[k] for k in ("CH", "ID"))
            ):
                board.xbee.receive(ours["MY"], dbm, data)
                acknowledged = True
        return acknowledged

    def _from_xbee(self, data: bytes, baud: int) -> None:
        if self.processor and self._uart_baud:
            heard = data if baud == self._uart_baud else bytes(b ^ 0xA5 for b in data[::2])
            for start in range(0, len(heard), _UART_PIECE):
                self.processor.send(b"U", heard[start : start + _UART_PIECE])

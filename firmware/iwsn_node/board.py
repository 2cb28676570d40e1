"""Running a node on an ESP32: the clock, the radio, the serial port, the files and the watchdog."""

import gc
import hashlib
import json
import os
import select
import sys
import time

import machine

from iwsn_node.node import CONFIG_FORMAT, Board, Node
from iwsn_node.radio import Radio, reply_ms
from iwsn_node.timing import since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_WATCHDOG_MS = 30_000
# A watchdog cannot be stopped. At the REPL it is lengthened, so that it does not break flashing,
# and a board that is left there goes back to work by itself.
_WATCHDOG_AT_REPL_MS = 1_800_000
# ESP-NOW has been known to go deaf without an error.
_DEAF_MS = 120_000
_RADIO_RETRY_MS = 5000
# `iwsn ports` can then tell which node a board is without writing to it.
_STATE_EVERY_MS = 3000
_MAX_INPUT = 200
_FRAMES_PER_TURN = 8
_BOOTS = "/iwsn-boots.txt"


def _now() -> int:
    return time.ticks_ms()  # type: ignore[return-value]  # The stubs make ticks opaque.


def run(folder: str) -> None:
    try:
        watchdog = machine.WDT(timeout=_WATCHDOG_MS)
        with open(folder + "/config.json") as file:
            config = json.load(file)
        if config["format"] != CONFIG_FORMAT:
            raise ValueError("config.json is for another release: flash this board again")
        Driver(config, folder, watchdog).loop()
    except KeyboardInterrupt:
        machine.WDT(timeout=_WATCHDOG_AT_REPL_MS)
        raise
    # Anything else ends at the REPL with its traceback, and the watchdog then restarts the board.


class Driver:
    def __init__(self, config: "dict[str, Any]", folder: str, watchdog: machine.WDT) -> None:
        self._watchdog = watchdog
        self._radio = _make_radio(config)
        fault = self._start_radio()
        # Only now, with the radio on, are the chip's random numbers good.
        board = Board(
            machine.unique_id(),
            _count_boot(),
            os.urandom(16),
            _stamp(folder),
            reply_ms(config["radio"]),
        )
        board.reset_cause = machine.reset_cause()
        board.radio_fault = fault
        if config["role"] == "sensor":
            board.read = _measurement()
        now = _now()
        self._node = _make_node(config, board, now)
        self._heard = self._radio_started = self._printed = now
        self._input = b""
        self._serial = select.poll()
        self._serial.register(sys.stdin, select.POLLIN)
        self._anything = select.poll()
        self._anything.register(sys.stdin, select.POLLIN)
        self._anything.register(self._radio.stream, select.POLLIN)
        self._keep_house(now)

    def loop(self) -> None:
        kept = _now()
        while True:
            try:
                now = _now()
                busy = self._receive()
                self._read_serial()
                wait = self._node.tick(_now())
                self._flush()
                # Last, so that a node whose every turn runs out of memory starves its watchdog.
                if since(now, kept) >= 1000:
                    kept = now
                    self._keep_house(now)
                    continue
                if self._radio.broken:
                    self._serial.poll(min(wait, 1000))
                elif not busy:
                    self._anything.poll(min(wait, 1000))
            except MemoryError:  # A reset would lose the queue; this loses a frame.
                gc.collect()

    def _receive(self) -> bool:
        """Take in a few frames, answering each at once. True if more may be waiting."""
        for _ in range(_FRAMES_PER_TURN):
            packet = None if self._radio.broken else self._radio.receive()
            if not packet:
                return False
            self._heard = _now()
            self._node.receive(packet[0], packet[1], packet[2], self._heard)
            self._flush()
        return True

    def _read_serial(self) -> None:
        for _ in range(2 * _MAX_INPUT):
            if not self._serial.poll(0):
                return
            byte = sys.stdin.buffer.read(1)
            if byte in (b"\r", b"\n"):
                line, self._input = self._input, b""
                self._node.hear(line, _now())
            else:
                self._input = self._input[-_MAX_INPUT:] + byte

    def _flush(self) -> None:
        node = self._node
        while node.frames:
            address, handle, frame = node.frames.pop(0)
            if not self._radio.broken:
                self._radio.send(address, handle, frame)
        while node.lines:
            print(node.lines.pop(0).decode())

    def _keep_house(self, now: int) -> None:
        self._watchdog.feed()
        board = self._node.board
        deaf = since(now, self._heard) > _DEAF_MS
        if not self._radio.broken and not deaf:
            self._radio_started = now - _RADIO_RETRY_MS
        elif since(now, self._radio_started) >= _RADIO_RETRY_MS:
            board.radio_fault = self._start_radio()
            self._heard = self._radio_started = _now()
        if since(now, self._printed) >= _STATE_EVERY_MS or not board.free_kb:
            gc.collect()
            free = gc.mem_free()
            board.free_kb = free // 1024
            # Collecting early keeps what lasts at one end of the heap. Otherwise it is scattered
            # until no gap is big enough for a table to grow into.
            gc.threshold(free // 4)
            board.radio_errors = self._radio.errors
            self._printed = now
            self._node.print_state()

    def _start_radio(self) -> str:
        """Returns what is wrong, if anything. The node runs on, and its readings wait."""
        try:
            self._radio.start()
        except (OSError, RuntimeError, ValueError) as error:
            self._radio.broken = True
            return str(error)
        finally:
            self._watchdog.feed()
        return ""


# A board imports only its own radio and its own role, to spare memory.
def _make_radio(config: "dict[str, Any]") -> Radio:
    if config["radio"]["kind"] == "xbee":
        from iwsn_node.radio_xbee import XBeeRadio

        return XBeeRadio(config["radio"], config["address"])
    from iwsn_node.radio_espnow import EspNowRadio

    return EspNowRadio(config["radio"]["channel"])


def _make_node(config: "dict[str, Any]", board: Board, now: int) -> Node:
    if config["role"] == "sensor":
        from iwsn_node.sensor import Sensor

        return Sensor(config, board, now)
    if config["role"] == "head":
        from iwsn_node.head import Head

        return Head(config, board, now)
    from iwsn_node.gateway import Gateway

    return Gateway(config, board, now)


def _measurement() -> "Callable[[], object]":
    """The user's read(). Its file is imported at each reading until that works."""

    def measure() -> object:
        if "read" not in sys.modules:
            try:
                __import__("read")
            except (Exception, SystemExit):
                sys.modules.pop("read", None)  # Older MicroPythons keep the half-made module.
                raise
        return sys.modules["read"].read()

    return measure


def _count_boot() -> int:
    """The one write to flash that a node makes."""
    try:
        with open(_BOOTS) as file:
            boots = int(file.read()) + 1
    except (OSError, ValueError):
        boots = 1
    try:
        with open(_BOOTS, "w") as file:
            file.write(str(boots))
    except OSError:
        pass  # A full filesystem must not stop the node. Its session is still unique.
    return boots


def _stamp(folder: str) -> bytes:
    """A digest of the node's files as they are now, made as `iwsn.deployment.release` makes it."""
    digest = hashlib.sha256()
    names = ["iwsn_node/" + name for name in sorted(os.listdir(folder + "/iwsn_node"))]
    for name in names + sorted(n for n in os.listdir(folder) if n != "iwsn_node"):
        digest.update(name.encode())
        with open(folder + "/" + name, "rb") as file:
            while block := file.read(256):
                digest.update(block)
    return digest.digest()[:4]

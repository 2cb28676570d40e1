"""Running a node on hardware that is handed in: its radio, serial port, files and watchdog.

The driver never waits. Whoever runs it, an ESP32 or the simulator, calls `turn` and does the
waiting.
"""

import hashlib
import json

from iwsn_node.node import CONFIG_FORMAT, Board, Node
from iwsn_node.radio import reply_ms
from iwsn_node.timing import since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.hardware import Files, Hardware

WATCHDOG_MS = 30_000
# ESP-NOW has been known to go deaf without an error.
_DEAF_MS = 120_000
_RADIO_RETRY_MS = 5000
# `iwsn ports` can then tell which node a board is without writing to it.
_STATE_EVERY_MS = 3000
_MAX_INPUT = 200
_FRAMES_PER_TURN = 8
_BOOTS = "/iwsn-boots.txt"

# How to spend the time that `turn` returns.
DOZE = 0  # in poll(), which looks up only at the chip's 10 ms ticks
WATCH = 1  # looking at the radio and the serial port every millisecond
LIGHT = 2  # in light sleep, with the radio stopped
DEEP = 3  # in deep sleep, which ends in a boot
RESET = 4  # not at all: restart the board


class Driver:
    def __init__(self, hardware: "Hardware", folder: str) -> None:
        self._hardware = hardware
        config = json.loads(hardware.files.read(folder + "/config.json"))
        if config["format"] != CONFIG_FORMAT:
            raise ValueError("config.json is for another release: flash this board again")
        self.radio = hardware.make_radio(config)
        fault = self._start_radio()
        # Only now, with the radio on, are the chip's random numbers good.
        board = Board(
            hardware.mac,
            _count_boot(hardware.files),
            hardware.entropy(),
            _stamp(hardware.files, folder),
            reply_ms(config["radio"]),
        )
        board.reset_cause = hardware.reset_cause
        board.radio_fault = fault
        board.read = hardware.measure
        now = hardware.now()
        self.node = _make_node(config, board, now)
        self._heard = self._radio_started = self._printed = self._kept = now
        self._input = b""
        self.rest = DOZE
        self._keep_house(now)

    def turn(self) -> int:
        """Do what is due. Returns how many ms may pass if no frame and no byte comes."""
        now = self._hardware.now()
        busy = self._receive()
        self._read_serial()
        wait = self.node.tick(self._hardware.now())
        self._flush()
        # Last, so that a node whose every turn runs out of memory starves its watchdog.
        if since(now, self._kept) >= 1000:
            self._kept = now
            self._keep_house(now)
            return 0
        return 0 if busy else min(wait, 1000)

    def _receive(self) -> bool:
        """Take in a few frames, answering each at once. True if more may be waiting."""
        for _ in range(_FRAMES_PER_TURN):
            packet = None if self.radio.broken else self.radio.receive()
            if not packet:
                return False
            self._heard = self._hardware.now()
            self.node.receive(packet[0], packet[1], packet[2], self._heard)
            self._flush()
        return True

    def _read_serial(self) -> None:
        console = self._hardware.console
        for _ in range(2 * _MAX_INPUT):
            if not console.ready():
                return
            byte = console.read(1)
            if byte in (b"\r", b"\n"):
                line, self._input = self._input, b""
                self.node.hear(line, self._hardware.now())
            else:
                self._input = self._input[-_MAX_INPUT:] + byte

    def _flush(self) -> None:
        node = self.node
        while node.frames:
            address, handle, frame = node.frames.pop(0)
            if not self.radio.broken:
                self.radio.send(address, handle, frame)
        while node.lines:
            self._hardware.console.write_line(node.lines.pop(0))

    def _keep_house(self, now: int) -> None:
        self._hardware.feed_watchdog()
        board = self.node.board
        deaf = since(now, self._heard) > _DEAF_MS
        if not self.radio.broken and not deaf:
            self._radio_started = now - _RADIO_RETRY_MS
        elif since(now, self._radio_started) >= _RADIO_RETRY_MS:
            board.radio_fault = self._start_radio()
            self._heard = self._radio_started = self._hardware.now()
        if since(now, self._printed) >= _STATE_EVERY_MS or not board.free_kb:
            board.free_kb = self._hardware.collect() // 1024
            board.radio_errors = self.radio.errors
            self._printed = now
            self.node.print_state()

    def _start_radio(self) -> str:
        """Returns what is wrong, if anything. The node runs on, and its readings wait."""
        try:
            self.radio.start()
        except (OSError, RuntimeError, ValueError) as error:
            self.radio.broken = True
            return str(error)
        finally:
            self._hardware.feed_watchdog()
        return ""


def _make_node(config: "dict[str, Any]", board: Board, now: int) -> Node:
    """A board imports only its own role, to spare memory."""
    if config["role"] == "sensor":
        from iwsn_node.sensor import Sensor

        return Sensor(config, board, now)
    if config["role"] == "head":
        from iwsn_node.head import Head

        return Head(config, board, now)
    from iwsn_node.gateway import Gateway

    return Gateway(config, board, now)


def _count_boot(files: "Files") -> int:
    """The one write to flash that a node makes."""
    try:
        boots = int(files.read(_BOOTS)) + 1
    except (OSError, ValueError):
        boots = 1
    try:  # noqa: SIM105
        files.write(_BOOTS, str(boots).encode())
    except OSError:
        pass  # A full filesystem must not stop the node. Its session is still unique.
    return boots


def _stamp(files: "Files", folder: str) -> bytes:
    """A digest of the node's files as they are now, made as `iwsn.deployment.release` makes it."""
    digest = hashlib.sha256()
    names = ["iwsn_node/" + name for name in files.names(folder + "/iwsn_node")]
    for name in names + [name for name in files.names(folder) if name != "iwsn_node"]:
        digest.update(name.encode())
        for offset in range(0, files.size(folder + "/" + name), 1024):
            digest.update(files.read(folder + "/" + name, offset, 1024))
    return digest.digest()[:4]

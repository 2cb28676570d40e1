"""Running a node on hardware that is handed in: its radio, serial port, files and watchdog.

The driver never waits. Whoever runs it, an ESP32 or the simulator, calls `turn` and does the
waiting.
"""

from iwsn_node import messages
from iwsn_node.lines import BYTES_PER_MS, announced
from iwsn_node.node import Node
from iwsn_node.startup import Board
from iwsn_node.timing import TICKS_MASK, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.hardware import Hardware
    from iwsn_node.radio import Radio

WATCHDOG_MS = 30_000
# MicroPython 1.27 and 1.28 hang in it there.
NO_LIGHT_SLEEP = ("ESP32C6",)
# ESP-NOW has been known to go deaf without an error.
_DEAF_MS = 120_000
# `iwsn ports` can then tell which node a board is without writing to it.
_KEEP_HOUSE_MS = 3000
_MAX_INPUT = 40
_FRAMES_PER_TURN = 8
_LAST_COUNTER = messages.U24_MASK - 10_000
_DEEP_SLEEP_RESET = 4

# How to spend the time that `turn` returns.
DOZE = 0  # in poll(), which looks up only at the chip's 10 ms ticks
WATCH = 1  # looking at the radio and the serial port every millisecond
LIGHT = 2  # in light sleep, with the radio stopped
DEEP = 3  # in deep sleep, which ends in a boot
RESET = 4  # not at all: restart the board


class Driver:
    rest = DOZE
    radio: "Radio"
    _listening = False
    _input = b""
    _awaited = 0  # bytes of a host's line that are on their way

    def __init__(self, hardware: "Hardware", folder: str) -> None:
        self._hardware = hardware
        board = self._board = Board(hardware, folder)
        sleep = board.config.get("sleep")
        # Ticks start again after deep sleep, and a sleeper's must go on.
        self._offset = after(hardware.clock_ms(), -hardware.now()) if sleep else 0
        memory = b""
        if sleep == "deep" and hardware.reset_cause == _DEEP_SLEEP_RESET:
            from iwsn_node.hibernation import recall

            memory = recall(board)
        self._make_radio(board.radio_settings[0]["radio"])
        if not memory:
            self._start_radio()  # Only with the radio on are the chip's random numbers good.
        board.entropy = hardware.entropy()
        if not memory:
            board.count_boot()
        now = self._now()
        self.node = node = _make_node(board, now)
        if memory:
            from iwsn_node.hibernation import thaw

            thaw(node, memory, now)  # type: ignore[arg-type]
        else:
            node.tune(board.radio_settings[0], now)
        if len(board.radio_settings) > 1:
            node.service(messages.TUNING, now)
        if board.on_trial:
            node.service(messages.UPDATE, now)
        self._heard = self._kept = self._arrives = now
        if not memory:
            self._keep_house(now)

    def turn(self) -> int:
        """Do what is due. Returns for how many ms to `rest`, if no frame and no byte comes."""
        node, now = self.node, self._now()
        busy = self._receive()
        wait = min(self._read_serial(), node.tick(self._now()))
        if node.tuned_to["radio"] is not self._settings or node.listening != self._listening:
            self._follow_node()
            busy = True
        self._flush()
        # Late, so that a node whose every turn runs out of memory starves its watchdog.
        if since(now, self._kept) >= _KEEP_HOUSE_MS:
            self._keep_house(now)
            busy = True
        if node.endpoint.counter > _LAST_COUNTER:
            node.restart(now)
        if node.restart_due is not None and since(now, node.restart_due) >= 0:
            node.close()
            self.rest = RESET
        elif node.sleep_ms and not busy:
            return self._sleep(node.sleep_ms)
        else:
            self.rest = WATCH if self._awaited or node.is_watchful() else DOZE
        return 0 if busy else max(0, min(wait, _KEEP_HOUSE_MS - since(now, self._kept)))

    def _now(self) -> int:
        return self._hardware.now() + self._offset & TICKS_MASK

    def _receive(self) -> bool:
        """Take in a few frames, answering each at once. True if more may be waiting."""
        for _ in range(_FRAMES_PER_TURN):
            packet = None if self.radio.broken else self.radio.receive()
            if not packet:
                return False
            self._heard = self._now()
            self.node.receive(packet[0], packet[1], packet[2], self._heard)
            self._flush()
        return True

    def _read_serial(self) -> int:
        """Python reads single bytes more slowly than they come, and reading many blocks.

        So a host's line starts with its length, and is read in one go once it has had time to come.
        """
        console = self._hardware.console
        for _ in range(2 * _MAX_INPUT):
            if self._awaited:
                if (left := -since(self._now(), self._arrives)) > 0:
                    return left
                count, self._awaited = self._awaited, 0
                line, self._input = self._input[-4:] + console.read(count), b""
                self.node.hear(line, self._now())
            if not console.ready():
                return _KEEP_HOUSE_MS
            byte = console.read(1)
            if byte in (b"\r", b"\n"):
                line, self._input = self._input, b""
                self.node.hear(line, self._now())
            else:
                self._input = self._input[-_MAX_INPUT:] + byte
                if self._board.config["role"] == "gateway":
                    self._awaited = announced(self._input[-4:])
                    self._arrives = after(self._now(), self._awaited // BYTES_PER_MS)
        return 0

    def _flush(self) -> None:
        node = self.node
        while node.frames:
            address, handle, frame = node.frames.pop(0)
            if not self.radio.broken:
                self.radio.send(address, handle, frame)
        while node.lines:
            self._hardware.console.write_line(node.lines.pop(0))

    def _follow_node(self) -> None:
        """Switch the radio on or off, or give it other settings."""
        node = self.node
        if self._listening:
            self.radio.stop()
        self._listening = False
        if node.tuned_to["radio"] is not self._settings:
            self._make_radio(node.tuned_to["radio"])
        if node.listening:
            self._start_radio()

    def _sleep(self, ms: int) -> int:
        self.rest = LIGHT
        if self._board.config["sleep"] == "deep":
            from iwsn_node.hibernation import freeze

            self._hardware.remember(freeze(self.node))  # type: ignore[arg-type]
            self.rest = DEEP
        return ms

    def _keep_house(self, now: int) -> None:
        self._kept = now
        self._hardware.feed_watchdog()
        board, node = self._board, self.node
        if not self._listening:
            return
        board.free_kb = self._hardware.collect() // 1024
        board.radio_errors = self.radio.errors
        node.print_state()
        self._flush()  # First, since the search for a missing XBee takes 15 s.
        if self.radio.broken or since(now, self._heard) > _DEAF_MS:
            self._start_radio()

    def _make_radio(self, settings: "dict[str, object]") -> None:
        self._settings, self._listening = settings, False
        address = self._board.config["address"]
        self.radio = self._hardware.make_radio({"radio": settings, "address": address})
        self._board.radio = self.radio

    def _start_radio(self) -> None:
        """If it fails the node runs on, and its readings wait."""
        self._board.radio_fault = ""
        try:
            self.radio.start()
        except (OSError, RuntimeError, ValueError) as error:
            self.radio.broken = True
            self._board.radio_fault = str(error)
        self._hardware.feed_watchdog()
        self._listening = True
        self._heard = self._kept = self._now()


def _make_node(board: Board, now: int) -> Node:
    """A board imports only its own role, to spare memory."""
    role = "sleeper" if board.config.get("sleep") else board.config["role"]
    kind = role[0].upper() + role[1:]
    node: Node = getattr(__import__("iwsn_node." + role, None, None, (kind,)), kind)(board, now)
    return node

"""Running a node on hardware that is handed in: its radio, serial port, files and watchdog.

The driver never waits. Whoever runs it, an ESP32 or the simulator, calls `turn` and does the
waiting.
"""

from iwsn_node import messages
from iwsn_node.lines import BYTES_PER_MS
from iwsn_node.timing import TICKS_MASK, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.node import Node
    from iwsn_node.radio import Radio
    from iwsn_node.startup import Board

WATCHDOG_MS = 30_000
# On these chips, MicroPython 1.27 and 1.28 hang in light sleep.
NO_LIGHT_SLEEP = ("ESP32C6",)
# A radio that hears nothing for this long is started again: ESP-NOW can go deaf without an error.
_DEAF_MS = 120_000
# This often the watchdog is fed and the state is printed. `iwsn ports` can then tell which node a
# board is without writing to it.
_KEEP_HOUSE_MS = 3000
_MAX_INPUT = 40
_FRAMES_PER_TURN = 8
# A node restarts at this count of messages, well before its nonces run out.
_LAST_COUNTER = messages.U24_MASK - 10_000

# How to spend the time that `turn` returns.
DOZE = 0  # in poll(), which looks up only at the chip's 10 ms ticks
WATCH = 1  # looking at the radio and the serial port every millisecond
LIGHT = 2  # in light sleep, with the radio stopped
DEEP = 3  # in deep sleep, which ends in a boot
RESET = 4  # not at all: restart the board


class Driver:
    """`booting.boot` makes one, and gives it its node."""

    node: "Node"
    radio: "Radio"
    rest = DOZE
    _listening = False
    _input = b""
    _awaited = 0  # So many bytes of a host's line are on their way.

    def __init__(self, board: "Board") -> None:
        self._board = board
        self._hardware = hardware = board.hardware
        # Ticks start again after deep sleep, and a sleeper's must go on.
        sleeps = board.config.get("sleep")
        self._offset = after(hardware.clock_ms(), -hardware.now()) if sleeps else 0
        self._make_radio(board.radio_settings[0]["radio"])

    def begin(self, now: int) -> None:
        """Start the services that were at work before the boot."""
        if len(self._board.radio_settings) > 1:
            self.node.service(messages.TUNING, now)
        if self._board.on_trial:
            self.node.service(messages.UPDATE, now)
        self._heard = self._kept = self._arrives = now
        if not self._board.woke:
            self._keep_house(now)

    def turn(self) -> int:
        """Do what is due. Returns for how many ms to `rest`, if no frame and no byte comes."""
        node, now = self.node, self.now()
        busy = self._receive()
        wait = min(self._read_serial(), node.tick(self.now()))
        if node.tuned_to["radio"] is not self._settings or node.is_listening() != self._listening:
            self._follow_node()
            busy = True
        self._flush()
        # This comes late, so that a node whose every turn runs out of memory starves its watchdog.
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

    def now(self) -> int:
        return self._hardware.now() + self._offset & TICKS_MASK

    def _receive(self) -> bool:
        """Take in a few frames, answering each at once. True if more may be waiting."""
        for _ in range(_FRAMES_PER_TURN):
            packet = None if self.radio.broken else self.radio.receive()
            if not packet:
                return False
            self._heard = self.now()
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
                if (left := -since(self.now(), self._arrives)) > 0:
                    return left
                count, self._awaited = self._awaited, 0
                line, self._input = self._input[-4:] + console.read(count), b""
                self.node.hear(line, self.now())
            if not console.ready():
                return _KEEP_HOUSE_MS
            byte = console.read(1)
            if byte in (b"\r", b"\n"):
                line, self._input = self._input, b""
                self.node.hear(line, self.now())
            else:
                self._input = self._input[-_MAX_INPUT:] + byte
                self._awaited = self.node.announced_bytes(self._input[-4:])
                self._arrives = after(self.now(), self._awaited // BYTES_PER_MS)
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
        if node.is_listening():
            self.start_radio()

    def _sleep(self, ms: int) -> int:
        self.rest = LIGHT
        self.node.clock.count_sleep(ms, self.node.period_ms)  # type: ignore[attr-defined]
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
        self._flush()  # The state goes first, since the search for a missing XBee takes 15 s.
        if self.radio.broken or since(now, self._heard) > _DEAF_MS:
            self.start_radio()

    def _make_radio(self, settings: "dict[str, object]") -> None:
        self._settings, self._listening = settings, False
        address = self._board.config["address"]
        self.radio = self._hardware.make_radio({"radio": settings, "address": address})
        self.radio.power = self._board.config.get("tx_power")
        self._board.radio = self.radio

    def start_radio(self) -> None:
        """If it fails the node runs on, and its readings wait."""
        self._board.radio_fault = ""
        try:
            self.radio.start()
        except (OSError, RuntimeError, ValueError) as error:
            self.radio.broken = True
            self._board.radio_fault = str(error)
        self._hardware.feed_watchdog()
        self._listening = True
        self._heard = self._kept = self.now()

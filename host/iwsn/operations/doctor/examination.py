"""Examining one board, or two that hear each other. No file on a board is read or written."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from mpremote.transport import TransportExecError

from iwsn.boards.ports import device_name
from iwsn.boards.repl import explained
from iwsn.errors import InputError
from iwsn.operations.doctor import findings
from iwsn.operations.doctor.bench import BenchBoard
from iwsn.operations.doctor.findings import Finding
from iwsn.parts.chips import CHIPS
from iwsn.parts.radios import ESPNOW

# The radio's default, the most that some C3 boards can bear, and steps beside them.
POWERS_DBM = (20, 15, 8.5, 2)
_PINGS = 40
_ECHO_MS = 6000
_TIMER_MS = 400
_WATCHDOG_MS = 1000
_SLEEP_MS = 500
# These are two of the causes that machine.reset_cause() gives.
_WDT_RESET, _DEEPSLEEP_RESET = 3, 4


@dataclass
class BoardReport:
    """What a board is, and how it did. Of a link, a board has the figures of what it sent."""

    port: str
    chip: str
    micropython: str
    filesystem_kb: int
    filesystem_free_kb: int
    findings: list[Finding] = field(default_factory=list)
    # Each probe that raised on the board, with the last line of its traceback.
    errors: dict[str, str] = field(default_factory=dict)


def examine(
    ports: Sequence[str], channel: int = 1, note: Callable[[str], None] = lambda text: None
) -> list[BoardReport]:
    """Stop what runs on the boards, measure them, and restart them."""
    if len(set(map(device_name, ports))) != len(ports) or not 1 <= len(ports) <= 2:
        raise InputError("give the port of one board, or the ports of two different ones.")
    if channel not in (usable := ESPNOW.usable_channels):
        raise InputError(f"the channel is {channel}. Give {usable[0]} to {usable[-1]}.")
    with ExitStack() as stack:
        boards = [stack.enter_context(BenchBoard(port, note)) for port in ports]
        reports = [_Examination(board, channel, note).run() for board in boards]
        if len(boards) == 2 and not any("radio" in report.errors for report in reports):
            note("Sending between the two boards.")
            with explained(" or ".join(ports)):
                _exchange(boards, reports, channel)
    return reports


class _Examination:
    def __init__(self, board: BenchBoard, channel: int, note: Callable[[str], None]) -> None:
        self._board, self._channel, self._note = board, channel, note

    def run(self) -> BoardReport:
        board = self._board
        with explained(board.port):
            report = BoardReport(board.port, board.value("model()"), **board.value("describe()"))
            probes = {
                "processor": self._processor,
                "flash": self._flash,
                "radio": self._radio,
                "heap": lambda: self._heap(report.chip),
                "timer": self._timer,
                "watchdog": self._watchdog,
                "wake": self._wake,
            }
            for name, probe in probes.items():
                self._note(f"{board.port}: {name}")
                try:
                    report.findings += probe()
                except TransportExecError as error:
                    report.errors[name] = error.error_output.strip().splitlines()[-1]
        return report

    def _processor(self) -> Iterator[Finding]:
        yield findings.processor(self._board.value("quickest(yardstick)") / 1000)

    def _flash(self) -> Iterator[Finding]:
        yield findings.flash_read(self._board.value("flash_read_ms()"))

    def _radio(self) -> list[Finding]:
        """It stays on while the heap is measured."""
        self._board.run(f"radio = start_radio({self._channel}, {POWERS_DBM[-1]})")
        return []

    def _heap(self, model: str) -> Iterator[Finding]:
        chip = CHIPS.get(model.lower(), CHIPS["esp32"])
        reached_kb, left_kb = self._board.value(f"heap_kb({chip.heap_kb})")
        yield findings.heap(reached_kb, chip.heap_kb)
        if chip.has_wifi:
            yield findings.left_for_wifi(left_kb)

    def _timer(self) -> Iterator[Finding]:
        yield findings.timer(self._board.value(f"timer_ms({_TIMER_MS})"), _TIMER_MS)

    def _watchdog(self) -> Iterator[Finding]:
        probe = f"starve_watchdog({_WATCHDOG_MS})"
        restart = self._board.through_reset(probe, 2 * _WATCHDOG_MS / 1000)
        yield findings.watchdog(restart.kept if restart.cause == _WDT_RESET else None, _WATCHDOG_MS)

    def _wake(self) -> Iterator[Finding]:
        restart = self._board.through_reset(f"fall_asleep({_SLEEP_MS})", _SLEEP_MS / 1000)
        kept = (restart.cause, restart.kept) == (_DEEPSLEEP_RESET, _SLEEP_MS)
        yield findings.wake(1000 * restart.seconds, state_kept=kept, with_usb=restart.port_left)


def _exchange(boards: Sequence[BenchBoard], reports: Sequence[BoardReport], channel: int) -> None:
    """The first board pings and the second echoes, at each power in turn."""
    pinger, echoer = boards
    round_trips_ms = []
    for dbm in POWERS_DBM:
        token = secrets.token_bytes(4)
        for board in boards:
            board.run(f"radio = start_radio({channel}, {dbm})")
        echoer.begin(f"heard = echo(radio, {token!r}, {_ECHO_MS})")
        echoes = pinger.value(f"ping(radio, {token!r}, {_PINGS})")
        echoer.finish()
        heard = echoer.value("heard")
        reports[0].findings += findings.link(dbm, _PINGS, heard)
        reports[1].findings += findings.link(dbm, len(heard), [signal for signal, _ in echoes])
        round_trips_ms += [microseconds / 1000 for _, microseconds in echoes]
    reports[0].findings.append(findings.round_trip(round_trips_ms))

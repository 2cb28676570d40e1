"""One board on the doctor's bench: its REPL with the probes loaded, also after a reset."""

import contextlib
import re
import time
from collections.abc import Callable
from importlib.resources import files
from typing import Any, NamedTuple, Self

from mpremote.transport import TransportError

from iwsn.boards import upload
from iwsn.boards.line import BoardLine
from iwsn.boards.repl import NoReplError, Repl, explained
from iwsn.errors import IwsnError

# A watchdog cannot be stopped, so one that a node has started is made to outlast the doctor.
_WATCHDOG_MS = 600_000
_RESET_BUTTON_S = 60
_RETURN_S = 20


class Restart(NamedTuple):
    """What a board tells of a reset that a probe brought about."""

    seconds: float  # from the end of the quiet time until its program could be interrupted
    cause: int  # as machine.reset_cause() gives it
    kept: int | None  # the number that the probe left in RTC memory
    port_left: bool  # as native USB does


class BenchBoard:
    """Use it in a `with` block. The board is restarted at the end, so that a node runs again."""

    def __init__(self, port: str, note: Callable[[str], None]) -> None:
        self._line = BoardLine(port, may_reset=True)
        self._note = note
        self._repl: Repl | None = None
        self._port_left = False

    @property
    def port(self) -> str:
        return self._line.port

    def __enter__(self) -> Self:
        try:
            with explained(self.port):
                _load_probes(self._take_hold(patience_s=_RESET_BUTTON_S))
        except BaseException:
            self._line.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(IwsnError, TransportError, OSError):
            repl = self._line.open()
            repl.interrupt()
            upload.restart(repl)
        self._line.close()

    def value(self, expression: str) -> Any:
        """What an expression over the probes gives. Raises TransportExecError if it raises."""
        assert self._repl
        return self._repl.value(expression)

    def run(self, statement: str) -> None:
        assert self._repl
        self._repl.exec(statement)

    def begin(self, statement: str) -> None:
        """Start something, and do not wait for it."""
        assert self._repl
        self._repl.exec_raw_no_follow(statement)

    def finish(self) -> None:
        """Wait for what `begin` started."""
        assert self._repl
        self._repl.follow(timeout=None)

    def through_reset(self, statement: str, quiet_s: float) -> Restart:
        """Run something that resets the board after `quiet_s`, and take hold of it again."""
        self.begin(statement)
        time.sleep(quiet_s)
        began = time.monotonic()
        self._port_left = False
        while not self._answers_ctrl_c():
            if time.monotonic() - began > _RETURN_S:
                raise NoReplError(self.port, b"")
        seconds = time.monotonic() - began
        repl = self._take_hold(patience_s=0)
        cause, memory = repl.value("(machine.reset_cause(), machine.RTC().memory())")
        _load_probes(repl)
        note = re.fullmatch(rb"doctor (\d+)", memory)
        return Restart(seconds, cause, int(note[1]) if note else None, self._port_left)

    def _answers_ctrl_c(self) -> bool:
        repl = self._line.open(_RETURN_S)
        repl.heard, repl.in_raw_repl = b"", False
        try:
            repl.serial.timeout = 0.01
            repl.knock(_RETURN_S)
        except OSError:
            self._port_left = True
            self._line.close()
            return False
        return repl.showed_itself

    def _take_hold(self, patience_s: float) -> Repl:
        self._repl = self._line.catch(
            lambda state: False,
            patience_s=patience_s,
            ask_for_reset=lambda: self._note(
                f"{self.port} does not answer. Press its reset button."
            ),
        )
        assert self._repl
        self._repl.exec(f"import machine\nmachine.WDT(timeout={_WATCHDOG_MS})")
        return self._repl


def _load_probes(repl: Repl) -> None:
    """The soft reset frees what a node held. It also forgets why the chip was last reset."""
    repl.soft_reset()
    repl.exec(files("iwsn_node").joinpath("chip.py").read_bytes())
    for name in ("yardstick.py", "probes.py"):
        repl.exec(files("iwsn.boards").joinpath("on_board", name).read_bytes())

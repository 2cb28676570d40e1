"""Getting hold of a board that may be asleep or resetting, and whose port may come and go."""

import contextlib
import time
from collections.abc import Callable

from iwsn.boards.ports import (
    RETURN_S,
    MissingPortError,
    PortError,
    close_port,
    find_again,
    location_of,
    open_port,
    pulse_reset,
)
from iwsn.boards.repl import NoReplError, Repl
from iwsn.boards.state import State, listen

_ASK_S = 0.6
_ASK_AFTER_RESET_S = 3
# Enough for a sensor at the default period to wake by itself, which spares it a reset.
_WAKE_S = 12.0
# A blank chip's own USB is away for a moment every few seconds.
_BLINK_S = 2
_MOST_DROPS = 3


class BoardLine:
    """The serial line to a board that is being worked on.

    `port` follows the board. It stays open between steps: on Windows, closing can reset it.
    """

    def __init__(self, port: str, *, may_reset: bool) -> None:
        self.port, self.location = port, location_of(port)
        self._may_reset = may_reset
        self._repl: Repl | None = None

    def open(self, seconds: float = RETURN_S) -> Repl:
        """Wait for so long for the port. One that has only just appeared may not open yet."""
        deadline = time.monotonic() + seconds
        while self._repl is None:
            try:
                with contextlib.suppress(MissingPortError):  # Opening it says more exactly why.
                    self.port = find_again(self.port, self.location, 0)
                self._repl = open_port(self.port, Repl)
            except PortError:
                if time.monotonic() >= deadline:
                    raise
                time.sleep(0.1)
        return self._repl

    def close(self) -> None:
        if self._repl:
            close_port(self._repl)
            self._repl = None

    def catch(
        self,
        leave_running: Callable[[State], bool],
        *,
        patience_s: float = 0,
        sleeper: bool = False,
        likely_left: bool = False,
        ask_for_reset: Callable[[], None] = lambda: None,
    ) -> Repl | None:
        """The board's raw REPL, or None if its state says that it can be left running.

        If nothing else works, the user is asked, and has `patience_s` to press the reset button.
        A `sleeper` is given time to wake; one that is `likely_left`, time to say its state first.
        """
        deadline, drops, ask_s, wait_s = None, 0, _ASK_S, 0.0
        while True:
            try:
                repl = self.open(wait_s)
                state, repl.heard = listen(repl.serial, ask_s, ask=True)
                if likely_left and not state and not repl.showed_itself:
                    likely_left = False
                    state, repl.heard = listen(repl.serial, _WAKE_S, ask=True)
                if state and leave_running(state):
                    return None
                if sleeper:
                    repl.knock(_WAKE_S)
                repl.interrupt()
                return repl
            except NoReplError as silence:
                if silence.blank or silence.corrupt_filesystem:
                    raise
                if self._pulse():
                    ask_s, wait_s = _ASK_AFTER_RESET_S, RETURN_S
                    continue
                failure: Exception = silence
            except MissingPortError as missing:
                if not wait_s:
                    wait_s = _BLINK_S
                    continue
                failure = missing
            except OSError:  # It has left the bus, or does not take what is written to it.
                self.close()
                drops, wait_s = drops + 1, _BLINK_S if sleeper else RETURN_S
                if drops < _MOST_DROPS:
                    continue
                failure = NoReplError(self.port, b"")
            if deadline is None and patience_s:
                deadline = time.monotonic() + patience_s
                ask_for_reset()
            elif time.monotonic() >= (deadline or 0):
                raise failure

    def _pulse(self) -> bool:
        """Reset the board by its port's lines, if it has any, and if that has not been tried."""
        worked = self._may_reset and self._repl is not None and pulse_reset(self._repl)
        self._may_reset = False
        if worked:
            self.close()  # Opening it again puts the lines back in a safe order.
        return worked

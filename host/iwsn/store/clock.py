"""The time by which a monitor dates readings and judges silence: see docs/reference/time.md.

It is a monotonic clock plus an offset, so setting the computer's clock does not move it. The
offset changes only in `start` and `check`, which tell the caller by how much.
"""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass

from iwsn.text import duration

# A smaller change of the computer's clock is drift, and is followed without a word.
_STEP_S = 2.0
# A clock that was set is believed once it has stood for as long as it moved, within these limits.
_LEAST_STAND_S, _MOST_STAND_S = 60.0, 3600.0
# A computer with no clock of its own starts at the time when it stopped. It gets the true time
# from the network within about this long.
_JUST_STARTED_S = 900.0
# After a doubt at the start has lapsed, setting the clock still corrects the whole run for so long.
_CORRECTABLE_S = 86_400.0
# Both clocks must be read within this, or the program was suspended between the two.
_SAME_MOMENT_S = 0.1
YEAR_S = 366 * 86_400.0


def monotonic() -> float:
    """Seconds since the computer started. `time.monotonic` stops while a Unix laptop sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        return time.monotonic()


def _wall() -> float:
    return time.time()


@dataclass(frozen=True)
class Doubt:
    """Why a time is not believed, and for how many seconds.

    `guess` is a time to go by meanwhile, where the clock's own is of no use at all.
    """

    reason: str
    lasts_s: float
    guess: float | None = None


@dataclass(frozen=True)
class ClockChange:
    """The time has moved by `step` seconds, or the doubt of it has changed.

    It applies to what was dated since the doubt began, or else to the `whole_run`. If it
    `settles` the doubt, those dates are right after the step.
    """

    step: float = 0.0
    whole_run: bool = False
    settles: bool = False


class Clock:
    """Unix time for a monitor, which does not jump when somebody sets the computer's clock.

    `doubt` says why the computer's clock is not believed at the moment.
    """

    def __init__(
        self, wall: Callable[[], float] = _wall, monotonic: Callable[[], float] = monotonic
    ) -> None:
        self._wall, self.monotonic = wall, monotonic
        self._judge: Callable[[float], Doubt | None] = lambda moment: None
        # A setting is the computer's clock less the monotonic one.
        self._setting = self._first_setting = self.offset = self._read_setting()
        self.doubt: str | None = None
        # These two are on the monotonic clock.
        self._doubt_ends = self._correctable_until = -math.inf
        # Whether the store has spoken against every setting of this run so far.
        self._unproven = False

    @property
    def now(self) -> float:
        return self.monotonic() + self.offset

    @property
    def may_be_corrected(self) -> bool:
        """Whether what is dated now may have to be dated again."""
        return bool(self.doubt) or self.monotonic() < self._correctable_until

    def start(self, judge: Callable[[float], Doubt | None]) -> ClockChange | None:
        """Check the clock with a `judge` that knows the store as it was before this run."""
        self._judge = judge
        self._setting = self._first_setting = self._read_setting()
        self._correctable_until = _JUST_STARTED_S
        correction = self._judge_again()
        return correction if self.doubt or abs(correction.step) >= _STEP_S else None

    def check(self) -> ClockChange | None:
        """Look at the computer's clock. Call it before anything is dated."""
        before, self._setting = self._setting, self._read_setting()
        if abs(self._setting - before) >= _STEP_S:
            return self._on_step()
        self.offset += self._setting - before
        if self.doubt and self.monotonic() >= self._doubt_ends:
            return self._believe()
        return None

    def _on_step(self) -> ClockChange:
        since_start = self._setting - self._first_setting
        is_correctable = self.monotonic() < self._correctable_until
        if is_correctable and (self._unproven or -_STEP_S < since_start < YEAR_S):
            return self._judge_again()
        self._unproven, self._correctable_until = False, -math.inf
        moved = self._setting - self.offset
        if abs(moved) < _STEP_S:
            return self._believe()
        way = "forward" if moved > 0 else "back"
        self.doubt = f"The computer's clock was set {way} by {duration(abs(moved))}."
        self._doubt_ends = self.monotonic() + min(max(abs(moved), _LEAST_STAND_S), _MOST_STAND_S)
        return ClockChange()

    def _judge_again(self) -> ClockChange:
        """Date the whole run by the present setting, or by a guess if that is of no use."""
        uptime = self.monotonic()
        doubt = self._judge(uptime + self._setting)
        offset = self._setting
        if doubt and doubt.guess is not None:
            offset = self.offset if self._unproven else doubt.guess - uptime
        if doubt:
            self._doubt_ends = uptime + doubt.lasts_s
            self._correctable_until = self._doubt_ends + _CORRECTABLE_S
        elif self._unproven:
            self._correctable_until = -math.inf
        self._unproven, self.doubt = bool(doubt), doubt.reason if doubt else None
        step, self.offset = offset - self.offset, offset
        return ClockChange(step, whole_run=True, settles=not doubt)

    def _believe(self) -> ClockChange:
        """A doubt of the start only lapses: nothing has shown that the dates so far are right."""
        step, self.offset, self.doubt = self._setting - self.offset, self._setting, None
        return ClockChange(step, settles=not self._unproven)

    def _read_setting(self) -> float:
        while True:
            before, wall, after = self.monotonic(), self._wall(), self.monotonic()
            if after - before < _SAME_MOMENT_S:
                return wall - after

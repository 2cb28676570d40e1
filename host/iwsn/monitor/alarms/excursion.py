"""Whether a run of values is beyond one limit, with its deadband and its delay."""

from dataclasses import dataclass
from typing import NamedTuple


class Limit(NamedTuple):
    """A value that equals the `level` is within the limit."""

    level: float
    is_upper: bool
    deadband: float = 0.0
    delay_s: float = 0.0

    def excess(self, value: float) -> float:
        """How far beyond the limit the value is. Negative within it."""
        return value - self.level if self.is_upper else self.level - value

    def has_returned(self, value: float) -> bool:
        # Rounded, since 4 - 3.8 is not quite 0.2 in binary.
        return round(self.excess(value) + self.deadband, 9) <= 0


@dataclass
class Excursion:
    """A stretch beyond a limit. It `counts` once it has lasted for the limit's delay."""

    began: float
    worst: float
    counts: bool = False


class ExcursionTracker:
    """Follows one value against one limit.

    Give it values in the order in which they were taken.
    """

    def __init__(self, excursion: Excursion | None = None) -> None:
        self.excursion = excursion

    @property
    def is_beyond(self) -> bool:
        return self.excursion is not None and self.excursion.counts

    def take(self, limit: Limit, value: float, time: float, *, is_good: bool) -> Excursion | None:
        """Returns the excursion that this value ends, if it counted. Only a good value ends one."""
        excursion = self.excursion
        if limit.excess(value) > 0:
            self.excursion = excursion = excursion or Excursion(time, value)
            excursion.worst = max(excursion.worst, value, key=limit.excess)
            # The clock may have been set back meanwhile.
            excursion.began = min(excursion.began, time)
            excursion.counts |= round(time - excursion.began, 3) >= limit.delay_s
        elif excursion and is_good and (limit.has_returned(value) or not excursion.counts):
            self.excursion = None
            return excursion if excursion.counts else None
        return None

"""How long a solver may go on."""

import math
import threading
import time


class Budget:
    """Seconds from now, moves for each worker, both or neither; and Ctrl-C."""

    def __init__(
        self,
        seconds: float | None = None,
        moves: int | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        self._started = time.monotonic()
        self._seconds = seconds
        self._most_moves = moves
        self.moves = 0
        self._stop = stop

    @property
    def interrupted(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def fraction(self) -> float:
        """How much of the budget is used."""
        return max(
            self.moves / (self._most_moves or math.inf), self.elapsed / (self._seconds or math.inf)
        )

    def spent(self, share: float = 1.0) -> str | None:
        """The reason to stop, once this share of the budget is used."""
        if self.interrupted:
            return "interrupted"
        if self._most_moves is not None and self.moves >= share * self._most_moves:
            return "iteration limit"
        if self._seconds is not None and self.elapsed >= share * self._seconds:
            return "time limit"
        return None

    def part(self, share: float) -> "Budget":
        """A budget of this share of the time that is left, and of all the moves."""
        left = self._seconds and max(self._seconds - self.elapsed, 1e-3) * share
        return Budget(left, self._most_moves, self._stop)

    def without_move_limit(self, seconds: float | None = None) -> "Budget":
        """A budget on this one's clock that counts no moves, and lasts these seconds at most."""
        limits = [limit for limit in (self._seconds, seconds) if limit is not None]
        budget = Budget(min(limits, default=None), None, self._stop)
        budget._started = self._started
        return budget

    def at_most(self, seconds: float) -> "Budget":
        """A budget that starts now, of this one's seconds or of these, whichever are fewer."""
        return Budget(min(self._seconds or seconds, seconds), self._most_moves, self._stop)

"""A switch between a pin and ground, which a contact or a meter opens and closes."""

import math
from collections import deque

# A board that has not looked for so many edges has lost count anyway.
_MOST_EDGES = 200
_BOUNCE_S = 0.001


class Switch:
    """It changes over at even intervals, and what it did meanwhile is worked out when asked."""

    def __init__(self, *, bounces: bool = True) -> None:
        self.closed = False
        self.closings = 0
        self._bounces = bounces
        self._edges: deque[tuple[float, bool]] = deque(maxlen=_MOST_EDGES)
        self._next_at, self._interval_s, self._changes_left = math.inf, math.inf, 0.0

    def hold(self, closed: bool, now: float) -> None:
        self.advance(now)
        self.alternate(1, now, first_after_s=0, changes=int(closed != self.closed))

    def alternate(
        self,
        interval_s: float,
        now: float,
        *,
        first_after_s: float | None = None,
        changes: float = math.inf,
    ) -> None:
        self.advance(now)
        self._next_at = now + (interval_s if first_after_s is None else first_after_s)
        self._interval_s, self._changes_left = interval_s, changes

    def advance(self, now: float) -> None:
        if now < self._next_at:
            return
        count = int(min((now - self._next_at) // self._interval_s + 1, self._changes_left))
        for number in range(max(0, count - _MOST_EDGES), count):
            at, closed = self._next_at + number * self._interval_s, self.closed == number % 2
            if self._bounces and self._interval_s > 3 * _BOUNCE_S:
                self._edges += [(at - 2 * _BOUNCE_S, closed), (at - _BOUNCE_S, not closed)]
            self._edges.append((at, closed))
        whole_cycles, odd_change = divmod(count, 2)
        self.closings += whole_cycles
        if odd_change:
            self.closed = not self.closed
            if self.closed:
                self.closings += 1
        self._next_at += count * self._interval_s
        self._changes_left -= count

    def take_edges(self, now: float) -> list[tuple[float, bool]]:
        """The time of each edge since the last call, and whether it closed the switch."""
        self.advance(now)
        edges = list(self._edges)
        self._edges.clear()
        return edges

    def next_time(self, closed: bool, now: float) -> float:
        """When it will next be so, if nobody interferes."""
        self.advance(now)
        if self.closed == closed:
            return now
        return self._next_at if self._changes_left else math.inf

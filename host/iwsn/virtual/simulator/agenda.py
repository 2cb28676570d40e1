"""The virtual clock, and what is to happen on it."""

import itertools
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any


class Agenda:
    """Actions in order of time, and of arrival where times are equal."""

    def __init__(self) -> None:
        self.ms = 0.0
        self._order = itertools.count()
        self._actions: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []

    def at(self, ms: float, action: Callable[..., object], *arguments: Any) -> None:
        heappush(self._actions, (ms, next(self._order), action, arguments))

    def run_until(self, end_ms: float) -> None:
        actions = self._actions
        while actions and actions[0][0] <= end_ms:
            self.ms, _, action, arguments = heappop(actions)
            action(*arguments)
        self.ms = max(self.ms, end_ms)

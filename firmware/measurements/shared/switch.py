"""A switch between a pin and ground, with its bouncing taken out."""

import time

from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MOST_EDGES = 128
# Edges that go on for so many debounce times are no bouncing.
_LONGEST_BOUNCE = 4


class Switch:
    """The interrupt only notes each edge, so that it never meets half-changed state."""

    closings_in_doubt = 0  # which were too short, or too close together, to be told from bouncing
    overruns = 0  # times that edges came faster than it can follow

    def __init__(self, number: int, debounce_ms: int) -> None:
        self._number, self._debounce_ms = number, debounce_ms
        self._edges: list[tuple[Any, bool]] = []
        self._dropped = self._dropped_before = 0
        self._bounces = 0
        self.listen()
        time.sleep_ms(1)  # The pull-up charges the cable.
        self.closed = self._seems_closed = not self.pin.value()
        self._began = self._last_edge = time.ticks_ms()

    def listen(self, *, hold: bool = False) -> None:
        """With `hold`, the pull-up lasts through deep sleep."""
        self.pin = Pin(self._number, Pin.IN, Pin.PULL_UP, hold=hold)  # type: ignore[call-arg]
        self.pin.irq(self._note_edge, Pin.IRQ_FALLING | Pin.IRQ_RISING)

    def is_bouncing(self) -> bool:
        return self._bounces > 0

    def changes(self) -> "list[tuple[bool, int]]":
        """Each change since the last call: whether it closed, and how many ms ago."""
        if (not self.pin.value()) != self._seems_closed and not self._edges:
            self._note_edge(self.pin)  # No interrupt comes in sleep.
        now, settled = time.ticks_ms(), []
        while self._edges:
            at, closed = self._edges.pop(0)
            settled += self._settle(at)
            if not self._bounces:
                self._began = at
            self._last_edge, self._seems_closed = at, closed
            self._bounces += 1
            if time.ticks_diff(at, self._began) > _LONGEST_BOUNCE * self._debounce_ms:
                self._overrun(self._bounces)
                self._began, self._bounces = at, 1
        if dropped := self._dropped - self._dropped_before:
            self._dropped_before += dropped
            self._overrun(dropped)
        settled += self._settle(now)
        return [(closed, time.ticks_diff(now, at)) for closed, at in settled]

    def _note_edge(self, pin: Pin) -> None:
        if len(self._edges) < _MOST_EDGES:
            self._edges.append((time.ticks_ms(), not pin.value()))
        else:
            self._dropped += 1

    def _settle(self, now: "Any") -> "list[tuple[bool, Any]]":
        """End the bouncing, if the pin has been still for long enough."""
        if not self._bounces or time.ticks_diff(now, self._last_edge) < self._debounce_ms:
            return []
        self._bounces = 0
        if self._seems_closed == self.closed:
            self.closings_in_doubt += 1
            return []
        self.closed = self._seems_closed
        return [(self.closed, self._began)]

    def _overrun(self, edges: int) -> None:
        self.overruns += 1
        self.closings_in_doubt += (edges + 1) // 2

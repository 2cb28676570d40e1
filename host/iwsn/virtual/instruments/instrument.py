"""An instrument on a virtual board: a process that wanders, and wires that can be broken."""

import math
import random
from collections.abc import Callable
from typing import ClassVar

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.release.measurement import Measurement
from iwsn.text import listing
from iwsn.virtual.instruments.wiring import Wiring

# The process is the sum of a slow swing and a faster ripple, of about these periods.
_SWING_S, _RIPPLE_S = 300.0, 23.0
_LARGEST = 1e20


class VirtualInstrument:
    """What is wired to one virtual sensor. Its values wander, unless they are set.

    Each kind says what is usual for its values, which faults it can have, and how it is wired.

    Values are in the units that the monitor shows, before any calibration.
    """

    # The first is what a broken wire does.
    FAULTS: ClassVar[tuple[str, ...]] = ("open",)

    def __init__(self, node: str, measurement: Measurement, clock: Callable[[], float]) -> None:
        assert measurement.setup
        self.node, self.measurement, self.setup = node, measurement, measurement.setup
        self.pins = self.setup.pin_numbers
        self.fault: str | None = None
        self.on_change: Callable[[], None] = lambda: None
        self._clock = clock
        self._held: dict[str, float] = {}
        self._pace = random.Random(node).uniform(0.7, 1.4)
        self._phase = random.Random(node + " phase").uniform(0, math.tau)
        self.build()
        self.usual_values = self.usual()

    def build(self) -> None:
        """Make the parts."""

    def usual(self) -> dict[str, tuple[float, float]]:
        """For each value that can be set, its middle and how far it wanders from that."""
        raise NotImplementedError

    def wiring(self, now: float) -> Wiring:
        """The parts, brought up to date with the process and with any fault."""
        raise NotImplementedError

    def value(self, name: str, now: float) -> float:
        if name in self._held:
            return self._held[name]
        middle, swing = self.usual_values[name]
        angle = math.tau * now * self._pace
        phase = self._phase + list(self.usual_values).index(name)
        wave = 0.85 * math.sin(angle / _SWING_S + phase) + 0.15 * math.sin(angle / _RIPPLE_S)
        return middle + swing * wave

    def set(self, value: float | None, name: str | None = None) -> None:
        """Hold a value, by default the first. With None, it wanders again."""
        name = name or next(iter(self.usual_values))
        if name not in self.usual_values:
            advice = suggestion(name, self.usual_values)
            raise InputError(f"{self.node} has no value {name!r} to set. {advice}")
        if value is None:
            self._held.pop(name, None)
        elif abs(value) < _LARGEST:
            self.check(name, value)
            self._held[name] = value
        else:
            raise InputError(f"{self.node} cannot measure {value:g}. Give a smaller number.")
        self._changed()

    def check(self, name: str, value: float) -> None:
        """Raise InputError for a value that the instrument cannot give."""

    def fail(self, fault: str | None = None) -> None:
        """By default, break a wire."""
        if fault not in (None, *self.FAULTS):
            known = listing(list(self.FAULTS))
            raise InputError(f"{self.node} cannot have the fault {fault!r}. It can have {known}.")
        self.fault = fault or self.FAULTS[0]
        self._changed()

    def mend(self) -> None:
        self.fault = None
        self._changed()

    def _changed(self) -> None:
        self.on_change()

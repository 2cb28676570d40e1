"""What a simulated sensor measures with: its shipped read.py, on its virtual instrument."""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from iwsn.parts.chips import CHIPS
from iwsn.parts.pins import Pinout
from iwsn.release.measurement import Measurement
from iwsn.virtual.instruments.pins import Pins
from iwsn.virtual.simulator.read_py import MeasuringBoard, import_read_py

# A simulated board is no chip in particular. Whether its pins suit one is for `flash` to say.
_ALL_PINS = range(49)
_ANY_CHIP = replace(
    CHIPS["esp32"], pinout=Pinout(gpios=_ALL_PINS, flash=(), adc1=_ALL_PINS, wake=_ALL_PINS)
)


class SimulatedMeasurement:
    """Takes one simulated sensor's readings.

    `read_py` gives the board's file. `count` stands in for a read() that is not run here.
    """

    def __init__(
        self,
        node: str,
        clock: Callable[[], float],
        read_py: Callable[[], bytes],
        count: Callable[[], int],
    ) -> None:
        self.pins = Pins(_ANY_CHIP, clock)
        self._node, self._read_py, self._count = node, read_py, count
        self._known: dict[bytes, Measurement] = {}  # by read.py, for each that it may be running
        self._module: Any = None

    def follow(self, measurement: Measurement) -> None:
        """Wire the instrument that the plan has now. The board goes on with its own read.py."""
        self._known[measurement.source] = measurement
        self.pins.wire(self._node, measurement)

    def forget(self) -> None:
        """The program has ended."""
        self._module = None

    def module(self, board: MeasuringBoard) -> Any:
        if self._module is None:
            measurement = self._known.get(self._read_py())
            if measurement and not measurement.is_foreign:
                self._module = import_read_py(measurement, board, self.pins)
            elif measurement and len(names := list(measurement.values)) > 1:
                self._module = SimpleNamespace(read=lambda: dict.fromkeys(names, self._count()))
            else:
                self._module = SimpleNamespace(read=self._count)
        return self._module

"""An ESP32's time: what the firmware's work costs, and a clock that runs on while it is done."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

COSTS_FILE = Path(__file__).with_name("costs.json")


class Halt(BaseException):
    """Stops a board in the middle of a turn. The firmware cannot catch it."""


class PowerCut(Halt):
    """The board is off until it is switched on again."""


class Reset(Halt):
    """main.py has called machine.reset()."""


class Hang(Halt):
    """The program is stuck until the watchdog fires. A test's read() may raise it."""


@dataclass(frozen=True, slots=True)
class Costs:
    """Milliseconds of one role's processor time. tools/derive_costs.py measures them."""

    turn: float
    frame_in: float
    frame_overheard: float  # a broadcast in search of another node
    frame_out: float
    frame_byte: float
    console_read: float
    console_byte: float
    line_in: float
    line_out: float
    aes: float  # each call
    reading: float
    xbee_frame: float  # wrapping or unwrapping it for the UART
    xbee_byte: float
    collection: float
    work_between_collections: float
    free_bytes: int


@cache
def costs_of(role: str) -> Costs:
    return Costs(**json.loads(COSTS_FILE.read_text(encoding="utf-8"))["roles"][role])


class Processor:
    """A turn is simulated in one piece, so `ms` runs ahead of the agenda until it is over."""

    __slots__ = ("_until_collection", "costs", "ms", "worked_ms")

    def __init__(self, costs: Costs) -> None:
        self.costs = costs
        self.ms = 0.0
        self.worked_ms = 0.0  # without the time spent waiting
        self._until_collection = costs.work_between_collections

    def work(self, ms: float) -> None:
        """Run Python code, which leaves garbage."""
        self.ms += ms
        self.worked_ms += ms
        self._until_collection -= ms
        if self._until_collection < 0:
            self.collect()

    def collect(self) -> None:
        self.ms += self.costs.collection
        self.worked_ms += self.costs.collection
        self._until_collection = self.costs.work_between_collections

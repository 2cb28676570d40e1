"""For how long something that draws current has been on."""

import math

from iwsn.virtual.simulator.agenda import Agenda


class Meter:
    """Adds up the simulated time for which one consumer is on."""

    def __init__(self, agenda: Agenda) -> None:
        self._agenda = agenda
        self._earlier_ms = 0.0
        self._since = math.inf

    @property
    def ms(self) -> float:
        return self._earlier_ms + max(0.0, self._agenda.ms - self._since)

    def start(self, ms: float) -> None:
        self._since = min(self._since, ms)

    def stop(self, ms: float) -> None:
        self._earlier_ms += max(0.0, ms - self._since)
        self._since = math.inf

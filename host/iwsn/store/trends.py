"""Stored values over a span of time, thinned to a few points that hide no spike and no gap."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from iwsn.events import Quantity
from iwsn.store.history import History
from iwsn.store.times import milliseconds

SIGNAL, LOSS = Quantity("signal", "dBm"), Quantity("loss", "%")
IN_USE, BATTERY = Quantity("in use", "%"), Quantity("battery", "V")
# A span is read in this many queries. One long query could keep a monitor from writing.
_SLICES = 20

# Each source gives a `place` for each value. Where places jump, values are missing.
_READINGS = "SELECT name, unit, node, time_ms, value, lab, (boot << 32) + seq FROM measurements"
_LINK = (
    "SELECT 'signal', 'dBm', node, time_ms, rssi, lab, time_ms FROM links WHERE head = ?5 "
    "UNION ALL SELECT 'loss', '%', node, time_ms, round(100 * loss, 1), lab, time_ms FROM links "
    "WHERE head = ?5 AND loss NOT NULL "
    "UNION ALL SELECT 'in use', '%', node, time_ms, 100 * in_use, lab, time_ms FROM links "
    "WHERE head = ?5"
)
_BATTERY = "SELECT 'battery', 'V', node, time_ms, battery, lab, time_ms FROM links WHERE battery"
_THINNED = (
    "WITH source (name, unit, node, time_ms, value, lab, place) AS ({}) "
    "SELECT name, unit, max(lab), min(place), max(place), avg(time_ms) / 1000, "
    "count(value), count(*) - count(value), min(value), avg(value), max(value) "
    "FROM source WHERE node = ?1 AND time_ms >= ?2 AND time_ms < ?3 "
    "GROUP BY (time_ms - ?2) / ?4, name, unit ORDER BY (time_ms - ?2) / ?4"
)


class TrendPoint(NamedTuple):
    """The values of one stretch of time. It is `joined` if none is missing since the last point."""

    time: float
    good: int
    failed: int
    low: float | None
    mean: float | None
    high: float | None
    joined: bool


@dataclass
class Series:
    """The points of one quantity's trend. It is `lab` if any came from a virtual board."""

    points: list[TrendPoint] = field(default_factory=list)
    lab: bool = False


class Loss(NamedTuple):
    """A gap, or several that lie too close together to be told apart."""

    time: float
    until: float
    lost: int
    causes: frozenset[str]
    estimated: bool


class Doubted(NamedTuple):
    """How many readings are uncertain, and the times of the first and the last of them."""

    readings: int
    first: float
    last: float


class Trends:
    """One node's history from `since` up to `until`, in at most so many points to a series."""

    def __init__(
        self, history: History, node: str, since: float, until: float, points: int = 600
    ) -> None:
        self._history, self._node, self._span = history, node, (since, until)
        self._start, self._stop = milliseconds(since), milliseconds(until)
        self._width = max(1, math.ceil((self._stop - self._start) / points))
        self._slice = self._width * math.ceil(points / _SLICES)

    def values(self) -> dict[Quantity, Series]:
        """In the order that read() gives them. A bare number's name is empty."""
        found = self._thinned(_READINGS, 1)
        order = [*self._history.quantities(self._node), Quantity("")]
        return {quantity: found[quantity] for quantity in dict.fromkeys(order) if quantity in found}

    def doubted(self) -> Doubted | None:
        query = (
            "SELECT count(*), min(time), max(time) FROM readings "
            "WHERE node = ? AND time_ms >= ? AND time_ms < ? AND uncertain NOT NULL"
        )
        found: list[Doubted] = []
        for start in range(self._start, self._stop, self._slice):
            span = start, min(start + self._slice, self._stop)
            rows = self._history.database.rows(query, (self._node, *span))
            found += [Doubted(*row) for row in rows if row[0]]
        count = sum(each.readings for each in found)
        return Doubted(count, found[0].first, found[-1].last) if found else None

    def link(self, head: str, apart_s: float) -> dict[Quantity, Series]:
        """Samples that are more than `apart_s` apart are not joined."""
        found = self._thinned(_LINK, milliseconds(apart_s), head)
        return {each: found[each] for each in (SIGNAL, LOSS, IN_USE) if each in found}

    def battery(self, apart_s: float) -> dict[Quantity, Series]:
        return self._thinned(_BATTERY, milliseconds(apart_s))

    def losses(self) -> list[Loss]:
        losses: list[Loss] = []
        for gap in self._history.gaps(self._node, *self._span):
            time, until = gap.time or gap.received, gap.until or gap.received
            loss = Loss(time, until, gap.lost, frozenset(filter(None, [gap.cause])), gap.estimated)
            if losses and milliseconds(time - losses[-1].until) < self._width:
                last = losses.pop()
                loss = Loss(
                    last.time,
                    max(last.until, until),
                    last.lost + loss.lost,
                    last.causes | loss.causes,
                    last.estimated or loss.estimated,
                )
            losses.append(loss)
        return losses

    def _thinned(self, source: str, step: int, *arguments: str) -> dict[Quantity, Series]:
        found: dict[Quantity, Series] = {}
        reached: dict[Quantity, int] = {}
        for start in range(self._start, self._stop, self._slice):
            stop = min(start + self._slice, self._stop)
            rows = self._history.database.rows(
                _THINNED.format(source), (self._node, start, stop, self._width, *arguments)
            )
            for name, unit, lab, first, last, time, good, failed, low, mean, high in rows:
                quantity = Quantity(name, unit)
                joined = quantity in reached and first - reached[quantity] <= step
                reached[quantity] = last
                series = found.setdefault(quantity, Series())
                series.points.append(TrendPoint(time, good, failed, low, mean, high, joined))
                series.lab |= bool(lab)
        return found

"""Stored readings as a grid: a row for each interval of local time, and a column for each value."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from iwsn.errors import InputError
from iwsn.events import Quantity
from iwsn.store.selection import Selection
from iwsn.store.times import milliseconds

# What a spreadsheet holds below its headings.
MOST_ROWS = 1_048_575
_HOUR_MS, _WEEK_MS = 3_600_000, 604_800_000
# Every time zone is a whole number of these from UTC, so no interval begins within one.
_QUARTER_MS = 900_000
_FIRST_MONDAY_MS = 4 * 86_400_000
_CELLS_AT_ONCE = 50_000
_EPOCH = datetime(1970, 1, 1)


class Column(NamedTuple):
    """A bare number's quantity has no name."""

    node: str
    quantity: Quantity


class Row(NamedTuple):
    """One interval's means, by the number of their column.

    `local` is when its interval begins. A column with no good value in it has no mean.
    """

    local: datetime
    means: dict[int, float]


class Means:
    """The mean of each value in each interval of `every_s` seconds.

    With no `every_s`, there is a row for each moment at which a reading was taken.

    A grid has no room for marks. So a reading whose values are uncertain is left out, and so are
    the lab's if there are any of real boards. `uncertain`, `from_lab` and `estimated` count
    readings in the span.
    """

    def __init__(self, selection: Selection, every_s: float | None = None) -> None:
        self._selection = selection
        self._every_ms = None if every_s is None else max(1, milliseconds(every_s))
        span_ms = selection.stop_ms - selection.start_ms
        if self._every_ms and span_ms > MOST_ROWS * self._every_ms:
            raise InputError(
                f"that would be {span_ms // self._every_ms:,} rows, and a spreadsheet holds "
                f"{MOST_ROWS:,}. Give a longer --every, or --since and --until."
            )
        boots = selection.boots()
        counts = selection.query(
            "SELECT s.boot, count(*), count(uncertain), sum(time_estimated OR clock_doubted) "
            "FROM samples s",
            selection.start_ms,
            selection.stop_ms,
            "GROUP BY s.boot",
        )
        self.from_lab = sum(count for boot, count, *_ in counts if boots[boot].lab)
        self.is_of_lab = all(boots[boot].lab for boot, *_ in counts)
        used = {boot: rest for boot, _, *rest in counts if boots[boot].lab == self.is_of_lab}
        self.uncertain = sum(uncertain for uncertain, _ in used.values())
        self.estimated = sum(estimated for _, estimated in used.values())
        self.is_empty = not counts

        of_node: dict[str, dict[Quantity, None]] = {node: {} for node in selection.nodes}
        for boot in (boots[boot] for boot in boots if boot in used):
            of_node[boot.node] |= dict.fromkeys(boot.quantities or [Quantity("")])
        # A sensor with no reading in the span keeps the columns of its last boot.
        last = {boot.node: boot.quantities for boot in boots.values()}
        self.columns = [
            Column(node, quantity)
            for node, quantities in of_node.items()
            for quantity in quantities or last.get(node) or [Quantity("")]
        ]
        index = {column: place for place, column in enumerate(self.columns)}
        # For each boot that is used, the column of each of its values.
        self._places = {
            boot: [
                index[Column(boots[boot].node, q)] for q in boots[boot].quantities or [Quantity("")]
            ]
            for boot in used
        }
        width = max(map(len, self._places.values()), default=1)
        self._values = [f"value{place}" for place in range(1, width + 1)]

    def rows(self) -> Iterator[Row]:
        every_ms = self._every_ms or 1
        slots = self._slots(every_ms) if self._every_ms else self._moments()
        by_interval = itertools.groupby(slots, lambda slot: _interval(slot[0], every_ms))
        for (local_ms, _), within in by_interval:
            totals: dict[int, float] = defaultdict(int)
            counts: dict[int, int] = defaultdict(int)
            for boot, *figures in (sums for _, of_slot in within for sums in of_slot):
                places = self._places.get(boot, ())
                for place, total, count in zip(places, figures[::2], figures[1::2], strict=False):
                    if count:
                        totals[place] += total
                        counts[place] += count
            means = {at: totals[at] / n if n > 1 else totals[at] for at, n in counts.items()}
            yield Row(_EPOCH + timedelta(milliseconds=local_ms), means)

    # These two give a start time with, for each boot, the sum and the count of each value.

    def _moments(self) -> Iterator[tuple[int, list[Any]]]:
        figures = ", ".join(f"{v}, {v} NOT NULL AND uncertain IS NULL" for v in self._values)
        select = f"SELECT time_ms, s.boot, {figures} FROM samples s JOIN nodes n ON n.id = s.node"
        for page in self._selection.pages(select):
            yield from ((row[0], [row[1:]]) for row in page if row[1] in self._places)

    def _slots(self, every_ms: int) -> Iterator[tuple[int, list[Any]]]:
        """Equal slots of UTC, also the empty ones. Each lies within one interval of local time."""
        selection, slot_ms = self._selection, math.gcd(every_ms, _QUARTER_MS)
        figures = ", ".join(f"sum({value}), count({value})" for value in self._values)
        at_once_ms = slot_ms * max(1, _CELLS_AT_ONCE // max(1, len(selection.nodes)))
        first_ms = selection.start_ms - selection.start_ms % slot_ms
        if selection.start_ms >= selection.stop_ms:
            return
        for start_ms in range(first_ms, selection.stop_ms, at_once_ms):
            stop_ms = min(start_ms + at_once_ms, selection.stop_ms)
            found = defaultdict(list)
            for slot, *sums in selection.query(
                f"SELECT (time_ms - {start_ms}) / {slot_ms}, s.boot, {figures} FROM samples s",
                start_ms,
                stop_ms,
                "AND uncertain IS NULL GROUP BY 1, 2",
            ):
                found[start_ms + slot * slot_ms].append(sums)
            yield from ((at, found.get(at, [])) for at in range(start_ms, stop_ms, slot_ms))


def _interval(time_ms: int, every_ms: int) -> tuple[int, int]:
    """When the interval of a moment begins by the local clock, and what tells it from a twin.

    When summer time ends, short intervals of one hour come twice. A longer one only grows.
    """
    offset_ms = 1000 * time.localtime(max(0, time_ms // 1000)).tm_gmtoff
    local_ms = time_ms + offset_ms
    origin_ms = 0 if every_ms % _WEEK_MS else _FIRST_MONDAY_MS
    return local_ms - (local_ms - origin_ms) % every_ms, offset_ms if every_ms <= _HOUR_MS else 0

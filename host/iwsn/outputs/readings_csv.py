"""Stored readings as a table for a spreadsheet, with a column for each named value."""

import csv
import time
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import TextIO

from iwsn.events import Gap, Quantity, Reading
from iwsn.text import printable, spreadsheet_cell

_COLUMNS = ("time", "utc", "node", "boot", "seq", "head", "value", "time_estimated", "lab")
# These follow the named values, which were given their places first.
_LAST_COLUMNS = ("uncertain", "raw", "reason", "description")


def write_csv(
    stream: TextIO, events: Iterable[Reading | Gap], quantities: Iterable[Quantity]
) -> tuple[int, int]:
    """Returns how many readings it wrote, and how many the gaps between them lack."""
    named = list(dict.fromkeys(quantities))
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*_COLUMNS, *map(_heading, named), *_LAST_COLUMNS])
    written = lost = 0
    for event in events:
        if isinstance(event, Gap):
            lost += event.lost
            continue
        written += 1
        values = dict(zip(event.quantities, event.values, strict=False)) if named else {}
        minute, ms = divmod(round(event.time * 1000), 60_000)
        writer.writerow(
            [
                f"{event.time:.3f}",
                f"{_minute(minute)}:{ms / 1000:06.3f}Z",
                _cell(event.node),
                event.boot,
                event.seq,
                _cell(event.head or ""),
                event.value,
                int(event.time_estimated),
                int(event.lab),
                *map(values.get, named),
                _cell(event.uncertain or ""),
                event.raw[0] if event.raw else None,
                _cell(event.reason or ""),
                _cell(event.description or ""),
            ]
        )
    return written, lost


def _heading(quantity: Quantity) -> str:
    name, unit = quantity
    return _cell(f"{name} ({unit})" if unit or name in _COLUMNS + _LAST_COLUMNS else name)


@lru_cache(1)
def _minute(minutes: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M", time.gmtime(60 * minutes))


@cache
def _cell(text: str) -> str:
    return spreadsheet_cell(text if text.isprintable() else printable(text))

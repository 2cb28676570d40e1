"""A grid of means as a table for a spreadsheet, in local time."""

import csv
from collections import Counter
from typing import TextIO

from iwsn.store.means import Column, Means
from iwsn.text import printable, spreadsheet_cell

# A board's floats have seven digits, so no more of a mean are true.
_DIGITS = 7


def write_wide(stream: TextIO, means: Means, *, to_the_ms: bool = False) -> None:
    """A column for each value of each sensor."""
    per_node = Counter(column.node for column in means.columns)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["time", *(_heading(each, per_node[each.node] > 1) for each in means.columns)])
    for local, found in means.rows():
        cells: list[object] = [None] * len(means.columns)
        for place, mean in found.items():
            cells[place] = _rounded(mean)
        writer.writerow([local.isoformat(" ", "milliseconds" if to_the_ms else "seconds"), *cells])


def write_long(stream: TextIO, means: Means, *, to_the_ms: bool = False) -> None:
    """A row for each mean that there is."""
    labels = [[_cell(text) for text in (node, *quantity)] for node, quantity in means.columns]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["time", "node", "name", "unit", "value"])
    for local, found in means.rows():
        time = local.isoformat(" ", "milliseconds" if to_the_ms else "seconds")
        writer.writerows([time, *labels[place], _rounded(found[place])] for place in sorted(found))


def _heading(column: Column, has_others: bool) -> str:
    node, (name, unit) = column
    parts = [node, name if has_others else "", f"({unit})" if unit else ""]
    return _cell(" ".join(filter(None, parts)))


def _rounded(mean: float) -> float:
    """A counter's total keeps all its digits."""
    if isinstance(mean, int):
        return mean
    return round(mean, 1) if abs(mean) >= 10 ** (_DIGITS - 1) else float(f"{mean:.{_DIGITS}g}")


def _cell(text: str) -> str:
    return spreadsheet_cell(printable(text))

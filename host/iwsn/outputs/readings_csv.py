"""Stored readings as a table for a spreadsheet, with a column for each named value.

The lines are put together from the store's rows, which takes a quarter of the time that events and
the csv module would.
"""

import time
from functools import lru_cache
from typing import NamedTuple, TextIO

from iwsn.events import Quantity
from iwsn.store.selection import BootFacts, Selection
from iwsn.text import printable, spreadsheet_cell

_COLUMNS = ("time", "utc", "node", "boot", "seq", "head", "value", "time_estimated", "lab")
# These follow the named values, which were given their places first.
_LAST_COLUMNS = ("uncertain", "raw", "reason", "description")
_SELECT = (
    "SELECT time_ms, s.boot, seq, s.head, time_estimated OR clock_doubted, uncertain, "
    "json_extract(raw, '$[0]'), reason, {values} FROM samples s JOIN nodes n ON n.id = s.node"
)


class _BootCells(NamedTuple):
    """What is the same in each line of a boot. `named` has a field for each of its values."""

    node_and_boot: str
    lab: int
    named: str
    description: str


def write_csv(stream: TextIO, selection: Selection) -> int:
    """Returns how many readings it wrote."""
    boots = selection.boots()
    order = {node: place for place, node in enumerate(selection.nodes)}
    by_node = sorted(boots.values(), key=lambda boot: order[boot.node])
    named = list(dict.fromkeys(quantity for boot in by_node for quantity in boot.quantities))
    stream.write(",".join([*_COLUMNS, *map(_heading, named), *_LAST_COLUMNS]) + "\n")
    cells = {number: _boot_cells(boot, named) for number, boot in boots.items()}
    names = selection.database.rows("SELECT id, name FROM nodes")
    heads = {None: "", **{number: _cell(name) for number, name in names}}
    width = max([1, *(len(boot.quantities) for boot in by_node)])
    select = _SELECT.format(values=", ".join(f"value{n}" for n in range(1, width + 1)))
    written = 0
    for page in selection.pages(select):
        lines = []
        for time_ms, boot, seq, head, estimated, uncertain, raw, reason, *values in page:
            node_and_boot, lab, fields, description = cells[boot]
            texts = ["" if value is None else str(value) for value in values]
            notes = ",,"
            if uncertain or reason or raw is not None:
                notes = f"{_cell(uncertain)},{'' if raw is None else raw},{_cell(reason)}"
            lines.append(
                f"{time_ms / 1000:.3f},{_second(time_ms // 1000)}.{time_ms % 1000:03}Z,"
                f"{node_and_boot},{seq},{heads[head]},{texts[0]},{estimated},{lab},"
                f"{fields.format(*texts)}{notes},{description}\n"
            )
        stream.write("".join(lines))
        written += len(lines)
    return written


def _boot_cells(boot: BootFacts, named: list[Quantity]) -> _BootCells:
    places = {quantity: f"{{{place}}}" for place, quantity in enumerate(boot.quantities)}
    fields = "".join(f"{places.get(quantity, '')}," for quantity in named)
    return _BootCells(
        f"{_cell(boot.node)},{boot.number}", int(boot.lab), fields, _cell(boot.description)
    )


def _heading(quantity: Quantity) -> str:
    name, unit = quantity
    return _cell(f"{name} ({unit})" if unit or name in _COLUMNS + _LAST_COLUMNS else name)


@lru_cache(1)
def _second(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(seconds))


@lru_cache(1024)
def _cell(text: str | None) -> str:
    """Users' text, in quotes where CSV needs them."""
    text = spreadsheet_cell(printable(text or ""))
    return '"{}"'.format(text.replace('"', '""')) if set(text) & set(',"\n') else text

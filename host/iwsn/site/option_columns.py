"""A measurement's own settings, such as Wires or Register, from the columns of a sensor table.

A column counts only in the rows whose measurement has that setting. Its cells are handed on as they
are, so that a wrong one is not left out in favour of a default.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from iwsn.parts.measurements.settings import squeezed
from iwsn.parts.measurements.setup import accepts, keys_taken, option_keys
from iwsn.site.instrument_columns import BLANK, PLANT_UNIT, name_and_unit
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable

# Headings that are taken before the setting's own name.
_HEADINGS = {
    "address": "(modbus|slave|device|i2c)(address|addr|id)|unitid|slave",
    "register": "(modbus|start)register|reg|register(address|no|number)",
    "function": "functioncode|fc|registertype",
    "type": "(data|value)(type|format)",
    "word_order": "byteorder|endian(ness)?",
    "scale": "scal(e|ing)factor|scaling|multiplier|(pulse(value|weight)|perpulse)",
    "unit": r"(range|eng\w*)units?|eu|uom|units|einheit",
    "baud": "baudrate",
    "wires": "(no|number)(of)?wires",
}


def read_options(
    table: PointTable,
    measurements: Sequence[object],
    given: Sequence[Mapping[str, Any]],
    note: Note,
) -> list[dict[str, Any]]:
    """Each row's options. What is `given` elsewhere can decide which ones a sensor takes."""
    rows: list[dict[str, Any]] = [{} for _ in measurements]
    names = {column: _heading(table, column) for column in table.columns.spare()}
    for key in option_keys():
        patterns = filter(None, (_HEADINGS.get(key), _without_unit(key), squeezed(key)))
        matches = (c for p in patterns for c, name in names.items() if re.fullmatch(p, name))
        if key == "values" or (column := next(matches, None)) is None:
            continue
        cells = _cells(table, column, key)
        takers = {
            n: (measurement, {**given[n], **rows[n]})
            for n, measurement in enumerate(measurements)
            if n in cells and isinstance(measurement, str)
        }
        takers = {n: taker for n, taker in takers.items() if key in keys_taken(*taker)}
        if not takers:
            continue
        table.columns.accounted.add(column)
        label = f"{table.source}: {table.columns.label(column)}"
        # A Type or an Address that other rows have too, and that fits none, is something else.
        if len(cells) > len(takers) and not any(accepts(*takers[n], key, cells[n]) for n in takers):
            note(f"{label} is not used, since {cells[min(takers)]!r} is no {key} setting.")
            continue
        note(f"{label} gives the {key} of the measurements that have one.")
        for n in takers:
            rows[n][key] = cells[n]
    return rows


def _heading(table: PointTable, column: int) -> str:
    text = table.columns.heading(column).text
    name, unit = name_and_unit(text)
    # A figure in seconds must not be taken for milliseconds.
    return "" if unit in ("s", "sec", "seconds", "minutes") else name


def _without_unit(key: str) -> str:
    return squeezed(re.sub("_(ms|ohms|hz)$", "", key))


def _cells(table: PointTable, column: int, key: str) -> dict[int, Any]:
    """The filled cells by row, as numbers where they are that."""
    notation = table.columns.notation([column], [column])
    found: dict[int, Any] = {}
    both = zip(table.columns.texts(column), table.columns.cells(column), strict=True)
    for n, (text, cell) in enumerate(both):
        if text.lower() in BLANK or (key == "unit" and PLANT_UNIT.fullmatch(text)):
            continue
        number = None if key == "unit" or notation.is_in_doubt(cell) else notation.number(cell)
        found[n] = text if number is None else int(number) if number.is_integer() else number
    return found

"""From a table's cells to figures that grow east, north and up."""

import re
from dataclasses import dataclass
from pathlib import PurePath

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.notation import MARKS
from iwsn.site.readers.numbers import Figure, as_level, decimal_mark, parse_number
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.columns import Columns
from iwsn.site.readers.tables.headings import compass_letter
from iwsn.site.readers.tables.sheets import Cell, Sheet, cell_text
from iwsn.site.readers.units import DEGREES
from iwsn.text import listing

_HEMISPHERE = re.compile(r"(lat\w*|lon\w*|lng)?(hem\w*|ns|ew|we)|(lat|lon|lng)\w*(dir\w*|ref|h)")
_PARTS = (("min", "minutes", "m"), "'"), (("sec", "seconds", "s"), '"')


@dataclass
class Axis:
    """One column's figures, the units written in its cells, and its compass letters."""

    column: int
    values: Floats
    units: set[str | None]
    letters: set[str]


def read_axes(sheet: Sheet, columns: Columns, told: TableFormat, note: Note) -> dict[str, Axis]:
    """x, y and perhaps z. The first two change places if the file shows that north comes first."""
    index = {axis: columns.index[axis] for axis in "xyz" if axis in columns.index}
    if "z" in index and not any(columns.texts(index["z"])):
        del index["z"]
    axes = _read(sheet, columns, index, told)
    if _north_comes_first(sheet, columns, axes["x"], axes["y"], told, note):
        axes["x"], axes["y"] = axes["y"], axes["x"]
    return axes


def read_heights(
    sheet: Sheet, columns: Columns, told: TableFormat
) -> tuple[Floats, dict[str, str]]:
    """Heights from a feature's property, and the unit that it states."""
    axis = _read(sheet, columns, {"z": columns.index["z"]}, told)["z"]
    units = {*axis.units, columns.heading(axis.column).unit}
    return axis.values, {unit: columns.label(axis.column) for unit in units if unit}


def _read(
    sheet: Sheet, columns: Columns, index: dict[str, int], told: TableFormat
) -> dict[str, Axis]:
    cells = {axis: _cells(columns, column) for axis, column in index.items()}
    if "z" in cells:
        cells["z"] = _without_level_marks(cells["z"], columns.heading(index["z"]).unit)
    mark = _mark(sheet, [c for found in cells.values() for c in found if isinstance(c, str)], told)
    figures = {axis: [parse_number(cell, mark) for cell in found] for axis, found in cells.items()}
    _refuse_unread(sheet, columns, cells, figures, mark)
    return {
        axis: _signed(sheet, columns, index[axis], [f for f in found if f], axis != "z")
        for axis, found in figures.items()
    }


def _without_level_marks(cells: list[Cell], unit: str | None) -> list[Cell]:
    """EL 103.500 is 103,500 mm, whichever way its mark is meant."""
    scale = 1000 if unit == "mm" else 1
    levels = [as_level(cell) for cell in cells]
    return [
        level * scale if isinstance(level, float) and isinstance(cell, str) else level
        for cell, level in zip(cells, levels, strict=True)
    ]


def _cells(columns: Columns, column: int) -> list[Cell]:
    """A column's cells, with any minutes and seconds from the columns after it."""
    cells = [row.cell(column) for row in columns.rows]
    for offset in range(1, 1 + _part_columns(columns, column)):
        sign = ("°" if offset == 1 else "") + " {}" + _PARTS[offset - 1][1]
        parts = columns.texts(column + offset)
        columns.accounted.add(column + offset)
        cells = [cell_text(c) + sign.format(p or "0") for c, p in zip(cells, parts, strict=True)]
    return cells


def _part_columns(columns: Columns, column: int) -> int:
    own = columns.heading(column)
    for count, (names, _) in enumerate(_PARTS):
        after = columns.heading(column + count + 1)
        named = after.name in names[:2] or (after.kind == own.kind and {*after.words} & {*names})
        if not (own.is_angle and named):
            return count
        if not count and not all(text.lstrip("+-").isdecimal() for text in columns.texts(column)):
            return 0
    return len(_PARTS)


def _mark(sheet: Sheet, texts: list[str], told: TableFormat) -> str:
    mark = MARKS.get(told.decimal or "")
    mark = mark or decimal_mark(texts, semicolons=sheet.delimiter == ";")
    if mark is None:
        example = next(text for text in texts if re.search("[.,]", text))
        raise InputError(
            f"{sheet.name}: {example} could hold decimals or thousands. "
            "Say which mark is the decimal one with --decimal comma or --decimal point."
        )
    return mark


def _refuse_unread(
    sheet: Sheet,
    columns: Columns,
    cells: dict[str, list[Cell]],
    figures: dict[str, list[Figure | None]],
    mark: str,
) -> None:
    unread = sorted(
        (n, axis) for axis, found in figures.items() for n, f in enumerate(found) if f is None
    )
    if not unread:
        return
    shown = [(n, axis, repr(cells[axis][n]) if cells[axis][n] else "blank") for n, axis in unread]
    faults = [f"row {columns.rows[n].number}: {axis} is {cell}" for n, axis, cell in shown]
    advice = f"Give a finite number with {mark!r} as the decimal mark, or delete the row."
    first = cell_text(cells[unread[0][1]][unread[0][0]])
    if {axis for _, axis in unread} == {"z"}:
        advice = "Give every point a height, or ignore the heights with --z-column none."
    elif "O" in first.upper() and parse_number(first.upper().replace("O", "W"), mark):
        advice = "The letter O is west in Spanish and French, but east in German. Write W or E."
    raise InputError(f"{sheet.name}, {listing(faults)}. {advice}")


def _signed(
    sheet: Sheet, columns: Columns, column: int, figures: list[Figure], level: bool
) -> Axis:
    """Apply the compass letters that stand in the heading, or in a column of their own."""
    heading = columns.heading(column)
    values = np.array([figure.value for figure in figures])
    letters = {figure.letter for figure in figures} - {""}
    bare = np.array([not figure.letter for figure in figures])
    if level and (beside := _hemispheres(columns, column)):
        for n, (figure, letter) in enumerate(zip(figures, beside, strict=True)):
            against = figure.letter not in ("", letter) or (letter in "ne" and figure.value < 0)
            if against or letter not in ("n", "s", "e", "w"):
                raise InputError(
                    f"{sheet.name}, row {columns.rows[n].number}: the letter "
                    f"{letter.upper()!r} does not fit {columns.label(column)}. "
                    "Give N, S, E or W, and a figure without a sign."
                )
            values[n] = -abs(figure.value) if letter in "sw" else figure.value
        letters |= set(beside)
    elif heading.towards in ("s", "w") and (values[bare] > 0).any():
        if (values[bare] < 0).any():
            raise InputError(
                f"{sheet.name}: {heading.text!r} has figures of both signs. Take the letter out of "
                "the heading, and give south and west as negative."
            )
        values[bare] *= -1
    letters |= {heading.towards} - {""}
    return Axis(column, values, {figure.unit for figure in figures}, letters)


def _hemispheres(columns: Columns, column: int) -> list[str]:
    """Each row's letter for a coordinate, if the table keeps those in a column."""
    own = columns.heading(column)
    if own.is_angle:
        family = "ns" if own.kind == "lat" else "ewo"
        for other in columns.spare():
            if _HEMISPHERE.fullmatch(columns.heading(other).name):
                letters = [_letter_in(text, family) for text in columns.texts(other)]
                if any(letters):
                    columns.accounted.add(other)
                    return letters
    # Under any other heading, an E after one coordinate may be the way that something faces.
    for step in (1, -1):
        places = {
            c: c + step + (step > 0) * _part_columns(columns, c)
            for c in (columns.index["x"], columns.index["y"])
        }
        if set(places.values()) <= set(columns.spare()):
            found = {
                c: [_letter_in(t, "nsewo") for t in columns.texts(at)] for c, at in places.items()
            }
            if all(all(letters) for letters in found.values()):
                columns.accounted.update(places.values())
                return found[column]
    return []


def _letter_in(text: str, family: str) -> str:
    """The letter of one axis in a cell such as W, west or NW."""
    letters = compass_letter(text) or (text.lower() if re.fullmatch("(?i)[ns][ew]|o", text) else "")
    return next((letter for letter in letters if letter in family), "")


def _north_comes_first(
    sheet: Sheet, columns: Columns, x: Axis, y: Axis, told: TableFormat, note: Note
) -> bool:
    votes = {letter in "ns" for letter in x.letters} | {letter in "ew" for letter in y.letters}
    headings = columns.heading(x.column), columns.heading(y.column)
    if True in votes and any(heading.kind not in ("", "x", "y") for heading in headings):
        votes.add(False)
    if len(votes) > 1:
        raise InputError(
            f"{sheet.name}: the letters N, S, E and W do not fit {columns.label(x.column)} as east "
            f"and {columns.label(y.column)} as north. Correct the headings or the cells."
        )
    if votes:
        if True in votes:
            note(f"{sheet.name}: by its letters, {columns.label(x.column)} runs north.")
        return votes.pop()
    if told.x_column or told.y_column or headings[0].kind not in ("", "x"):
        return False
    east, north = np.median(x.values), np.median(y.values)
    if not columns.headings and DEGREES in x.units and not told.units:
        if max(abs(east), abs(north)) <= 90:
            raise InputError(
                f"{sheet.name}: nothing says whether the latitude or the longitude is first. "
                "Add a row such as id,lat,lon."
            )
        return bool(abs(north) > 90)
    # In UTM, eastings have six digits and northings mostly seven.
    like_utm = east > 3e6 and 160_000 < north < 840_000
    swap = f"--x-column {y.column + 1} --y-column {x.column + 1}"
    if columns.headings:
        if like_utm:
            note(f"warning: {sheet.name}: x looks like a northing. If it is, use {swap}.")
        return False
    extent = max(np.ptp(x.values), np.ptp(y.values))
    surveyed = min(east, north) > extent and max(east, north) >= 1000
    # Point number, northing, easting, height and description is what survey software writes.
    pnezd = columns.width == 5 and columns.index.get("z") == 3 and columns.texts(0)[0].isdecimal()
    north_first = like_utm or (pnezd and surveyed and not (north > 3e6 and east < 840_000))
    said = " ".join([*columns.remarks, PurePath(sheet.name).name]).lower()
    if order := re.search(r"(?<![a-z])p(ne|en)(zd?|d)(?![a-z])", said):
        north_first = order[1] == "ne"
    elif "northing" in said and "easting" in said:
        north_first = said.index("northing") < said.index("easting")
    if north_first:
        note(
            f"warning: {sheet.name} is read as surveyors write, with the northing first. If the "
            f"easting is first, use --x-column {x.column + 1} --y-column {y.column + 1}."
        )
    elif (surveyed or pnezd) and not order:
        note(
            f"warning: {sheet.name}: survey files often put the northing first. If so, use {swap}."
        )
    return bool(north_first)

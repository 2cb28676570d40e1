"""Which column holds what: by the user's word, by the headings, or by the look of the cells."""

import re
from dataclasses import dataclass, field
from itertools import chain

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.notation import Notation
from iwsn.site.readers.numbers import as_level, looks_numeric
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.headings import PAIRS, Heading, headings_of
from iwsn.site.readers.tables.names import likely_ids, mostly_distinct_names, usual_ids
from iwsn.site.readers.tables.sheets import ROWS_ABOVE_HEADINGS, Cell, Row, Sheet, cell_text
from iwsn.site.readers.units import unit_alone

_GUESS_ROWS, _GUESS_COLUMNS = 1000, 100
_NAME_THEM = "Name them with --x-column and --y-column, by heading or by number."
# These mean a height only just after the coordinates.
_SHORT_HEIGHTS = {"h", "el", "ele", "rl"}


@dataclass
class Columns:
    """Where id, x, y and z are, the rows of data, and what the table says around them."""

    index: dict[str, int]
    rows: list[Row]
    width: int
    headings: list[Heading] = field(default_factory=list)
    # A row of units under the headings, by column.
    beneath: dict[int, str] = field(default_factory=dict)
    # Titles and comments.
    remarks: list[str] = field(default_factory=list)
    # Other pairs of columns that give the same places.
    rivals: list[tuple[int, int]] = field(default_factory=list)
    # The text's delimiter, and the user's word on the decimal mark.
    delimiter: str | None = None
    decimal: str | None = None
    # The columns beside those in `index` that have been used, or whose fate the user has been told.
    accounted: set[int] = field(default_factory=set)

    def heading(self, column: int) -> Heading:
        return self.headings[column] if column < len(self.headings) else Heading.parse("")

    def label(self, column: int) -> str:
        return repr(text) if (text := self.heading(column).text) else f"column {column + 1}"

    def texts(self, column: int) -> list[str]:
        return [cell_text(row.cell(column)) for row in self.rows]

    def cells(self, column: int) -> list[Cell]:
        return [row.cell(column) for row in self.rows]

    def notation(self, own: list[int], akin: list[int]) -> Notation:
        """How some columns write numbers: as they show, or else as those akin, or the axes."""
        axes = [self.index[axis] for axis in "xyz" if axis in self.index]
        witnesses = (chain(*map(self.cells, group)) for group in (own, akin, axes))
        return Notation.of_table(witnesses, self.decimal, self.delimiter)

    def unaccounted(self) -> list[int]:
        """The columns that hold something, and of which nothing has been made."""
        return [c for c in self.spare() if c not in self.accounted and any(self.texts(c))]

    def spare(self) -> list[int]:
        return [column for column in range(self.width) if column not in self.index.values()]


def find_columns(sheet: Sheet, told: TableFormat, note: Note) -> Columns:
    named = _named(told)
    if found := find_headings(sheet, told):
        columns = _under_headings(sheet, *found, named)
    else:
        columns = _without_headings(sheet, named, note)
    columns.delimiter, columns.decimal = sheet.delimiter, told.decimal
    for role in ("id", "z"):
        if named.get(role) == "none":
            columns.index.pop(role, None)
    comments = {row.number: row.text for row in columns.rows if _is_comment(row, columns.index)}
    columns.rows = [row for row in columns.rows if row.number not in comments]
    columns.remarks += [sheet.title, *list(comments.values())[:ROWS_ABOVE_HEADINGS]]
    return columns


def find_headings(sheet: Sheet, told: TableFormat) -> tuple[int, list[list[list[int]]]] | None:
    """The position of the headings, and for each pair in them the columns that could be x and y."""
    named = _named(told)
    numbered = all(named.get(axis, "").isdecimal() for axis in "xy")
    found = None
    for position, row in enumerate(sheet.rows[:ROWS_ABOVE_HEADINGS]):
        # A title may name two axes as well, so the last such row above the figures counts.
        if found and any(map(looks_numeric, row.cells)):
            break
        headings = headings_of(row, sheet.delimiter)
        pairs = [
            pair
            # Among figures, "X-1" and "Y-2" are tags.
            for exact in ((True,) if row.holds_numbers else (True, False))
            for kinds in PAIRS
            for pair in [
                [
                    named_columns(headings, named[axis])
                    if axis in named
                    else _of(kind, headings, exact)
                    for axis, kind in zip("xy", kinds, strict=True)
                ]
            ]
            if all(pair)
            and all(headings[c].text and not looks_numeric(headings[c].text) for c in chain(*pair))
        ]
        # A row of data may hold an N and an E, as hemispheres.
        if pairs and not (row.holds_numbers and (numbered or _only_letters(headings, pairs[0]))):
            found = position, pairs
    return found


def is_headed(sheet: Sheet, told: TableFormat) -> bool:
    """Whether it has headings for the coordinates, with figures beneath."""
    if not (found := find_headings(sheet, told)):
        return False
    position, pairs = found
    below = sheet.rows[position + 1 : position + 6]
    cells = ([cell_text(row.cell(c[0])) for c in pair] for pair in pairs for row in below)
    return any(all(re.search(r"\d", cell) for cell in both) for both in cells)


def _named(told: TableFormat) -> dict[str, str]:
    given = {role: getattr(told, f"{role}_column") for role in ("id", "x", "y", "z")}
    return {role: name for role, name in given.items() if name is not None}


def _only_letters(headings: list[Heading], pair: list[list[int]]) -> bool:
    """Whether each stands after a figure, as a hemisphere does."""
    return all(columns[0] and looks_numeric(headings[columns[0] - 1].text) for columns in pair)


def _of(kind: str, headings: list[Heading], exact: bool) -> list[int]:
    columns = [c for c, heading in enumerate(headings) if heading.kind == kind]
    columns = [c for c in columns if not _is_companion(headings[c])]
    return [c for c in columns if headings[c].exact] or ([] if exact else columns)


def _is_companion(heading: Heading) -> bool:
    """Whether it holds a part of a coordinate, or a remark on one."""
    parts = (
        "min minutes sec seconds hem hemi hemisphere dir direction ref unit units error accuracy"
    )
    return not heading.exact and bool(set(heading.words) & set(parts.split()))


def named_columns(headings: list[Heading], name: str) -> list[int]:
    if name.isdecimal():
        return [int(name) - 1] if 0 < int(name) <= len(headings) else []
    same = [c for c, heading in enumerate(headings) if heading.text.casefold() == name.casefold()]
    wanted = Heading.parse(name).name
    return same or [c for c, heading in enumerate(headings) if wanted and heading.name == wanted]


def _under_headings(
    sheet: Sheet, position: int, pairs: list[list[list[int]]], named: dict[str, str]
) -> Columns:
    top = sheet.rows[position]
    headings = headings_of(top, sheet.delimiter)
    (x, y), *others = pairs
    # Tables that were joined repeat their headings.
    rows = [row for row in sheet.rows[position + 1 :] if row.cell(x[0]) != headings[x[0]].text]
    beneath = {}
    first = {cell_text(row.cell(column)) for row in rows[:1] for column in (x[0], y[0])}
    if first and (all(map(unit_alone, first)) or set(rows[0].cells) <= {"-", ""}):
        units = enumerate(unit_alone(cell_text(cell)) for cell in rows.pop(0).cells)
        beneath = {column: unit for column, unit in units if unit}
    found = {"id": usual_ids(headings, rows), "x": x, "y": y, "z": _heights(headings, rows, x + y)}
    found |= {role: named_columns(headings, name) for role, name in named.items()}
    index = {}
    for role, matches in found.items():
        if len(matches) > 1:
            rivals = " and ".join(f"{headings[c].text!r} (no. {c + 1})" for c in matches)
            raise InputError(
                f"{sheet.name}, row {top.number}: {rivals} could each be {role}. "
                f"Choose with --{role}-column."
            )
        if matches:
            index[role] = matches[0]
        elif named.get(role, "none") != "none":
            advice = suggestion(named[role], [heading.text for heading in headings])
            raise InputError(f"{sheet.name}, row {top.number}: no column {named[role]!r}. {advice}")
    for row in sheet.rows[:position]:
        if all(looks_numeric(row.cell(index[axis])) for axis in "xy"):
            raise InputError(
                f"{sheet.name}, row {row.number}: coordinates above the headings in row "
                f"{top.number}. Move the headings to the top."
            )
    rival_pairs = {(a[0], b[0]): None for a, b in others if a != x and b != y and len(a + b) == 2}
    taken = [*index.values(), *(column for pair in rival_pairs for column in pair)]
    if "id" not in index and (column := likely_ids(headings, rows, taken)) is not None:
        index["id"] = column
    remarks = [row.text for row in sheet.rows[:position]]
    return Columns(index, rows, len(headings), headings, beneath, remarks, list(rival_pairs))


def _heights(headings: list[Heading], rows: list[Row], pair: list[int]) -> list[int]:
    """A heading that only suggests heights is believed if it is the one, and all are numbers."""
    if exact := _of("z", headings, exact=True):
        return exact
    # Beside an L or an HH, an H is an alarm limit.
    short = _SHORT_HEIGHTS - ({"h"} if {"l", "hh"} & {h.name for h in headings} else set())
    likely = [
        column
        for column, heading in enumerate(headings)
        if (
            heading.kind == "z"
            or (heading.name in short and column == max(pair) + 1)
            or holds_levels([row.cell(column) for row in rows])
        )
        and not heading.unknown_unit
        and all(looks_numeric(as_level(row.cell(column))) for row in rows)
    ]
    return likely if len(likely) == 1 else []


def holds_levels(cells: list[Cell]) -> bool:
    """Whether every cell is such as EL 103.500. Without decimals, EL-101 may be a tag."""
    return bool(cells) and all(
        as_level(cell) != cell and re.search(r"\d[.,']", cell_text(cell)) for cell in cells
    )


def _is_comment(row: Row, index: dict[str, int]) -> bool:
    if not cell_text(row.cells[0]).startswith("#"):
        return False
    return row.cells[0] == "#" or not any(looks_numeric(row.cell(index[axis])) for axis in "xy")


def _without_headings(sheet: Sheet, named: dict[str, str], note: Note) -> Columns:
    first = next((i for i, row in enumerate(sheet.rows) if row.holds_numbers), None)
    rows = sheet.rows[first or 0 :]
    for row in sheet.rows[:first][:ROWS_ABOVE_HEADINGS]:
        texts = [cell_text(cell) for cell in row.cells if cell != ""]
        sentence = (
            sheet.delimiter == " "
            and len(texts) != len(rows[0].cells)
            and not looks_numeric(texts[0])
        )
        title = len(texts) == 1 and not looks_numeric(texts[0])
        if not (title or sentence or texts[0].startswith("#")):
            raise InputError(
                f"{sheet.name}, row {row.number}: {', '.join(texts[:12])} is neither coordinates "
                f"nor headings that name them. {_NAME_THEM}"
            )
    if first is None:
        raise InputError(
            f"{sheet.name}: no rows with coordinates. Give a table with x and y columns."
        )
    if missing := [
        name for name in named.values() if name != "none" and not (name.isdecimal() and int(name))
    ]:
        raise InputError(
            f"{sheet.name}: no headings, so no column {missing[0]!r}. Give its number from 1."
        )
    index = {role: int(name) - 1 for role, name in named.items() if name != "none"}
    if not {"x", "y"} <= index.keys():
        index = _guess(sheet, [row for row in rows[:_GUESS_ROWS] if row.holds_numbers], index)
    skipped = f", and starts at row {rows[0].number}" if first else ""
    note(f"{sheet.name} has no headings{skipped}.")
    width = max(rows[0].width, sorted(row.width for row in rows)[len(rows) // 2])
    return Columns(index, rows, width, remarks=[row.text for row in sheet.rows[:first]])


def _guess(sheet: Sheet, rows: list[Row], index: dict[str, int]) -> dict[str, int]:
    width = sorted(row.width for row in rows)[len(rows) // 2]
    unclear = InputError(
        f"{sheet.name}: without headings, it is not clear which of its {width} columns are the "
        f"coordinates. Add a row such as id,x,y. Or: {_NAME_THEM}"
    )
    if width > _GUESS_COLUMNS:
        raise unclear
    columns = {c: [row.cell(c) for row in rows] for c in range(width) if c not in index.values()}
    numeric = [c for c, cells in columns.items() if 2 * sum(map(looks_numeric, cells)) >= len(rows)]
    names = [c for c, cells in columns.items() if c not in numeric and mostly_distinct_names(cells)]
    doubt = False
    if "id" not in index and len(numeric) > 2 and not (names and names[0] < numeric[0]):
        texts = [cell_text(cell) for cell in columns[numeric[0]]]
        if all(text.isdecimal() for text in texts if looks_numeric(text)):
            numbers = [int(text) for text in texts if text.isdecimal()]
            # Whole numbers that do not count up may be tags or may be x.
            doubt = len(numeric) == 3 and (
                max(numbers) - min(numbers) >= 2 * len(rows) or 2 * len(set(numbers)) <= len(rows)
            )
            names = [numeric.pop(0)]
    axes = [axis for axis in "xyz" if axis not in index]
    if doubt or not len(axes) - ("z" in axes) <= len(numeric) <= len(axes):
        raise unclear
    return ({"id": names[0]} if names else {}) | dict(zip(axes, numeric, strict=False)) | index

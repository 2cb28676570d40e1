"""From a sheet to points."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from iwsn.errors import InputError
from iwsn.site.model import MAX_SENSORS
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.numbers import as_level, looks_numeric
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.system import decide, looks_like_degrees
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.axes import read_axes
from iwsn.site.readers.tables.columns import Columns, find_columns, find_headings, is_headed
from iwsn.site.readers.tables.evidence import table_evidence
from iwsn.site.readers.tables.joined import joined_column, with_places_split
from iwsn.site.readers.tables.rivals import reconciled, same_degrees
from iwsn.site.readers.tables.sheets import Sheet, refuse_shifted
from iwsn.site.readers.units import DEGREES, speaks_of
from iwsn.text import listing

Reader = Callable[[Columns, TableFormat, Note], PointTable]


def holds_places(sheet: Sheet, told: TableFormat) -> bool:
    return is_headed(sheet, told) or joined_column(sheet) is not None


def choose_sheet(sheets: list[Sheet], source: str, told: TableFormat) -> Sheet:
    tables = [sheet for sheet in sheets if holds_places(sheet, told)] or [
        sheet for sheet in sheets if any(row.holds_numbers for row in sheet.rows[:200])
    ]
    if len(tables) > 1:
        names = listing([sheet.title for sheet in tables])
        raise InputError(
            f"{source}: several sheets hold coordinates ({names}). Choose with --sheet."
        )
    return next(iter(tables or sheets), Sheet(source, []))


def points_in_sheet(
    sheet: Sheet, told: TableFormat, crs: str | None, own_crs: str | None, note: Note
) -> PointTable:
    """`crs` is the user's word for the coordinate system, and `own_crs` that of a .prj file."""
    east_first = False
    if not find_headings(sheet, told):
        sheet, east_first = with_places_split(sheet)
    columns = find_columns(sheet, told, note)
    if not columns.rows:
        raise InputError(f"{sheet.name}: there are headings but no rows. Add the points.")
    if len(columns.rows) > MAX_SENSORS:
        raise over_limit(sheet.name, MAX_SENSORS, "points")
    refuse_shifted(sheet, columns.rows, columns.width, least=columns.width)

    def read(columns: Columns, told: TableFormat, note: Note) -> PointTable:
        axes = read_axes(sheet, columns, told, note)
        evidence = table_evidence(sheet.name, columns, axes, told, note)
        evidence.east_first, evidence.crs_hint = east_first, own_crs or evidence.crs_hint
        xy = np.column_stack([axes["x"].values, axes["y"].values])
        system = decide(sheet.name, xy, evidence, told.units, crs, note)
        named = "id" in columns.index
        return PointTable(
            sheet.name,
            [f"row {row.number}" for row in columns.rows],
            columns.texts(columns.index["id"]) if named else [""] * len(xy),
            system.convert(xy),
            system.heights(axes["z"].values) if "z" in axes else None,
            system,
            ({"names": columns.label(columns.index["id"])} if named else {})
            | {name: columns.label(axis.column) for name, axis in axes.items()},
            columns,
            "z" in axes and columns.heading(axes["z"].column).name == "height",
        )

    if rival := _rival(columns):
        # The two pairs are compared, so both count as used.
        columns.accounted.update(pair.index[axis] for pair in (columns, rival) for axis in "xy")
        table = _better_of(sheet, columns, rival, told, read, note)
    else:
        table = read(columns, told, note)
    _refuse_total(table)
    if table.z is None and told.z_column is None:
        mention_heights(sheet.name, columns, note)
    return table


def mention_heights(source: str, columns: Columns, note: Note) -> None:
    """Say so if a column that is left unread may hold heights."""
    for column in columns.spare():
        heading = columns.heading(column)
        likely = (
            heading.kind == "z" or "z" in speaks_of(list(heading.words)) or heading.name == "ele"
        )
        if likely and any(looks_numeric(as_level(cell)) for cell in columns.cells(column)):
            columns.accounted.add(column)
            note(
                f"{source}: {heading.text!r} is not read as heights. "
                f"If it holds them, use --z-column {heading.text!r}."
            )


def _rival(columns: Columns) -> Columns | None:
    """The table as its best other pair of columns gives it, in the rows where that is filled in."""
    for x, y in sorted(columns.rivals, key=lambda pair: not columns.heading(pair[0]).is_angle):
        rows = [
            row
            for row in columns.rows
            if all(map(looks_numeric, cells := (row.cell(x), row.cell(y))))
            and not all(re.fullmatch(r"[0.,]+", str(cell)) for cell in cells)
        ]
        if rows and columns.heading(x).kind != "e":
            return replace(columns, index=columns.index | {"x": x, "y": y}, rows=rows)
    return None


def _better_of(
    sheet: Sheet, columns: Columns, rival: Columns, told: TableFormat, read: Reader, note: Note
) -> PointTable:
    """One of two pairs of coordinates, with the notes on the one that is chosen."""
    first_notes: list[str] = []
    second_notes: list[str] = []
    in_degrees = rival.heading(rival.index["x"]).is_angle
    try:
        second = read(rival, replace(told, units=None) if in_degrees else told, second_notes.append)
    except InputError:
        return read(columns, told, note)
    first = second
    whole = len(rival.rows) == len(columns.rows)
    try:
        axes = read_axes(sheet, columns, told, lambda text: None)
    except InputError:
        if not whole:
            raise
        note(f"{sheet.name}: {columns.label(columns.index['x'])} and its partner have gaps.")
        chosen = second
    else:
        xy = np.column_stack([axes["x"].values, axes["y"].values])
        bare = not columns.heading(columns.index["x"]).is_angle and told.units in (None, DEGREES)
        if whole and bare and (same_degrees(xy, second) if in_degrees else looks_like_degrees(xy)):
            chosen = second
        else:
            try:
                first = read(columns, told, first_notes.append)
            except InputError:
                # The first pair is in doubt, for its unit perhaps. The second can stand alone.
                if not (whole and in_degrees) or looks_like_degrees(xy):
                    raise
            chosen = reconciled(first, second, len(columns.rows), note)
    for text in first_notes if chosen is first is not second else second_notes:
        note(text)
    return chosen


def _refuse_total(table: PointTable) -> None:
    """A spreadsheet's last row of sums would be planned as one more sensor."""
    is_sum = len(table.xy) > 2 and np.allclose(table.xy[:-1].sum(axis=0), table.xy[-1], rtol=1e-6)
    if is_sum and re.fullmatch(r"(grand |sub)?(totals?|sum\w*|gesamt)\W*", table.names[-1].lower()):
        raise InputError(f"{table.source}, {table.describe([-1])}: this row is a sum. Delete it.")

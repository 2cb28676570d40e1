"""The one way in for a file of points: sensors or mounting points, in any format."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.fields import MAX_NAME, is_name
from iwsn.files import read_bytes
from iwsn.site.model import MAX_METRES, MAX_SENSORS
from iwsn.site.readers.columns import Columns, find_columns
from iwsn.site.readers.decoding import Note, decode
from iwsn.site.readers.features import Feature, read_features
from iwsn.site.readers.numbers import decimal_mark, looks_numeric, parse_number
from iwsn.site.readers.sheets import (
    MAX_FILE_BYTES,
    Row,
    Sheet,
    cell_text,
    is_workbook,
    refuse_shifted,
    text_sheet,
    workbook_sheets,
)
from iwsn.site.readers.table_format import DEGREES, METRES_PER, TableFormat
from iwsn.text import listing


@dataclass(frozen=True)
class PointTable:
    """Points in metres, or as lon and lat. `rows` says where in the file each one is."""

    source: str
    rows: list[str]
    names: list[str]
    xy: Floats
    z: Floats | None
    in_degrees: bool
    above_ground: bool = False

    def describe(self, indices: list[int]) -> str:
        return listing([f"{self.rows[i]} ({self.names[i]})" for i in indices])


def read_points(path: Path, told: TableFormat, note: Note, prefix: str = "S") -> PointTable:
    """Read every point, or raise. Points without a name are numbered after `prefix`."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if (features := read_features(data, path, told, note)) is not None:
        table = _from_features(features, path, told, note)
    else:
        table = _from_sheet(*_choose_sheet(data, path, told, note), told, note)
    if not any(table.names):
        note(f"{table.source} gives no names, so the points are {prefix}1, {prefix}2 and so on.")
        table.names[:] = [f"{prefix}{n}" for n in range(1, len(table.names) + 1)]
    _check_names(table)
    _check_coordinates(table)
    return table


def _choose_sheet(data: bytes, path: Path, told: TableFormat, note: Note) -> tuple[Sheet, Columns]:
    if is_workbook(data):
        sheets = workbook_sheets(data, path, told.sheet)
    else:
        text = decode(data, path, told.encoding, note)
        if text.count("\n") > 2 * MAX_SENSORS:
            raise InputError(f"{path}: over the limit of {MAX_SENSORS:,} rows. Split the site.")
        sheets = [text_sheet(text, path)]
    tables = [sheet for sheet in sheets if any(row.holds_numbers for row in sheet.rows[:200])]
    if len(tables) > 1:
        tables = [sheet for sheet in tables if _has_headings(sheet, told)] or tables
    if len(tables) > 1:
        names = listing([sheet.name.removeprefix(f"{path}, sheet ") for sheet in tables])
        raise InputError(f"{path}: several sheets hold coordinates ({names}). Choose with --sheet.")
    sheet = next(iter(tables or sheets), Sheet(str(path), []))
    return sheet, find_columns(sheet, told, note)


def _has_headings(sheet: Sheet, told: TableFormat) -> bool:
    try:
        return find_columns(sheet, told, lambda text: None).headed
    except InputError:
        return False


def _from_sheet(sheet: Sheet, columns: Columns, told: TableFormat, note: Note) -> PointTable:
    index = columns.index
    rows = [row for row in columns.rows if not _is_comment(row, index)]
    if not rows:
        raise InputError(f"{sheet.name}: there are headings but no rows. Add the points.")
    refuse_shifted(sheet, rows, columns.width, least=columns.width)
    axes = [
        a for a in "xyz" if a in index and (a != "z" or any(r.cell(index[a]) != "" for r in rows))
    ]
    texts = [cell for row in rows for a in axes if isinstance(cell := row.cell(index[a]), str)]
    mark = {"point": ".", "comma": ","}.get(told.decimal or "")
    mark = mark or decimal_mark(texts, semicolons=sheet.delimiter == ";")
    if mark is None:
        example = next(text for text in texts if re.search("[.,]", text))
        raise InputError(
            f"{sheet.name}: {example} could hold decimals or thousands. "
            "Say which mark is the decimal one with --decimal comma or --decimal point."
        )

    values = np.zeros((len(rows), len(axes)))
    written = defaultdict(set)
    faults = []
    for i, row in enumerate(rows):
        for j, axis in enumerate(axes):
            cell = row.cell(index[axis])
            parsed = parse_number(cell, mark) if isinstance(cell, str) else (cell, None)
            if parsed is None:
                faults.append(f"row {row.number}: {axis} is {repr(cell) if cell else 'blank'}")
            else:
                values[i, j] = parsed[0]
                written[axis].add(parsed[1])
    if faults:
        raise InputError(
            f"{sheet.name}, {listing(faults)}. Give a finite number with {mark!r} as the decimal "
            "mark, or delete the row."
        )
    units = _units(sheet, columns, written, told)
    if converted := set(units.values()) - {"m", DEGREES}:
        note(
            f"{sheet.name} is in {' and '.join(sorted(converted))}. "
            "Flags and results are in metres."
        )
    for j, axis in enumerate(axes):
        if units[axis] in converted:
            values[:, j] = np.round(values[:, j] * METRES_PER[units[axis]], 6)
    names = [cell_text(row.cell(index["id"])) if "id" in index else "" for row in rows]
    table = PointTable(
        sheet.name,
        [f"row {row.number}" for row in rows],
        names,
        values[:, :2],
        values[:, 2] if "z" in axes else None,
        units["x"] == DEGREES,
        columns.above_ground,
    )
    if not (told.units or columns.units.get("x") or any(written["x"])):
        _refuse_disguised_degrees(table)
    _refuse_total(table)
    return table


def _is_comment(row: Row, index: dict[str, int]) -> bool:
    numbers = any(looks_numeric(row.cell(index[axis])) for axis in "xy")
    return cell_text(row.cells[0]).startswith("#") and (row.cells[0] == "#" or not numbers)


def _units(
    sheet: Sheet, columns: Columns, written: dict[str, set[str | None]], told: TableFormat
) -> dict[str, str]:
    """Each axis's unit. What is stated for one of x and y holds for both, and for z if it can."""
    stated = {axis: (written[axis] | {columns.units.get(axis)}) - {None} for axis in written}
    level = (stated["x"] | stated["y"] | {told.units}) - {None}
    upright = stated.get("z", set())
    partly = any(
        None in found and len(found) > 1 and axis not in columns.units
        for axis, found in written.items()
    )
    if (
        len(level) > 1
        or len(upright) > 1
        or DEGREES in upright
        or (partly and level | upright != {"m"})
    ):
        found = ", ".join(sorted(map(str, level | upright)))
        raise InputError(
            f"{sheet.name}: headings, cells or --units disagree on the unit ({found}). Use one."
        )
    unit = next(iter(level), None) or "m"
    height = next(iter(upright), None) or ("m" if unit == DEGREES else unit)
    return {axis: height if axis == "z" else unit for axis in written}


def _refuse_disguised_degrees(table: PointTable) -> None:
    """Nobody surveys a plant less than a metre across to a tenth of a millimetre."""
    size = np.abs(np.median(table.xy, axis=0))
    spread = np.median(np.abs(table.xy - np.median(table.xy, axis=0)), axis=0).max()
    decimals = 3 if spread > 0.005 or spread == 0 else 2
    fine = np.abs(table.xy - np.round(table.xy, decimals)).max() > 1e-9
    if size.max() <= 180 and size.min() <= 90 and spread < 0.1 and fine:
        raise InputError(
            f"{table.source}: x and y look like degrees. If they are, use --units deg, with the "
            "longitude as x (--x-column). If they are metres, use --units m."
        )


def _refuse_total(table: PointTable) -> None:
    """A spreadsheet's last row of sums would be planned as one more sensor."""
    is_sum = len(table.xy) > 2 and np.allclose(table.xy[:-1].sum(axis=0), table.xy[-1], rtol=1e-6)
    if is_sum and re.fullmatch(r"(grand |sub)?(totals?|sum\w*|gesamt)\W*", table.names[-1].lower()):
        raise InputError(f"{table.source}, {table.describe([-1])}: this row is a sum. Delete it.")


def _from_features(
    features: list[Feature], path: Path, told: TableFormat, note: Note
) -> PointTable:
    points, others = [], []
    for feature in features:
        if feature.shape.is_empty:
            raise InputError(
                f"{path}, feature {feature.number}: it has no coordinates. Place it or delete it."
            )
        parts = [part for part in shapely.get_parts(feature.shape) if part.geom_type == "Point"]
        for n, part in enumerate(parts, 1):
            name = f"{feature.name}-{n}" if feature.name and len(parts) > 1 else feature.name
            points.append(Feature(feature.number, name, part))
        others += [] if parts else [feature.name or f"feature {feature.number}"]
    if not points:
        raise InputError(
            f"{path}: it holds no points. Areas and lines belong in site.toml, as a boundary, "
            "keep-out areas or obstacles."
        )
    if others:
        note(f"{path}: these are not points, and are left out: {listing(others)}.")
    values = shapely.get_coordinates([point.shape for point in points], include_z=True)
    flat = np.isnan(values[:, 2]) | (told.z_column == "none")
    if flat.any() and not flat.all():
        lacking = listing([f"feature {points[i].number}" for i in np.flatnonzero(flat)])
        raise InputError(
            f"{path}, {lacking}: no height, though others have one. Add it, or use --z-column none."
        )
    values *= METRES_PER.get(told.units or DEGREES, 1.0)
    return PointTable(
        str(path),
        [f"feature {point.number}" for point in points],
        [point.name for point in points],
        values[:, :2],
        None if flat.all() else values[:, 2],
        told.units in (None, DEGREES),
    )


def _check_names(table: PointTable) -> None:
    if len(table.names) > MAX_SENSORS:
        raise InputError(
            f"{table.source}: over the limit of {MAX_SENSORS:,} points. Split the site."
        )
    rows_of = defaultdict(list)
    for row, name in zip(table.rows, table.names, strict=True):
        rows_of[name].append(row)
    if bad := [row for name, rows in rows_of.items() if not is_name(name) for row in rows]:
        raise InputError(
            f"{table.source}, {listing(bad)}: give a tag of 1 to {MAX_NAME} characters."
        )
    if repeats := [f"{n!r} in {listing(rows, 4)}" for n, rows in rows_of.items() if len(rows) > 1]:
        raise InputError(
            f"{table.source}: tags are repeated: {listing(repeats)}. Give each point its own, "
            "or choose another --id-column."
        )


def _check_coordinates(table: PointTable) -> None:
    wild = ~(np.abs(table.xy) <= ((180, 90) if table.in_degrees else MAX_METRES)).all(axis=1)
    if table.z is not None:
        wild |= ~(np.abs(table.z) <= MAX_METRES)
    if wild.any():
        advice = (
            "Check that lon and lat are not swapped, or use --units m"
            if table.in_degrees
            else "Correct them"
        )
        raise InputError(
            f"{table.source}, {table.describe(np.flatnonzero(wild).tolist())}: "
            f"the coordinates are no place on Earth. {advice}."
        )

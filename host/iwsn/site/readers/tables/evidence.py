"""Everything that a table says of its units: in headings, cells, columns and titles."""

import re

from iwsn.errors import InputError
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.axes import Axis
from iwsn.site.readers.tables.columns import Columns, holds_levels
from iwsn.site.readers.units import DEGREES, FEET, speaks_of, unit_alone, units_in_title, words

_UNIT_COLUMN = re.compile(r"(\w*?)(units?|uom|einheit|unidad(?:es)?|unite)(?:of\w+)?")
_CRS_COLUMN = re.compile(r"epsg\w*|srid|wkid|crs|srs|projection|coord\w*system|system|datum")
_RANGE_COLUMN = re.compile(r"range\w*|span|low|high|[lu]rv|min|max|value|reading")


def table_evidence(
    source: str, columns: Columns, axes: dict[str, Axis], told: TableFormat, note: Note
) -> Evidence:
    evidence = Evidence()
    for name, axis in axes.items():
        stated = evidence.upright if name == "z" else evidence.level
        stated |= _of_column(source, columns, axis, told)
    # Figures such as 58.16N are degrees. N 5000.0 is a plant's grid.
    level = [axes["x"], axes["y"]]
    compass = any(columns.heading(axis.column).kind not in ("", "x", "y") for axis in level)
    lettered = all(axis.letters - {columns.heading(axis.column).towards} for axis in level)
    small = abs(axes["x"].values).max() <= 180 and abs(axes["y"].values).max() <= 90
    if lettered and small and not (compass or evidence.level or told.units):
        evidence.level[DEGREES] = "the letters"
    remarks = list(columns.remarks)
    for column in columns.spare():
        heading = columns.heading(column)
        if about := _UNIT_COLUMN.fullmatch("".join(heading.words)):
            _from_unit_column(source, columns, column, about[1], evidence, told, note)
        elif _CRS_COLUMN.fullmatch(heading.name):
            remarks += _from_crs_column(source, columns, column)
            columns.accounted.add(column)
        elif len(heading.words) > 2 and not heading.unit and not any(columns.texts(column)):
            remarks.append(heading.text)
    for remark in remarks:
        for subject, unit in units_in_title(remark):
            hints = evidence.upright_hints if subject == "z" else evidence.level_hints
            hints[unit] = f"the words {remark[:60]!r}"
    if "z" not in axes:
        evidence.upright_hints.clear()
    else:
        hint_at_levels(evidence, columns, axes["z"].column, told)
    said = " ".join([*remarks, *(columns.heading(axis.column).text for axis in level)])
    codes = set(re.findall(r"(?i)\bEPSG\W{0,3}(\d{4,5})\b", said))
    evidence.crs_hint = f"EPSG:{codes.pop()}" if len(codes) == 1 else None
    evidence.state_plane = bool(re.search(r"state ?plane|\bspcs", " ".join(words(said))))
    return evidence


def hint_at_levels(evidence: Evidence, columns: Columns, column: int, told: TableFormat) -> None:
    """Where a plant's grid is in millimetres, its levels, such as EL 103.500, are in metres."""
    small = {"mm", "cm"} & {told.units, *evidence.level, *evidence.level_hints}
    if small and not evidence.upright_hints and holds_levels(columns.cells(column)):
        evidence.upright_hints["m"] = columns.label(column)


def _of_column(source: str, columns: Columns, axis: Axis, told: TableFormat) -> dict[str, str]:
    heading = columns.heading(axis.column)
    if heading.unknown_unit and not told.units:
        raise InputError(f"{source}: the unit in {heading.text!r} is not known. Give --units.")
    packed = {"dms", "ddm", "dmm", "mmss", "ddmmss", "ddmm"} & set(heading.words)
    if packed and heading.is_angle and None in axis.units:
        raise InputError(
            f"{source}: {heading.text!r} packs minutes into one number. Write them apart, as in "
            "50 11 30.5, or give decimal degrees under a plain heading."
        )
    stated = {unit: "the cells" for unit in axis.units if unit}
    unit = heading.unit or columns.beneath.get(axis.column) or (heading.is_angle and DEGREES)
    if unit:
        return stated | {unit: "the headings"}
    if None in axis.units and stated.keys() - {"m"}:
        return stated | {"m": "the cells that give none"}
    return stated


def _from_unit_column(
    source: str,
    columns: Columns,
    column: int,
    subject: str,
    evidence: Evidence,
    told: TableFormat,
    note: Note,
) -> None:
    """In an instrument list, a bare "Unit" is more often that of the reading, or a plant unit."""
    label = columns.label(column)
    found = {text: unit_alone(text) for text in set(columns.texts(column)) - {""}}
    units = {unit: f"the column {label}" for unit in found.values() if unit}
    about = speaks_of([subject, *columns.heading(column).words])
    if re.match("loc|pos|dist|length", subject):
        about = {"xy"}
    if about:
        if (odd := [text for text, unit in found.items() if not unit]) and units and not told.units:
            raise InputError(
                f"{source}: the unit {odd[0]!r} in {label} is not known. Give --units."
            )
    elif subject or None in found.values() or DEGREES in units:
        return
    else:
        beside = {column - 1, column + 1} & {columns.index.get(axis) for axis in "xyz"}
        ranged = any(_RANGE_COLUMN.fullmatch(heading.name) for heading in columns.headings)
        if not ranged and (beside or units.keys() <= FEET):
            about = {"z" if DEGREES in evidence.level else "xy"}
        elif units.keys() - {"m"} and not (told.units or evidence.level):
            note(f"{source}: {label} is not taken for the unit of x and y. If it is, use --units.")
    if about:
        columns.accounted.add(column)
    if "xy" in about:
        # No flag can mend rows that differ.
        (evidence.level if len(units) > 1 else evidence.level_hints).update(units)
    elif about:
        evidence.upright_hints.update(units)


def _from_crs_column(source: str, columns: Columns, column: int) -> list[str]:
    coded = columns.heading(column).name.startswith(("epsg", "srid", "wkid", "crs", "srs"))
    found = sorted(set(columns.texts(column)) - {""})
    if coded and len(found) > 1:
        raise InputError(
            f"{source}: {columns.label(column)} gives rows in different systems, {found[0]} and "
            f"{found[1]}. Convert them to one."
        )
    return [f"EPSG:{text}" if coded and text.isdecimal() else text for text in found[:5]]

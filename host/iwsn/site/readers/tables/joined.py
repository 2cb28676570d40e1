"""Coordinates that share one cell: WKT, as a GIS writes it, or a pair as a web map gives it."""

import re
from dataclasses import replace

from iwsn.errors import InputError
from iwsn.site.readers.numbers import looks_numeric, parse_number
from iwsn.site.readers.tables.headings import Heading, headings_of
from iwsn.site.readers.tables.sheets import ROWS_ABOVE_HEADINGS, Row, Sheet, cell_text

_WKT = re.compile(r"(?:SRID=(\d+);)?\s*(?:MULTI)?POINT\s*(Z?M?)\s*\(+([^(),]*)\)+", re.IGNORECASE)
_HEADINGS = re.compile(
    r"wkt\w*|(the)?geom(etry)?|shape|coords|[ck]oord\w+|geo\w*|point|xyz?|"
    r"lat(itude)?(lon|long|lng|longitude)|(lon|long|lng|longitude)lat(itude)?|"
    r"eastingnorthing|northingeasting"
)


def joined_column(sheet: Sheet) -> tuple[int, int] | None:
    """The position of the headings, and the column that holds whole places."""
    for position, row in enumerate(sheet.rows[:ROWS_ABOVE_HEADINGS]):
        below = sheet.rows[position + 1 : position + 4]
        for column, heading in enumerate(headings_of(row, sheet.delimiter)):
            # A heading such as "Location" is all filler, and so has no name.
            fits = heading.words and (not heading.name or _HEADINGS.fullmatch(heading.name))
            if fits and any(_parts(cell_text(r.cell(column))) for r in below):
                return position, column
    return None


def with_places_split(sheet: Sheet) -> tuple[Sheet, bool]:
    """The sheet with such a column as two or three, and whether it held WKT."""
    if not (found := joined_column(sheet)):
        return sheet, False
    position, column = found
    top, *rows = sheet.rows[position:]
    texts = [cell_text(row.cell(column)) for row in rows]
    places = [_parts(text) for text in texts]
    for row, text, place in zip(rows, texts, places, strict=True):
        if not place:
            raise InputError(
                f"{sheet.name}, row {row.number}: {text[:40]!r} is not one point. Correct it."
            )
    wkt = _WKT.fullmatch(texts[0])
    heading = Heading.parse(cell_text(top.cells[column]))
    unit = f" ({heading.unit})" if heading.unit else ""
    axes = ("x", "y") if wkt else _order(heading, places, sheet)
    names = [axis + unit for axis in axes] + ["z"] * any(len(place) > 2 for place in places)

    def widened(row: Row, cells: list[str]) -> Row:
        before = [row.cell(c) for c in range(column)]
        return Row(row.number, [*before, *(*cells, "")[: len(names)], *row.cells[column + 1 :]])

    stated = [Row(0, [f"EPSG:{wkt[1]}"])] if wkt and wkt[1] else []
    table = [widened(top, names), *map(widened, rows, places)]
    return replace(sheet, rows=[*sheet.rows[:position], *stated, *table]), bool(wkt)


def _parts(text: str) -> list[str]:
    if wkt := _WKT.fullmatch(text):
        parts = wkt[3].split()[: 2 if wkt[2].upper() == "M" else 3]
        return parts if len(parts) > 1 else []
    # 60,5 is one number, so a bare comma parts only numbers that have points.
    for gap in (r"\s*[;/]\s*", r",\s+", r"(?<=[NSEW])[\s,]+", r"\s+", *[","] * ("." in text)):
        parts = re.split(gap, text.strip("()[] "))
        if len(parts) in (2, 3) and all(map(looks_numeric, parts)):
            return parts
    return []


def _order(heading: Heading, places: list[list[str]], sheet: Sheet) -> tuple[str, str]:
    said = "".join(heading.words)
    for first, second in (("lat", "lng"), ("lat", "lon"), ("easting", "northing")):
        if first in said and second in said:
            return (first, second) if said.find(first) < said.find(second) else (second, first)
    a, b = (parse_number(text.replace(",", "."), ".") for text in places[0][:2])
    if "xy" in said or not (a and b) or a.letter or max(abs(a.value), abs(b.value)) > 180:
        return "x", "y"
    if max(abs(a.value), abs(b.value)) > 90 and not (a.value.is_integer() or b.value.is_integer()):
        return ("lon", "lat") if abs(a.value) > 90 else ("lat", "lon")
    raise InputError(
        f"{sheet.name}: {heading.text!r} holds both coordinates, and does not say which is first. "
        "Split it into two columns, or change its heading to 'lat lon', 'lon lat' or 'x y'."
    )

"""Numbers as people write them: either decimal mark, thousands, units, degrees and minutes."""

import math
import re
import unicodedata
from collections.abc import Iterable

from iwsn.site.readers.table_format import DEGREES, UNIT_NAMED

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?) ?([a-z°]*)", re.ASCII)
_ANGLE = re.compile(
    r"([nsew-]?) ?(\d+(?:[.,]\d+)?) ?°? ?(?:(?<=[° ])(\d+(?:[.,]\d+)?) ?' ?"
    r"(?:(\d+(?:[.,]\d+)?) ?(?:\"|''))?)? ?([nsew]?)",
    re.ASCII,
)
# With one mark and three digits after it, 1,234 is a thousand or a little over one.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019\u2032\u201d\u00ba", "--''\"°")
_WELL_GROUPED = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)(\{mark}\d*)?(e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_LOOKALIKES)).translate(_LOOKALIKES)
    return cell.lower().removeprefix("'")


def _split(cell: str) -> tuple[str, str | None] | None:
    """The digits and the unit."""
    match = _NUMBER.fullmatch(_plain(cell))
    if not match or (match[2] and match[2] not in UNIT_NAMED):
        return None
    return match[1].strip(), UNIT_NAMED.get(match[2])


def looks_numeric(cell: str | float) -> bool:
    if isinstance(cell, float):
        return True
    if parts := _split(cell):
        return any(pattern.fullmatch(parts[0]) for pattern in _WELL_GROUPED.values())
    return "°" in _plain(cell) and bool(_ANGLE.fullmatch(_plain(cell)))


def decimal_mark(cells: Iterable[str], *, semicolons: bool) -> str | None:
    """The decimal mark that these cells show, or None if they could be read both ways."""
    digits = [parts[0] for cell in cells if (parts := _split(cell))]
    doubtful = set()
    for text in digits:
        if _EITHER_WAY.fullmatch(text):
            doubtful.add("," if "," in text else ".")
        elif (
            len(fits := [m for m, pattern in _WELL_GROUPED.items() if pattern.fullmatch(text)]) == 1
        ):
            return fits[0]
    if not doubtful or (doubtful == {"."} and not semicolons):
        return "."
    # Three decimals throughout is a cell format; thousands throughout would be a coincidence.
    mark = doubtful.pop()
    return mark if semicolons and all(mark in text for text in digits) else None


def parse_number(cell: str, mark: str) -> tuple[float, str | None] | None:
    """The value and the unit written with it, or None if this is no finite number."""
    if parts := _split(cell):
        if not _WELL_GROUPED[mark].fullmatch(parts[0]):
            return None
        value = float(re.sub(rf"[^\de+\-{mark}]", "", parts[0]).replace(",", "."))
        return (value, parts[1]) if math.isfinite(value) else None
    angle = _ANGLE.fullmatch(_plain(cell))
    if not angle or (angle[1] and angle[5]):
        return None
    degrees, minutes, seconds = (float((angle[i] or "0").replace(",", ".")) for i in (2, 3, 4))
    sign = -1 if (angle[1] or angle[5]) in ("-", "s", "w") else 1
    return (
        (sign * (degrees + minutes / 60 + seconds / 3600), DEGREES)
        if max(minutes, seconds) < 60
        else None
    )

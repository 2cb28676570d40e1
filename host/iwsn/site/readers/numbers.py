"""Numbers as people write them: either decimal mark, thousands, units, degrees and minutes."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from iwsn.site.readers.units import DEGREES, UNIT_NAMED

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?) ?([a-z°]*)", re.ASCII)
_USUAL = re.compile(r"-?\d{1,20}(\.\d+)?", re.ASCII)
_PART = r"\d+(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"([+-]?) ?(\d+)(?: ?[°d:-] ?| )({_PART})"
    rf"(?: ?'|(?: ?[':-] ?| )({_PART}) ?(?:\"|'')?)?",
    re.ASCII,
)
_FEET_AND_INCHES = re.compile(
    rf"(-?)({_PART})'(?:[ -]*({_PART})(?: (\d+)/([1-9]\d*))?\")?", re.ASCII
)
_LETTERED = re.compile(
    r"([nsew]) ?(\d.*)|(\d.*[\d°'\"](?: ?m)?) ?(?=(.))(?:[nsew]|north|south|east|west)", re.ASCII
)
# With one mark and three digits after it, 1,234 is a thousand or a little over one.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_LEVEL = re.compile(r"(?:el|elev|rl|ffl|tos)[.:= ]*([+\u00b1-]? ?\d.*)")
_LOOKALIKES = str.maketrans("\u2212\u2013\u2019\u2032\u201d\u00ba\u02da", "--''\"°°")
_WELL_GROUPED = {
    mark: re.compile(rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}' ]\d{{3}})+)(\{mark}\d*)?(e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


class Figure(NamedTuple):
    """`letter` is the n, s, e or w written with it. South and west are negative already."""

    value: float
    unit: str | None = None
    letter: str = ""


def plain(cell: str) -> str:
    """In lower case, with typographers' dashes and quotes as a keyboard has them."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_LOOKALIKES)).translate(_LOOKALIKES)
    return cell.lower().removeprefix("'")


def _without_letter(cell: str) -> tuple[str, str]:
    match = _LETTERED.fullmatch(text := plain(cell))
    return (match[2] or match[3], match[1] or match[4]) if match else (text, "")


def _split(text: str) -> tuple[str, str | None] | None:
    """The digits and the unit."""
    match = _NUMBER.fullmatch(text)
    if not match or (match[2] and match[2] not in UNIT_NAMED):
        return None
    return match[1].strip(), UNIT_NAMED.get(match[2])


def looks_numeric(cell: str | float) -> bool:
    """Whether it can only be a figure: N1 and E2.5 may be tags, and 12:30:00 a time."""
    if isinstance(cell, float):
        return True
    text, letter = _without_letter(cell)
    if (parts := _split(text)) and any(p.fullmatch(parts[0]) for p in _WELL_GROUPED.values()):
        return not letter or bool(
            parts[1] == DEGREES or re.search(r"[.,]\d{3}|\d{3}[.,]\d|\d{5} ?m", text)
        )
    if angle := _ANGLE.fullmatch(text):
        if not letter and angle[4]:
            return "°" in text or (text.count(" ") == 2 and len(angle[2]) <= 3)
        return "°" in text or bool(letter and (angle[4] or not angle[3].isdecimal()))
    return bool(_FEET_AND_INCHES.fullmatch(text))


def could_be_thousands(text: str) -> bool:
    return bool(_EITHER_WAY.fullmatch(plain(text).strip()))


def marks_shown(figures: Iterable[str]) -> set[str]:
    """The decimal marks of those figures that can be read in only one way."""
    return {mark for figure in figures if (mark := _only_mark(figure))}


def _only_mark(digits: str) -> str | None:
    fits = [mark for mark, pattern in _WELL_GROUPED.items() if pattern.fullmatch(digits)]
    return fits[0] if len(fits) == 1 and not _EITHER_WAY.fullmatch(digits) else None


def as_level(cell: str | float) -> str | float:
    """A height without the EL or RL that plants write before it. Any other cell stays as it is.

    A level is written to the millimetre, so the mark in EL 103.500 is always a decimal one.
    """
    if isinstance(cell, float) or not (match := _LEVEL.fullmatch(plain(cell))):
        return cell
    figure = match[1].replace("\u00b1", "").replace(" ", "")
    return float(figure.replace(",", ".")) if _EITHER_WAY.fullmatch(figure) else figure


def decimal_mark(cells: Iterable[str], *, semicolons: bool) -> str | None:
    """The decimal mark that these cells show, or None if they could be read both ways."""
    digits, doubtful = [], set()
    for text in (parts[0] for cell in cells if (parts := _split(_without_letter(cell)[0]))):
        digits.append(text)
        if _EITHER_WAY.fullmatch(text):
            doubtful.add("," if "," in text else ".")
        elif shown := _only_mark(text):
            return shown
    if not doubtful or (doubtful == {"."} and not semicolons):
        return "."
    # Three decimals throughout is a cell format; thousands throughout would be a coincidence.
    mark = doubtful.pop()
    return mark if semicolons and all(mark in text for text in digits) else None


def parse_number(cell: str | float, mark: str) -> Figure | None:
    """The figure, or None if this is no finite number."""
    if isinstance(cell, float):
        return Figure(cell) if math.isfinite(cell) else None
    if mark == "." and _USUAL.fullmatch(cell):
        return Figure(float(cell))
    text, letter = _without_letter(cell)
    if (parts := _split(text)) and _WELL_GROUPED[mark].fullmatch(parts[0]):
        value = float(re.sub(rf"[^\de+\-{mark}]", "", parts[0]).replace(",", "."))
        unit = parts[1]
    elif angle := _ANGLE.fullmatch(text):
        degrees, minutes, seconds = map(_part, angle.groups()[1:])
        # With dashes and no letter it is more likely a date or a range.
        if max(minutes, seconds) > 60 or ("-" in text[1:] and not letter):
            return None
        value = (degrees + minutes / 60 + seconds / 3600) * (-1 if angle[1] == "-" else 1)
        unit = DEGREES
    elif length := _FEET_AND_INCHES.fullmatch(text):
        feet, inches, above, below = map(_part, length.groups()[1:])
        if _EITHER_WAY.fullmatch(length[2]) and mark not in length[2]:
            feet *= 1000
        value = (feet + (inches + above / (below or 1)) / 12) * (-1 if length[1] else 1)
        unit = "ft"
    else:
        return None
    sign = -1 if letter in ("s", "w") else 1
    return Figure(sign * value, unit, letter) if math.isfinite(value) else None


def _part(digits: str | None) -> float:
    return float((digits or "0").replace(",", "."))

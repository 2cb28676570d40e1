"""A sensor's settings, as people write them. Each reader gives None if in doubt.

A reader named `..._in` takes a table's cell. One named `..._from` takes whatever site.toml holds.
"""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import Any, NamedTuple

from iwsn.errors import InputError
from iwsn.fields import is_number
from iwsn.parts.measurements.kinds import kind_spelt, kinds
from iwsn.parts.measurements.settings import MAX_UNIT
from iwsn.site.network import PERIOD
from iwsn.site.readers.notation import FIGURE, Notation, mark_in
from iwsn.site.settings.kinds import MAX_PIN
from iwsn.text import from_spreadsheet_cell

MAX_DESCRIPTION = 200
MAX_DELAY_S = 86_400
# A sensor's `battery_pin`, if it has no battery on the network's.
NO_PIN = "none"

_PIN_LABEL = re.compile(r"([a-z]+) *[=:]? *(?:gpio|io)? *(\d{1,2})(?!\d)")
_PIN_ALSO_CALLED = {"mosi": "sdi", "miso": "sdo", "clk": "sck", "sclk": "sck", "dir": "de"}
_SLEEPS = {
    "none": r"none|no|off|never|awake|false",
    "light": r"light(sleep)?",
    "deep": r"deep(sleep)?",
}
_SECONDS = {"ms": 0.001, "s|secs?|seconds?": 1, "mins?|minutes?": 60, "h|hrs?|hours?": 3600}
_UNIT_BETWEEN = r"[^\d\s.,+\-][^\s]*?"
_TO = r"[-\u2013\u2014~\u00f7\u2026]|\.\.+|\bto\b|\bbis\b"
_RANGE = re.compile(rf"((?>{FIGURE})\s*(?:{_UNIT_BETWEEN})??)\s*(?:{_TO})\s*({FIGURE}.*)")
# What follows a figure is the rest of a date or of another figure if it starts so. 1/min is a unit.
_NO_UNIT = re.compile(r"(?!1/[a-z])[.,\d/:-]")
_AS_IN_TOML = Notation()


@dataclass(frozen=True)
class Range:
    """The values that 4 mA and 20 mA stand for. `low` is the greater on a reverse-acting loop."""

    low: float
    high: float
    unit: str = ""

    def __post_init__(self) -> None:
        if self.low == self.high or not math.isfinite(self.high - self.low):
            raise InputError(f"range is {self}. Give two different numbers.")
        if len(self.unit) > MAX_UNIT or not self.unit.isprintable():
            raise InputError(f"the unit is {self.unit!r}. Give up to {MAX_UNIT} characters.")

    def __str__(self) -> str:
        return f"{self.low:g} to {self.high:g} {self.unit}".strip()


class Quantity(NamedTuple):
    """A figure in a table, with the unit in its cell or its heading, if there is one."""

    figure: float
    unit: str

    def is_in(self, unit: str) -> bool:
        """Whether it can be taken to be in this unit. Where either is unknown, it can."""
        return not (unit and self.unit) or _bare_unit(self.unit) == _bare_unit(unit)


def _bare_unit(unit: str) -> str:
    """The same for °C and deg C, for m³/h and m3/h, and for bar and barg."""
    bare = re.sub(r"[\s°º()]|deg(rees?)?", "", unicodedata.normalize("NFKC", unit).lower())
    return re.sub(r"(?<=bar|psi|kpa)g$", "", bare)


def of_text(reader: Callable[[str], Any]) -> Callable[[Any], Any]:
    """A reader of text, as one of whatever site.toml holds."""
    return lambda written: reader(written) if isinstance(written, str) else None


def _named(text: str, known: dict[str, str]) -> str | None:
    squeezed = re.sub(r"[\W_]", "", text.lower())
    return next((name for name, pattern in known.items() if re.fullmatch(pattern, squeezed)), None)


def measurement_in(text: str) -> str | None:
    """A shipped measurement's name, or the name of a Python file."""
    if text.endswith(".py"):
        return text
    return kind.name if (kind := kind_spelt(text)) else None


def sleep_in(text: str) -> str | None:
    return _named(text, _SLEEPS)


def pins_in(text: str) -> tuple[int, ...] | None:
    """As in 4, GPIO4, "21, 22" or "SCL=22 SDA=21"."""
    text = text.lower()
    if re.fullmatch(r"(?:(?:data|dq|adc|gpio|io|[\s,;/:=&+])*\d{1,2}(?!\d))+", text):
        pins = tuple(map(int, re.findall(r"\d+", text)))
    elif re.fullmatch(r"[\s,;/&+]*", _PIN_LABEL.sub("", text)):
        pins = _in_declared_order(_PIN_LABEL.findall(text))
    else:
        return None
    return pins if pins and max(pins) <= MAX_PIN else None


def _in_declared_order(labelled: list[tuple[str, str]]) -> tuple[int, ...]:
    """The pins of the measurement that has just these labels, or none."""
    by_label = {_PIN_ALSO_CALLED.get(label, label): int(pin) for label, pin in labelled}
    for kind in kinds().values():
        names = [*kind.declaration["pins"], *kind.declaration.get("optional_pins", ())]
        order = [name.lower() for name in names][: len(labelled)]
        if sorted(order) == sorted(by_label) and len(by_label) == len(labelled):
            return tuple(by_label[label] for label in order)
    return ()


def pins_from(written: Any) -> tuple[int, ...] | None:
    if isinstance(written, dict):
        return pins_in(" ".join(f"{label}={pin}" for label, pin in written.items()))
    return pins_in(" ".join(map(str, written)) if isinstance(written, list) else str(written))


def battery_pin_in(text: str) -> int | str | None:
    if re.fullmatch(r"none|no|off|false|mains", text.lower()):
        return NO_PIN
    pins = pins_in(text) or ()
    return pins[0] if len(pins) == 1 else None


def description_in(text: str) -> str | None:
    """On one line, and cut short if it is longer than any page has room for."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    line = from_spreadsheet_cell(line)
    return line if len(line) <= MAX_DESCRIPTION else f"{line[: MAX_DESCRIPTION - 1]}\u2026"


def number_from(written: Any) -> float | None:
    return float(written) if is_number(written) else None


def size_from(written: Any) -> float | None:
    return float(written) if is_number(written) and written >= 0 else None


def quantity_in(cell: str | float, unit: str, notation: Notation) -> Quantity | None:
    """As in 8.5 or "8.5 bar"."""
    found = notation.quantity(cell)
    if not found or not is_number(found[0]) or _NO_UNIT.match(found[1]):
        return None
    return Quantity(found[0], found[1].strip() or unit)


def size_in(cell: str | float, unit: str, notation: Notation) -> Quantity | None:
    found = quantity_in(cell, unit, notation)
    return found if found and found.figure >= 0 else None


def moment_from(written: Any) -> datetime | None:
    """A date or a time as in ISO 8601. With no zone, it is this computer's local time."""
    try:
        if isinstance(written, str) and re.match(r"\d{4}-\d\d-\d\d", written):
            written = datetime.fromisoformat(written)
        if isinstance(written, datetime):
            return written if written.tzinfo else written.astimezone()
        return datetime.combine(written, time()).astimezone() if isinstance(written, date) else None
    except (ValueError, OverflowError, OSError):
        return None


def pin_from(written: Any) -> int | None:
    pins = pins_in(str(written))
    return pins[0] if pins and len(pins) == 1 else None


def seconds_per(unit: str) -> float | None:
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit)), None)


def seconds_in(cell: str | float, unit: str = "", notation: Notation = _AS_IN_TOML) -> float | None:
    """As in 30, "30 s" or "5 min". `unit` is for a bare figure, which is otherwise in seconds."""
    found = notation.quantity(cell)
    size = seconds_per((found[1] or unit or "s").lower()) if found else None
    return round(found[0] * size, 6) if found and size else None


def seconds_from(written: Any) -> float | None:
    return seconds_in(float(written) if is_number(written) else str(written))


def period_in(cell: str | float, unit: str = "", notation: Notation = _AS_IN_TOML) -> float | None:
    seconds = seconds_in(cell, unit, notation)
    return seconds if PERIOD.accepts(seconds) else None


def period_from(written: Any) -> float | None:
    return period_in(float(written) if is_number(written) else str(written))


def delay_in(cell: str | float, unit: str = "", notation: Notation = _AS_IN_TOML) -> float | None:
    seconds = seconds_in(cell, unit, notation)
    return seconds if seconds is not None and 0 <= seconds <= MAX_DELAY_S else None


def delay_from(written: Any) -> float | None:
    return delay_in(float(written) if is_number(written) else str(written))


def range_from(written: Any) -> Range | None:
    """As text, as [low, high, unit], or as a table of those."""
    if isinstance(written, dict) and written.keys() <= {"low", "high", "unit"}:
        written = [written.get("low"), written.get("high"), written.get("unit", "")]
    if isinstance(written, list) and len(written) in (2, 3) and all(map(is_number, written[:2])):
        return range_of(float(written[0]), float(written[1]), "".join(map(str, written[2:])))
    return range_in(written) if isinstance(written, str) else None


def range_in(text: str, unit: str = "", notation: Notation = _AS_IN_TOML) -> Range | None:
    """As in "0-10 bar", "-50 to 150 °C" or "0 bar ... 2,5 bar". `unit` is for bare figures."""
    if match := re.fullmatch(r"(?:\u00b1|\+/-)\s*(.*)", text):
        return range_of(f"-{match[1]}", match[1], unit, notation)
    match = _RANGE.fullmatch(text.strip())
    return range_of(match[1], match[2], unit, notation) if match else None


def range_of(
    low: str | float, high: str | float, unit: str, notation: Notation = _AS_IN_TOML
) -> Range | None:
    """From its two ends, which may carry the unit themselves."""
    notation = replace(notation, mark=mark_in([low, high]) or notation.mark)
    start, end = notation.quantity(low), notation.quantity(high)
    if not (start and end) or start[1] not in ("", end[1]) or _NO_UNIT.match(end[1]):
        return None
    try:
        return Range(start[0], end[0], (end[1] or unit).strip())
    except InputError:
        return None

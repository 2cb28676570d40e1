"""A sensor's settings, as people write them. Each reader gives None if in doubt.

A reader named `..._in` takes a table's cell. One named `..._from` takes whatever site.toml holds.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import is_number
from iwsn.site.network import PERIOD
from iwsn.site.readers.notation import FIGURE, Notation, mark_in
from iwsn.site.settings.kinds import MAX_PIN

LOOP = "4-20ma"
MAX_UNIT = 16

_MEASUREMENTS = {
    "ds18b20": r"ds18b20",
    "sht3x": r"sht3[x015](dis|d)?",
    LOOP: r"4(to)?20ma(loop|hart)?",
}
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


def of_text(reader: Callable[[str], Any]) -> Callable[[Any], Any]:
    """A reader of text, as one of whatever site.toml holds."""
    return lambda written: reader(written) if isinstance(written, str) else None


def _named(text: str, known: dict[str, str]) -> str | None:
    squeezed = re.sub(r"[\W_]", "", text.lower())
    return next((name for name, pattern in known.items() if re.fullmatch(pattern, squeezed)), None)


def measurement_in(text: str) -> str | None:
    """A shipped measurement's name, or the name of a Python file."""
    return text if text.endswith(".py") else _named(text, _MEASUREMENTS)


def sleep_in(text: str) -> str | None:
    return _named(text, _SLEEPS)


def pins_in(text: str) -> tuple[int, ...] | None:
    """As in 4, GPIO4, "21, 22" or "SCL=22 SDA=21"."""
    text = text.lower()
    if not re.fullmatch(r"(?:(?:sda|scl|data|dq|adc|gpio|io|[\s,;/:=&+])*\d{1,2}(?!\d))+", text):
        return None
    pins = tuple(map(int, re.findall(r"\d+", text)))
    backwards = "scl" in text and not 0 <= text.find("sda") < text.find("scl")
    return (pins[::-1] if backwards else pins) if max(pins) <= MAX_PIN else None


def pins_from(written: Any) -> tuple[int, ...] | None:
    return pins_in(" ".join(map(str, written)) if isinstance(written, list) else str(written))


def seconds_per(unit: str) -> float | None:
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit)), None)


def seconds_in(cell: str | float, unit: str = "", notation: Notation = _AS_IN_TOML) -> float | None:
    """As in 30, "30 s" or "5 min". `unit` is for a bare figure, which is otherwise in seconds."""
    found = notation.quantity(cell)
    size = seconds_per((found[1] or unit or "s").lower()) if found else None
    return round(found[0] * size, 6) if found and size else None


def period_in(cell: str | float, unit: str = "", notation: Notation = _AS_IN_TOML) -> float | None:
    seconds = seconds_in(cell, unit, notation)
    return seconds if PERIOD.accepts(seconds) else None


def period_from(written: Any) -> float | None:
    return period_in(float(written) if is_number(written) else str(written))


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

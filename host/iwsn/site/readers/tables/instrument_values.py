"""An instrument's settings, as people write them. Each reader gives None if in doubt."""

import re
from dataclasses import replace

from iwsn.errors import InputError
from iwsn.site.instruments import LOOP, MAX_PIN, Range
from iwsn.site.network import PERIOD_LIMITS_S
from iwsn.site.readers.notation import FIGURE, Notation, mark_in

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


def seconds_per(unit: str) -> float | None:
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, unit)), None)


def period_in(cell: str | float, unit: str = "s", notation: Notation = _AS_IN_TOML) -> float | None:
    """Seconds, from 30, "30 s" or "5 min". `unit` is for a bare figure."""
    found = notation.quantity(cell)
    size = seconds_per(found[1].lower() or unit) if found else None
    if not (found and size):
        return None
    shortest, longest = PERIOD_LIMITS_S
    return seconds if shortest <= (seconds := round(found[0] * size, 6)) <= longest else None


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

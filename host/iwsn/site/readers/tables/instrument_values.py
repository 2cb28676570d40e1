"""An instrument's settings, as people write them. Each reader gives None if in doubt."""

import re

from iwsn.errors import InputError
from iwsn.site.instruments import LOOP, MAX_PIN, Range
from iwsn.site.network import PERIOD_LIMITS_S
from iwsn.site.readers.numbers import decimal_mark, parse_number, plain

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
_FIGURE = r"[+\-\u2212]? ?(?:\d[\d.,']*\d|\d|[.,]\d+)"
_RANGE = re.compile(
    rf"({_FIGURE}) *([^\d\s.,+\-][^\s]*?)?? *"
    r"(?:[-\u2013\u2014~\u00f7\u2026]|\.\.+|\bto\b|\bbis\b) *"
    rf"({_FIGURE}) *((?![.,\d/:-]).*)"
)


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


def period_in(text: str, unit: str = "s") -> float | None:
    """Seconds, from 30, "30 s" or "5 min". `unit` is for a bare figure."""
    match = re.fullmatch(r"([\d.,]+) ?([a-z]*)", plain(text))
    figures = _figures([match[1]]) if match else None
    size = seconds_per(match[2] or unit) if match else None
    if not (figures and size):
        return None
    shortest, longest = PERIOD_LIMITS_S
    return seconds if shortest <= (seconds := round(figures[0] * size, 6)) <= longest else None


def range_in(text: str, unit: str = "") -> Range | None:
    """As in "0-10 bar", "-50 to 150 °C" or "0 bar ... 2,5 bar". `unit` is for bare figures."""
    if text[:1] == "\u00b1" and (match := re.fullmatch(rf"\u00b1({_FIGURE}) *(.*)", text)):
        return range_of(f"-{match[1].strip()}", match[1], match[2] or unit)
    match = _RANGE.fullmatch(text.strip())
    if not match or match[2] not in (None, match[4]):
        return None
    return range_of(match[1], match[3], match[4] or unit)


def range_of(low: str, high: str, unit: str) -> Range | None:
    figures = _figures([low.replace(" ", ""), high.replace(" ", "")])
    try:
        return Range(figures[0], figures[1], unit.strip()) if figures else None
    except InputError:
        return None


def _figures(texts: list[str]) -> list[float] | None:
    mark = decimal_mark(texts, semicolons=False)
    found = [parse_number(text, mark) if mark else None for text in texts]
    values = [figure.value for figure in found if figure and not (figure.unit or figure.letter)]
    return values if len(values) == len(texts) else None

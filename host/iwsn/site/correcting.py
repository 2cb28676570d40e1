"""What an offset and a calibration do to a sensor's values. Neither changes a unit."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from iwsn.parts.namur import loop_fault
from iwsn.site.calibration import Calibration
from iwsn.site.instruments import Instrument, Range
from iwsn.site.resolved import ValueSettings

Value = float | None

# The names of a 4-20 mA loop's values, and the range of one that has none of its own.
LOOP_VALUES = ("value", "current")
LOOP_MA = Range(4.0, 20.0, "mA")
# A board's floats have about so many digits. Sums of larger values keep a few decimals.
_DIGITS, _FEWEST_DECIMALS, _MOST_DECIMALS = 7, 4, 9


class Corrected(NamedTuple):
    """`fault` is what a loop's corrected current signals, if that is no measurement."""

    values: tuple[Value, ...]
    fault: str | None = None


def corrected(instrument: Instrument, names: Sequence[str], raw: Sequence[Value]) -> Corrected:
    """Each value through its calibration, and then with its offset."""
    settings = (ValueSettings.of(instrument, name, not place) for place, name in enumerate(names))
    pairs = zip(raw, settings, strict=True)
    return Corrected(tuple(_through(value, s.calibration, s.offset) for value, s in pairs))


def corrected_loop(instrument: Instrument, span: Range | None, raw: Sequence[Value]) -> Corrected:
    """A calibration corrects the current, by which NE 43 and the scale then go."""
    of_value, of_current = loop_settings(instrument)
    value, current = raw
    calibration = of_current.calibration or of_value.calibration
    if current is None or not (calibration or of_current.offset):
        return Corrected((_through(value, None, of_value.offset), current))
    current = _through(current, calibration, of_current.offset) or 0.0
    if fault := loop_fault(current):
        return Corrected((None, current), fault)
    span = span or LOOP_MA
    share = (current - LOOP_MA.low) / (LOOP_MA.high - LOOP_MA.low)
    value = span.low + share * (span.high - span.low) + (of_value.offset or 0.0)
    return Corrected((_tidy(value), current))


def loop_settings(instrument: Instrument) -> tuple[ValueSettings, ValueSettings]:
    """Of a loop's value, and of its current."""
    value, current = LOOP_VALUES
    return ValueSettings.of(instrument, value, True), ValueSettings.of(instrument, current, False)


def _through(value: Value, calibration: Calibration | None, offset: float | None) -> Value:
    if value is None or not (calibration or offset):
        return value
    result = (calibration.apply(value) if calibration else value) + (offset or 0.0)
    # A count stays a whole number if it can.
    return int(result) if isinstance(value, int) and result.is_integer() else _tidy(result)


def _tidy(value: float) -> float:
    """Without the digits that only the arithmetic made: 21.4, not 21.400000000000002."""
    whole_digits = math.floor(math.log10(abs(value))) + 1 if value else 0
    return round(value, min(max(_DIGITS - whole_digits, _FEWEST_DECIMALS), _MOST_DECIMALS))

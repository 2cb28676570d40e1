"""A reading's values as a person should see them. Programs get every digit."""

import math

from iwsn.events import AnyReading
from iwsn.site.model import Site

# A value with a range is shown to this share of its span, and any other to so many digits.
_SHARE_OF_SPAN = 1e-3
_DIGITS = 4
_MOST_DECIMALS = 9


def shown_values(reading: AnyReading, site: Site) -> list[str | None]:
    """Each value as text, without its unit. One that has failed is None."""
    scale = site.settings_of(reading.node).instrument.range
    # An uncertain reading may be on another scale than the plan's.
    span = abs(scale.high - scale.low) if scale and not reading.uncertain else None
    return [
        None if value is None else rounded(value, None if place else span)
        for place, value in enumerate(reading.values)
    ]


def rounded(value: float, span: float | None = None) -> str:
    if span:
        decimals = math.ceil(-math.log10(_SHARE_OF_SPAN * span) - 1e-9)
        return f"{value:z.{min(max(decimals, 0), _MOST_DECIMALS)}f}"
    if isinstance(value, int) or not value:
        return str(value)
    whole_digits = math.floor(math.log10(abs(value))) + 1
    return str(round(value, max(_DIGITS - whole_digits, 1)))

"""A calibration: pairs of what was read and what is true, and the curve through them."""

import re
from bisect import bisect
from itertools import pairwise
from typing import Any

from iwsn.fields import is_number
from iwsn.site.readers.notation import FIGURE, Notation

MAX_PAIRS = 32
_PAIR = re.compile(rf"({FIGURE})\s*(?:->|=>|[=:\u2192])\s*({FIGURE})")
_AS_IN_TOML = Notation()


class Calibration(tuple[tuple[float, float], ...]):
    """The pairs, in the order of what was read."""

    def apply(self, read: float) -> float:
        """One pair shifts. More are joined by straight lines, which go on past both ends."""
        if len(self) == 1:
            return read + self[0][1] - self[0][0]
        upper = bisect(self, read, 1, len(self) - 1, key=lambda pair: pair[0])
        (read_low, true_low), (read_high, true_high) = self[upper - 1], self[upper]
        return true_low + (read - read_low) * (true_high - true_low) / (read_high - read_low)

    def __str__(self) -> str:
        return "; ".join(f"{read:.10g} -> {true:.10g}" for read, true in self)


def calibration_from(written: Any) -> Calibration | None:
    """As [[4.1, 4], [19.8, 20]], as one such pair alone, or as text."""
    if isinstance(written, str):
        return calibration_in(written)
    if not isinstance(written, list | tuple):
        return None
    pairs = [written] if _is_pair(written) else written
    return _checked(pairs) if all(map(_is_pair, pairs)) else None


def calibration_in(
    cell: str | float, unit: str = "", notation: Notation = _AS_IN_TOML
) -> Calibration | None:
    """As in "4.1 = 4; 19.8 = 20", "4.1 -> 4, 19.8 -> 20" or "[[4.1, 4], [19.8, 20]]"."""
    text = re.sub(r"[\[(]\s*(-?[\d.]+)\s*,\s*(-?[\d.]+)\s*[\])]", r"\1=\2;", str(cell))
    # A comma parts two pairs if a figure and an arrow follow it, and a point is the decimal mark.
    text = re.sub(r",(?=-?\d+\.\d+\s*(?:->|[=:]))", ";", text)
    if re.sub(r"[\s,;\[\]]", "", _PAIR.sub("", text)):
        return None
    pairs = [[notation.number(figure.strip()) for figure in pair] for pair in _PAIR.findall(text)]
    return _checked(pairs) if all(map(_is_pair, pairs)) else None


def _is_pair(pair: Any) -> bool:
    return isinstance(pair, list | tuple) and len(pair) == 2 and all(map(is_number, pair))


def _checked(pairs: Any) -> Calibration | None:
    """None unless what is true keeps rising, or keeps falling, with what was read."""
    ordered = sorted((float(read), float(true)) for read, true in pairs)
    slopes = [(b[0] - a[0]) * (b[1] - a[1]) for a, b in pairwise(ordered)]
    steady = all(slope > 0 for slope in slopes) or all(slope < 0 for slope in slopes)
    return Calibration(ordered) if steady and 0 < len(ordered) <= MAX_PAIRS else None

"""A measurement's values, and how the host makes them of the numbers that a board sends.

A board's floats have 24 bits and its readings' integers 32. So it sends what it counted or found
in a register, and the host scales that exactly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

_WORD = 1 << 32
HIGH = ".high"
Number = float | None


@dataclass(frozen=True)
class Value:
    unit: str = ""
    scale: Fraction = Fraction(1)
    wide: bool = False  # Its upper 32 bits are sent as a number of their own.
    unsigned: bool = False

    @property
    def is_sent_as_it_is(self) -> bool:
        return self.scale == 1 and not (self.wide or self.unsigned)

    def of(self, sent: Number, high: Number) -> Number:
        if sent is None or self.is_sent_as_it_is:
            return sent
        if isinstance(sent, float):
            return float(Fraction(str(sent)) * self.scale)
        count = sent % _WORD + int(high or 0) * _WORD if self.wide else sent
        if self.unsigned:
            count %= _WORD**2 if self.wide else _WORD
        scaled = Fraction(count) * self.scale
        # The store's integers have 64 bits with a sign.
        exact = self.scale.denominator == 1 and abs(scaled) < 1 << 63
        return int(scaled) if exact else float(scaled)


def sent_units(values: Mapping[str, Value]) -> dict[str, str]:
    """The name and unit of each number in a board's reading. The upper halves come last."""
    halves = {name + HIGH: "" for name, value in values.items() if value.wide}
    return {name: value.unit for name, value in values.items()} | halves


def converted(values: Mapping[str, Value], sent: Sequence[Number]) -> tuple[Number, ...]:
    """The values of a reading whose numbers are those of `sent_units`."""
    halves = iter(sent[len(values) :])
    return tuple(
        value.of(number, next(halves) if value.wide else None)
        for value, number in zip(values.values(), sent, strict=False)
    )

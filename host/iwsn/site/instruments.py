"""What a sensor measures, how it is wired, and how often it reads."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, suggestion
from iwsn.site.network import PERIOD_LIMITS_S, SLEEPS

LOOP = "4-20ma"
# The measurements that iwsn ships, and what each one's pins are for, in order.
PINS_OF = {"ds18b20": ("data",), "sht3x": ("SDA", "SCL"), LOOP: ("ADC",)}
KEYS = ("measurement", "pins", "range", "period", "sleep")
MAX_PIN = 48
MAX_UNIT = 16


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


@dataclass(frozen=True)
class Instrument:
    """One sensor's own settings. What is left out is the network's, or the measurement's default.

    `measurement` is a name in PINS_OF, or the path of a file that defines read().
    """

    measurement: str | Path | None = None
    pins: tuple[int, ...] = ()
    range: Range | None = None
    period: float | None = None
    sleep: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.measurement, str):
            if self.measurement not in PINS_OF:
                advice = suggestion(self.measurement, PINS_OF)
                raise InputError(f"measurement is {self.measurement!r}. {advice} Or give a .py.")
            if len(self.pins) not in (0, len(uses := PINS_OF[self.measurement])):
                raise InputError(
                    f"pins is {list(self.pins)}. For {self.measurement}, give {' and '.join(uses)}."
                )
        if len({p for p in self.pins if type(p) is int and 0 <= p <= MAX_PIN}) < len(self.pins):
            raise InputError(f"pins is {list(self.pins)}. Give different GPIOs, 0 to {MAX_PIN}.")
        shortest, longest = PERIOD_LIMITS_S
        if self.period is not None and not shortest <= self.period <= longest:
            raise InputError(f"period is {self.period:g}. Give {shortest} to {longest:g} seconds.")
        if self.sleep not in (None, *SLEEPS):
            raise InputError(f"sleep is {self.sleep!r}. {suggestion(str(self.sleep), SLEEPS)}")

    def to_json(self) -> dict[str, Any]:
        """For plan.json, beside which a measurement's file is kept."""
        record = asdict(self)
        if isinstance(self.measurement, Path):
            record["measurement"] = self.measurement.name
        return {key: value for key, value in record.items() if value not in (None, ())}

    @classmethod
    def from_json(cls, record: Fields, folder: Path) -> "Instrument":
        record.only(KEYS)
        given: dict[str, Any] = {}
        if record.has("measurement"):
            name = record.text("measurement")
            given["measurement"] = folder / Path(name).name if name.endswith(".py") else name
        if record.has("pins"):
            given["pins"] = tuple(record.items("pins", lambda p: type(p) is int, "a list of GPIOs"))
        if record.has("range"):
            span = record.table("range")
            unit = span.text("unit") if span.has("unit") else ""
            given["range"] = span.build(
                Range, low=span.number("low"), high=span.number("high"), unit=unit
            )
        if record.has("period"):
            given["period"] = record.number("period")
        return record.build(cls, sleep=record.values.get("sleep"), **given)

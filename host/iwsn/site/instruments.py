"""[instruments] in site.toml: what a sensor measures, how it is wired, and how often it reads."""

import reprlib
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, suggestion
from iwsn.site.network import PERIOD, SLEEPS
from iwsn.site.settings import spellings
from iwsn.site.settings.declaration import Column, check_settings, declared, setting
from iwsn.site.settings.kinds import MAX_PIN, Kind, choice
from iwsn.site.settings.spellings import LOOP as LOOP
from iwsn.site.settings.spellings import MAX_UNIT as MAX_UNIT
from iwsn.site.settings.spellings import Range as Range

# The measurements that iwsn ships, and what each one's pins are for, in order.
PINS_OF = {"ds18b20": ("data",), "sht3x": ("SDA", "SCL"), LOOP: ("ADC",)}


def _are_pins(pins: Any) -> bool:
    gpios = {pin for pin in pins if type(pin) is int and 0 <= pin <= MAX_PIN}
    return len(gpios) == len(pins)


@dataclass(frozen=True)
class Instrument:
    """One sensor's own settings. What is left out is the network's, or the measurement's default.

    `measurement` is a name in PINS_OF, or the path of a file that defines read().
    """

    measurement: str | Path | None = setting(
        None,
        Kind(f"{', '.join(PINS_OF)} or a .py file", lambda value: isinstance(value, str | Path)),
        "What it measures with, or a .py file that defines read().",
        otherwise="the chip's temperature",
        example=f'"{LOOP}"',
        read=spellings.of_text(spellings.measurement_in),
        column=Column(
            "Measurement, Driver", ("driver", "measure(ment)?"), spellings.measurement_in
        ),
    )
    pins: tuple[int, ...] = setting(
        (),
        Kind(f"different GPIO numbers from 0 to {MAX_PIN}, such as [21, 22]", _are_pins),
        "The pins that the instrument is wired to.",
        otherwise="the measurement's",
        example="[34]",
        read=spellings.pins_from,
        column=Column(
            "Pin, Pins, GPIO", ("(gpio)?pins?|gpios?",), spellings.pins_in, needs_measurement=True
        ),
    )
    range: Range | None = setting(
        None,
        Kind('two figures and a unit, such as "0-10 bar"', lambda value: isinstance(value, Range)),
        "What 4 mA and 20 mA stand for.",
        example='"0-10 bar"',
        read=spellings.range_from,
        column=Column(
            "Range, Span; or Low and High, Min and Max, or LRV and URV",
            # 4 to 20 mA spans the calibrated range, which is often a small part of the sensor's.
            (
                r"cal\w*(range|span)|kalibrierbereich",
                r"(eu|eng\w*|scal\w+)range",
                r"range|span",
                r"measur\w+range|messbereich",
                r"(instrument|sensor)range",
            ),
            spellings.range_in,
            numeric=True,
        ),
    )
    period: float | None = setting(
        None,
        Kind(f'{PERIOD.wanted}, or such as "5 min"', PERIOD.accepts),
        "The time between its readings.",
        otherwise="the network's",
        example='"5 min"',
        read=spellings.period_from,
        column=Column(
            "Period, Sample interval",
            (r"(sampl\w+|read\w*|report\w*|update|scan)(period|interval)", "period"),
            spellings.period_in,
            numeric=True,
        ),
    )
    sleep: str | None = setting(
        None,
        choice(*SLEEPS),
        "How it sleeps.",
        otherwise="the network's",
        example='"deep"',
        read=spellings.of_text(spellings.sleep_in),
        column=Column("Sleep", ("sleep(mode)?",), spellings.sleep_in),
    )

    def __post_init__(self) -> None:
        check_settings(self)
        if isinstance(self.measurement, str):
            if self.measurement not in PINS_OF:
                advice = suggestion(self.measurement, PINS_OF)
                raise InputError(f"measurement is {self.measurement!r}. {advice} Or give a .py.")
            if len(self.pins) not in (0, len(uses := PINS_OF[self.measurement])):
                raise InputError(
                    f"pins is {list(self.pins)}. For {self.measurement}, give {' and '.join(uses)}."
                )

    @property
    def given(self) -> dict[str, Any]:
        """The declared settings that this sensor has, by key."""
        values = {key: getattr(self, key) for key in declared(Instrument)}
        return {key: value for key, value in values.items() if value not in (None, ())}

    def to_json(self) -> dict[str, Any]:
        """For plan.json, beside which a measurement's file is kept."""
        return {key: _as_json(value) for key, value in self.given.items()}

    @classmethod
    def from_json(cls, record: Fields, folder: Path) -> "Instrument":
        record.only(declared(Instrument))
        given = read_settings(record)
        if (name := given.get("measurement", "")).endswith(".py"):
            given["measurement"] = folder / Path(name).name
        return record.build(cls, **given)


def is_scaled(measurement: object) -> bool:
    """Whether a measurement takes a range."""
    return measurement == LOOP or isinstance(measurement, Path)


def read_settings(record: Fields) -> dict[str, Any]:
    """The declared settings in a table of site.toml or plan.json. A bad one is an error."""
    found = {}
    for key, each in declared(Instrument).items():
        if record.has(key):
            written = record.values[key]
            found[key] = each.read(written)
            if found[key] is None:
                raise record.error(key, f"is {reprlib.repr(written)}", f"Give {each.kind.wanted}")
    return found


def _as_json(value: Any) -> Any:
    if isinstance(value, Path):
        return value.name
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value

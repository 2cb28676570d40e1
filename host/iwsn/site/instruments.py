"""[instruments] in site.toml: a sensor's own settings."""

import contextlib
import reprlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, suggestion
from iwsn.parts.measurements.kinds import LOOP as LOOP
from iwsn.parts.measurements.kinds import kinds
from iwsn.parts.measurements.settings import SettingError
from iwsn.parts.measurements.setup import DEFAULT_SUPPLY_MA, Setup, set_up
from iwsn.parts.measurements.values import Value
from iwsn.site.calibration import MAX_PAIRS, Calibration, calibration_from, calibration_in
from iwsn.site.network import PERIOD, SLEEPS
from iwsn.site.settings import spellings
from iwsn.site.settings.by_value import FIRST, ByValue, by_value, for_each_value, for_first_value
from iwsn.site.settings.declaration import Column, Rows, check_settings, declared, setting
from iwsn.site.settings.kinds import MAX_PIN, PIN, POSITIVE, Kind, choice, number
from iwsn.site.settings.sources import Source, read_sources
from iwsn.site.settings.spellings import NO_PIN as NO_PIN
from iwsn.site.settings.spellings import Range as Range
from iwsn.site.supply import DEFAULT_WARM_UP_S, MAX_WARM_UP_S, Supply

# These mean something only beside a `supply_pin`.
SUPPLY_KEYS = ("supply_on", "warm_up", "supply_ma")
# In the order in which they must rise.
ALARM_LIMITS = ("alarm_low_low", "alarm_low", "alarm_high", "alarm_high_high")


def _limit(about: str, example: int, headings: str, level: str, letters: str) -> Any:
    """An alarm limit. Lists name it by its `level` with "alarm" or "limit", or by ISA's letters."""
    patterns = (
        f"(alarm|alm)({level}|{letters})(limit|setpoint|sp)?",
        f"({level}|{letters})(alarm|alm)(limit|setpoint|sp)?",
        f"({level}|{letters})limit|limit({level}|{letters})|[fltp]?a{letters}",
        *([f"{level}|{letters}"] if len(letters) == 2 else []),
    )
    return setting(
        None,
        by_value("a number"),
        about,
        example=str(example),
        read=for_each_value(spellings.number_from),
        column=Column(headings, patterns, spellings.quantity_in, numeric=True),
    )


def _are_pins(pins: Any) -> bool:
    gpios = {pin for pin in pins if type(pin) is int and 0 <= pin <= MAX_PIN}
    return len(gpios) == len(pins)


@dataclass(frozen=True)
class Instrument:
    """One sensor's own settings. What is left out is the network's, or the measurement's default.

    `measurement` is the name of a shipped one, or the path of a file that defines read().
    """

    measurement: str | Path | None = setting(
        None,
        Kind(f"{', '.join(kinds())} or a .py file", lambda value: isinstance(value, str | Path)),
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
            "Pin, Pins, GPIO", ("(gpio)?pins?|gpios?",), spellings.pins_in, rows=Rows.MEASURING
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
    battery_pin: int | str | None = setting(
        None,
        Kind(f'a GPIO number, or "{NO_PIN}"', lambda pin: pin == NO_PIN or PIN.accepts(pin)),
        f'The pin that sees its battery. A sensor on mains has "{NO_PIN}".',
        otherwise="the network's",
        example=f'"{NO_PIN}"',
        read=lambda written: spellings.battery_pin_in(str(written)),
        column=Column("Battery pin", ("batt(ery)?(pin|gpio)",), spellings.battery_pin_in),
    )
    supply_pin: int | None = setting(
        None,
        PIN,
        "The pin that switches its instrument on for each reading.",
        example="25",
        read=spellings.pin_from,
        column=Column(
            "Supply pin", ("(supply|power)(pin|gpio)",), spellings.pin_from, rows=Rows.MEASURING
        ),
    )
    supply_on: str | None = setting(
        None,
        choice("high", "low"),
        "The level of the supply pin at which the instrument is on.",
        otherwise="high",
        example='"low"',
    )
    warm_up: float | None = setting(
        None,
        number(0, MAX_WARM_UP_S, f'0 to {MAX_WARM_UP_S} seconds, or such as "200 ms"', "SECONDS"),
        "How long a switched instrument is on before it is read.",
        otherwise=f"{DEFAULT_WARM_UP_S:g}",
        example="2",
        read=spellings.seconds_from,
        column=Column(
            "Warm-up", ("warm(ing)?up(time)?",), spellings.seconds_in, True, rows=Rows.MEASURING
        ),
    )
    supply_ma: float | None = setting(
        None,
        POSITIVE,
        "What a switched instrument draws from the battery, in mA.",
        otherwise="the measurement's",
        example="90",
    )

    # The host applies the settings from here on, so that changing one needs no update.
    description: str | None = setting(
        None,
        Kind("text in quotes", lambda value: isinstance(value, str)),
        "What it is for, as the pages and the outputs show it.",
        example='"Boiler feed pressure"',
        read=spellings.of_text(spellings.description_in),
        column=Column(
            "Service, Description",
            (r"service(desc\w*)?", r"(tag|instrument)?desc(r|ription)?|beschreibung"),
            spellings.description_in,
        ),
    )
    offset: ByValue[float] | None = setting(
        None,
        by_value("a number"),
        "What is added to the value, in its own unit.",
        example="-0.02",
        read=for_each_value(spellings.number_from),
        column=Column(
            "Offset",
            (r"(cal\w*|zero)offset", "offset"),
            spellings.quantity_in,
            numeric=True,
            rows=Rows.NAMING_A_MEASUREMENT,
        ),
    )
    calibration: ByValue[Calibration] | None = setting(
        None,
        by_value(f"1 to {MAX_PAIRS} pairs that rise or fall together, as [[4.1, 4], [19.8, 20]]"),
        "Pairs of what was read and what is true. For 4-20ma, they are in mA.",
        example="[[4.1, 4], [19.8, 20]]",
        read=for_each_value(calibration_from),
        column=Column(
            "Calibration",
            ("calibration(points|pairs)?",),
            for_first_value(calibration_in),
            numeric=True,
            rows=Rows.NAMING_A_MEASUREMENT,
        ),
    )
    calibrated_at: datetime | None = setting(
        None,
        Kind("a date or a time, as 2025-03-14T09:30:00", lambda at: isinstance(at, datetime)),
        "From when its offset and calibration apply.",
        otherwise="from when they are saved",
        example="2025-03-14T09:30:00",
        read=spellings.moment_from,
        column=Column(
            "Calibrated at, Calibration date",
            ("calibrated(at|on)", "cal(ibration)?date|lastcalibrat(ed|ion)"),
            spellings.moment_from,
            rows=Rows.NAMING_A_MEASUREMENT,
        ),
    )
    alarm_low: ByValue[float] | None = _limit(
        "An alarm starts below this.", 2, "Alarm low, Low alarm, Low limit, AL", "low?", "l"
    )
    alarm_high: ByValue[float] | None = _limit(
        "An alarm starts above this.", 8, "Alarm high, High alarm, High limit, AH", "hi(gh)?", "h"
    )
    alarm_low_low: ByValue[float] | None = _limit(
        "A graver alarm starts below this.", 1, "Alarm low low, LoLo, LL", "low?low?", "ll"
    )
    alarm_high_high: ByValue[float] | None = _limit(
        "A graver alarm starts above this.", 9, "Alarm high high, HiHi, HH", "hi(gh)?hi(gh)?", "hh"
    )
    deadband: ByValue[float] | None = setting(
        None,
        by_value("a number, 0 or more"),
        "How far the value must come back inside a limit for its alarm to end.",
        example="0.2",
        read=for_each_value(spellings.size_from),
        column=Column(
            "Deadband, Hysteresis",
            ("(alarm)?(deadband|hysteresis)",),
            spellings.size_in,
            numeric=True,
        ),
    )
    alarm_delay: ByValue[float] | None = setting(
        None,
        by_value(f'0 to {spellings.MAX_DELAY_S} seconds, or such as "2 min"'),
        "How long the value must stay beyond a limit for its alarm to start.",
        example='"30 s"',
        read=for_each_value(spellings.delay_from),
        column=Column(
            "Alarm delay, On delay",
            ("alarm(on)?delay", "ondelay"),
            for_first_value(spellings.delay_in),
            numeric=True,
        ),
    )

    # The settings that its measurement declares, such as `wires`, as they were written.
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    # Why it must report null, where a table gave it a wrong setting.
    problem: str | None = None
    # Where each setting came from, by key.
    sources: Mapping[str, Source] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        check_settings(self)
        self._check_limits()
        if isinstance(self.measurement, str) and self.measurement not in kinds():
            advice = suggestion(self.measurement, kinds())
            raise InputError(f"measurement is {self.measurement!r}. {advice} Or give a .py.")
        if not self.problem:
            self._check_wiring()

    @cached_property
    def setup(self) -> Setup | None:
        """Its shipped measurement with its settings, if it has one that can work."""
        if self.problem or not isinstance(self.measurement, str):
            return None
        return set_up(self.measurement, self.options, self.pins)

    @property
    def values(self) -> dict[str, Value]:
        """Those of a shipped measurement, by name. A file's are known only once it is read."""
        values = dict(self.setup.values) if self.setup else {}
        if self.problem and isinstance(self.measurement, str):
            with contextlib.suppress(SettingError):
                values = dict(set_up(self.measurement, self.options).values)
        if values and self.range and is_scaled(self.measurement):
            values[next(iter(values))] = Value(self.range.unit)
        return values

    @property
    def supply(self) -> Supply | None:
        if self.supply_pin is None:
            return None
        return Supply(
            self.supply_pin,
            int(self.supply_on != "low"),
            DEFAULT_WARM_UP_S if self.warm_up is None else self.warm_up,
            self.supply_ma or (self.setup.supply_ma if self.setup else DEFAULT_SUPPLY_MA),
        )

    def _check_wiring(self) -> None:
        setup = self.setup
        for key in () if setup else self.options:
            raise SettingError(key, f"{key} is for a shipped measurement. Set the measurement.")
        if setup and setup.stays_awake and self.sleep not in (None, "none"):
            raise SettingError(
                "sleep", f'{self.measurement} needs a node that stays awake. Set sleep = "none".'
            )
        if self.supply_pin is None:
            for key in self.given.keys() & set(SUPPLY_KEYS):
                raise SettingError(key, f"{key} is for a switched supply. Give its supply_pin.")
        elif setup and setup.is_watched:
            raise SettingError(
                "supply_pin", f"{self.measurement} works between readings. Remove its supply_pin."
            )
        elif self.supply_pin in (setup.pin_numbers if setup else self.pins):
            raise SettingError(
                "supply_pin", f"supply_pin is {self.supply_pin}, which is among its pins. Move one."
            )

    def _check_limits(self) -> None:
        limits = {key: dict(each.items) for key in ALARM_LIMITS if (each := getattr(self, key))}
        for name in {name for each in limits.values() for name in each}:
            rising = [(key, each[name]) for key, each in limits.items() if name in each]
            for (lower, low), (higher, high) in pairwise(rising):
                if low > high:
                    of_what = "" if name == FIRST else f" of {name}"
                    raise InputError(
                        f"{lower}{of_what} is {low:g}, above {higher} at {high:g}. Correct one."
                    )

    @property
    def given(self) -> dict[str, Any]:
        """The declared settings that this sensor has, by key."""
        values = {key: getattr(self, key) for key in declared(Instrument)}
        return {key: value for key, value in values.items() if value not in (None, ())}

    def to_json(self) -> dict[str, Any]:
        """For plan.json, beside which a measurement's file is kept."""
        record = {key: _as_json(value) for key, value in self.given.items()}
        sources = {key: source for key, source in self.sources.items() if key in record}
        more = {"options": dict(self.options), "problem": self.problem, "sources": sources}
        return record | {key: value for key, value in more.items() if value}

    @classmethod
    def from_json(cls, record: Fields, folder: Path) -> "Instrument":
        record.only((*declared(Instrument), "options", "problem", "sources"))
        given = read_settings(record)
        given["options"] = record.table("options").values
        if record.has("problem"):
            given["problem"] = record.text("problem")
        if (name := given.get("measurement", "")).endswith(".py"):
            given["measurement"] = folder / Path(name).name
        return record.build(cls, sources=read_sources(record), **given)


def is_scaled(measurement: object) -> bool:
    """Whether a measurement takes a range."""
    kind = kinds().get(measurement) if isinstance(measurement, str) else None
    return kind.takes_range if kind else isinstance(measurement, Path)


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
    if isinstance(value, ByValue):
        return value.to_json()
    if isinstance(value, datetime):
        return value.isoformat()
    return asdict(value) if isinstance(value, Range) else value

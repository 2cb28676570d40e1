"""Each sensor's instrument: from its own table in site.toml, else its row, else the defaults."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, is_number, suggestion
from iwsn.site.instruments import KEYS, LOOP, PINS_OF, Instrument, Range
from iwsn.site.network import SLEEPS
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.tables import instrument_values as values
from iwsn.site.readers.tables.instrument_columns import UNREAD, InstrumentColumns
from iwsn.text import listing

Settings = dict[str, Any]


def read_instruments(
    section: Fields, folder: Path, table: PointTable, table_folder: Path, note: Note
) -> dict[str, Instrument]:
    """From [instruments] and the table's columns, for the sensors that have any setting."""
    singles = {k for k, v in section.values.items() if isinstance(v, dict) and k != "range"}
    for name in sorted(singles - set(table.names)):
        raise InputError(f"{section.where}: no sensor {name!r}. {suggestion(name, table.names)}")
    shared = {key: value for key, value in section.values.items() if key not in singles}
    defaults = _settings(Fields(shared, section.where), folder)
    own = {name: _settings(section.table(name), folder) for name in singles}
    columns = InstrumentColumns(table, note)
    if not (section.values or columns):
        return {}
    rows: list[Settings] = [{} for _ in table.names]

    def take(key: str, found: list[Any]) -> None:
        for row, value in zip(rows, found, strict=True):
            # A loop whose range cannot be read is better left in mA than scaled by a default.
            if value is UNREAD and key == "range":
                row[key] = None
            elif value is not None and value is not UNREAD:
                row[key] = value

    take("measurement", _with_files(columns.measurements(), table, table_folder, note))
    measurements = [
        (defaults | row | own.get(name, {})).get("measurement")
        for name, row in zip(table.names, rows, strict=True)
    ]
    take("pins", columns.pins([measurement is not None for measurement in measurements]))
    take("range", columns.ranges([_is_scaled(measurement) for measurement in measurements]))
    take("period", columns.periods())
    take("sleep", columns.sleeps())
    instruments = {}
    for name, where, row, measurement in zip(
        table.names, table.rows, rows, measurements, strict=True
    ):
        settings = _defaults_for(measurement, defaults) | row | own.get(name, {})
        if "range" in own.get(name, {}) and not _is_scaled(measurement):
            raise section.table(name).error("range", "is only for 4-20ma", "Set the measurement")
        try:
            instrument = Instrument(**settings) if settings else None
        except InputError as error:
            if "pins" not in row or "pins" in own.get(name, {}):
                raise InputError(f"{section.where}, {name}: {error}") from error
            note(f"warning: {table.source}, {where}: the pins are left out. {error}")
            instrument = Instrument(**{key: settings[key] for key in settings.keys() - {"pins"}})
        if instrument and instrument != Instrument():
            instruments[name] = instrument
    for key, takers in (
        ("pins", filter(None, measurements)),
        ("range", filter(_is_scaled, measurements)),
    ):
        if key in defaults and not any(takers):
            raise section.error(key, "is for a measurement that no sensor uses", "Set measurement")
    return instruments


def _is_scaled(measurement: object) -> bool:
    return measurement == LOOP or isinstance(measurement, Path)


def _defaults_for(measurement: object, defaults: Settings) -> Settings:
    """The default wiring and range are those of the default measurement."""
    wired_so = measurement is not None and defaults.get("measurement") in (None, measurement)
    unfit = {"pins": not wired_so, "range": not (wired_so and _is_scaled(measurement))}
    return {key: value for key, value in defaults.items() if not unfit.get(key)}


def _with_files(found: list[Any], table: PointTable, folder: Path, note: Note) -> list[Any]:
    files = {name: folder / name for name in set(found) if str(name).endswith(".py")}
    if missing := sorted(name for name, path in files.items() if not path.is_file()):
        note(
            f"warning: {table.source}: no file {listing(missing)} is beside it, so it is not used."
        )
    return [None if name in missing else files.get(name, name) for name in found]


def _settings(record: Fields, folder: Path) -> Settings:
    """Here a value that cannot be read is an error, since it can only be meant as a setting."""
    record.only(KEYS)
    readers: dict[str, tuple[Callable[[Any], Any], str]] = {
        "measurement": (_text(values.measurement_in), f"{', '.join(PINS_OF)} or a .py file"),
        "pins": (_pins, "GPIO numbers, such as [21, 22]"),
        "range": (_range, 'two figures and a unit, such as "0-10 bar"'),
        "period": (lambda v: values.period_in(str(v)), '0.1 to 86400 seconds, or such as "5 min"'),
        "sleep": (_text(values.sleep_in), " or ".join(SLEEPS)),
    }
    settings = {}
    for key, (reader, wanted) in readers.items():
        if record.has(key):
            settings[key] = reader(record.get(key, reader, wanted))
    if str(name := settings.get("measurement")).endswith(".py"):
        settings["measurement"] = path = folder / str(name)
        if not path.is_file():
            raise record.error("measurement", f"is {name!r}", f"There is no {path}: check the path")
    return settings


def _text(reader: Callable[[str], Any]) -> Callable[[Any], Any]:
    return lambda value: reader(value) if isinstance(value, str) else None


def _pins(value: Any) -> tuple[int, ...] | None:
    return values.pins_in(" ".join(map(str, value)) if isinstance(value, list) else str(value))


def _range(value: Any) -> Range | None:
    """As text, as [low, high, unit], or as a table of those."""
    if isinstance(value, dict) and value.keys() <= {"low", "high", "unit"}:
        value = [value.get("low"), value.get("high"), value.get("unit", "")]
    if isinstance(value, list) and len(value) in (2, 3) and all(map(is_number, value[:2])):
        low, high = (f"{number:.15e}" for number in value[:2])
        return values.range_of(low, high, "".join(map(str, value[2:])))
    return values.range_in(value) if isinstance(value, str) else None

"""Each sensor's instrument: from its own table in site.toml, else its row, else [instruments]."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, suggestion
from iwsn.site.instrument_columns import UNREAD, InstrumentColumns
from iwsn.site.instruments import ALARM_LIMITS, Instrument, is_scaled, read_settings
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.settings.by_value import ByValue
from iwsn.site.settings.declaration import declared
from iwsn.site.settings.sources import Source
from iwsn.site.settings.spellings import Quantity
from iwsn.text import listing

Settings = dict[str, Any]

_NOTHING_SET = Instrument()
# Cells that can each be read, and still contradict the sensor's other settings.
_MAY_CONTRADICT = {"pins": ("pins",), "alarm limits": ALARM_LIMITS}


def read_instruments(
    section: Fields, folder: Path, table: PointTable, table_folder: Path, note: Note
) -> dict[str, Instrument]:
    """From [instruments] and the table's columns, for the sensors that have any setting."""
    defaults, own = _tables(section, folder, table)
    columns = InstrumentColumns(table, note)
    if not (section.values or columns):
        return {}
    rows: list[Settings] = [{} for _ in table.names]
    named = _with_files(columns.measurements(), table, table_folder, note)
    _take(rows, "measurement", named)
    measurements = [
        (defaults | row | own.get(name, {})).get("measurement")
        for name, row in zip(table.names, rows, strict=True)
    ]
    for key, each in declared(Instrument).items():
        if each.column and key != "measurement":
            _take(rows, key, columns.values(key, measurements, named))

    instruments = {}
    for name, where, row, measurement in zip(
        table.names, table.rows, rows, measurements, strict=True
    ):
        if "range" in own.get(name, {}) and not is_scaled(measurement):
            raise section.table(name).error("range", "is only for 4-20ma", "Set the measurement")
        try:
            instrument = _instrument(
                _defaults_for(measurement, defaults),
                row,
                own.get(name, {}),
                warn=_warner(note, f"{table.source}, {where}"),
            )
        except InputError as error:
            raise InputError(f"{section.where}, {name}: {error}") from error
        if instrument != _NOTHING_SET:
            instruments[name] = instrument
    for key, takers in (
        ("pins", filter(None, measurements)),
        ("range", filter(is_scaled, measurements)),
    ):
        if key in defaults and not any(takers):
            raise section.error(key, "is for a measurement that no sensor uses", "Set measurement")
    return instruments


def _warner(note: Note, where: str) -> Callable[[str], None]:
    return lambda text: note(f"warning: {where}: {text}")


def _tables(
    section: Fields, folder: Path, table: PointTable
) -> tuple[Settings, dict[str, Settings]]:
    """The settings of [instruments] itself, and those of the sensors' own tables in it."""
    sensors = set(table.names)
    singles = {
        key
        for key, value in section.values.items()
        if isinstance(value, dict) and (key in sensors or key not in declared(Instrument))
    }
    for name in sorted(singles - sensors):
        raise InputError(f"{section.where}: no sensor {name!r}. {suggestion(name, table.names)}")
    shared = {key: value for key, value in section.values.items() if key not in singles}
    defaults = _settings(Fields(shared, section.where), folder)
    return defaults, {name: _settings(section.table(name), folder) for name in singles}


def _take(rows: list[Settings], key: str, found: list[Any]) -> None:
    for row, value in zip(rows, found, strict=True):
        # A loop whose range cannot be read is better left in mA than scaled by a default.
        if value is UNREAD and key == "range":
            row[key] = None
        elif value is not None and value is not UNREAD:
            row[key] = value


def _instrument(
    defaults: Settings, row: Settings, own: Settings, warn: Callable[[str], None]
) -> Instrument:
    """A fault in site.toml is an error. One in the row only costs it those cells."""
    if not (defaults or row or own):
        return _NOTHING_SET
    row = _in_own_unit(row, _unit_of(defaults | row | own), warn)
    for what, keys in _MAY_CONTRADICT.items():
        if doubted := {key: row.pop(key) for key in keys if key in row}:
            others: Settings = {key: row[key] for key in ("measurement", "range") if key in row}
            try:
                _merged(defaults, others | doubted, own)
            except InputError as error:
                _merged(defaults, others, own)
                warn(f"the {what} are left out. {error}")
            else:
                row |= doubted
    return _merged(defaults, row, own)


def _merged(defaults: Settings, row: Settings, own: Settings) -> Instrument:
    settings: Settings = {}
    sources = {}
    for source, layer in (
        (Source.INSTRUMENTS, defaults),
        (Source.ROW, row),
        (Source.OWN_TABLE, own),
    ):
        for key, value in layer.items():
            adds_to_it = isinstance(settings.get(key), ByValue)
            settings[key] = settings[key] | value if adds_to_it else value
            sources[key] = source
    return Instrument(**settings, sources=sources)


def _unit_of(settings: Settings) -> str:
    """The unit of a sensor's first value, where its settings tell."""
    return str(settings["range"].unit) if settings.get("range") else ""


def _in_own_unit(row: Settings, unit: str, warn: Callable[[str], None]) -> Settings:
    """The row without the figures in another unit than the sensor's, since none is converted."""
    kept = {}
    for key, value in row.items():
        if not isinstance(value, Quantity):
            kept[key] = value
        elif value.is_in(unit):
            kept[key] = ByValue.first(value.figure)
        else:
            warn(f"the {key} is left out: it is in {value.unit}, and the sensor reads {unit}.")
    return kept


def _defaults_for(measurement: object, defaults: Settings) -> Settings:
    """The default wiring and range are those of the default measurement."""
    wired_so = measurement is not None and defaults.get("measurement") in (None, measurement)
    unfit = {"pins": not wired_so, "range": not (wired_so and is_scaled(measurement))}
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
    record.only(declared(Instrument))
    settings = read_settings(record)
    if str(name := settings.get("measurement")).endswith(".py"):
        settings["measurement"] = path = folder / str(name)
        if not path.is_file():
            raise record.error("measurement", f"is {name!r}", f"There is no {path}: check the path")
    return settings

"""Each sensor's instrument: from its own table in site.toml, else its row, else the defaults."""

from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, suggestion
from iwsn.site.instrument_columns import UNREAD, InstrumentColumns
from iwsn.site.instruments import Instrument, is_scaled, read_settings
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.settings.declaration import declared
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

    named = columns.values("measurement", [None] * len(rows))
    take("measurement", _with_files(named, table, table_folder, note))
    measurements = [
        (defaults | row | own.get(name, {})).get("measurement")
        for name, row in zip(table.names, rows, strict=True)
    ]
    for key, each in declared(Instrument).items():
        if each.column and key != "measurement":
            take(key, columns.values(key, measurements))
    instruments = {}
    for name, where, row, measurement in zip(
        table.names, table.rows, rows, measurements, strict=True
    ):
        settings = _defaults_for(measurement, defaults) | row | own.get(name, {})
        if "range" in own.get(name, {}) and not is_scaled(measurement):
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
        ("range", filter(is_scaled, measurements)),
    ):
        if key in defaults and not any(takers):
            raise section.error(key, "is for a measurement that no sensor uses", "Set measurement")
    return instruments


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

"""Each sensor's instrument: from its own table in site.toml, else its row, else [instruments]."""

from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import Fields, suggestion
from iwsn.parts.measurements.kinds import kind_spelt
from iwsn.parts.measurements.setup import option_keys
from iwsn.site.instrument_columns import UNREAD, InstrumentColumns
from iwsn.site.instrument_layers import Layers, Settings, Warn, options_in
from iwsn.site.instruments import Instrument, is_scaled, read_settings
from iwsn.site.network import NetworkSettings
from iwsn.site.option_columns import read_options
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.settings.declaration import declared
from iwsn.text import counted, listing

_NOTHING_SET = Instrument()
# A sensor that went without one of these cells would give a value that only looks right.
_VITAL = ("measurement", "pins", "supply_pin", "warm_up")


def read_instruments(
    section: Fields,
    folder: Path,
    table: PointTable,
    table_folder: Path,
    network: NetworkSettings,
    note: Note,
) -> dict[str, Instrument]:
    """From [instruments] and the table's columns, for the sensors that have any setting."""
    defaults, own = _tables(section, folder, table)
    columns = InstrumentColumns(table, note)
    if not (section.values or columns):
        return {}
    sensors = [Layers(defaults, {}, own.get(name, {})) for name in table.names]
    _read_rows(sensors, columns, table, table_folder, note)
    _point_out_guesses(section, columns, note)
    for key in defaults.keys() & {"pins", "range", *option_keys()}:
        if not any(key in layers.inherited() for layers in sensors):
            raise section.error(key, "is for a measurement that no sensor uses", "Set measurement")

    instruments = {}
    for name, where, layers in zip(table.names, table.rows, sensors, strict=True):
        if "range" in layers.own and not is_scaled(layers.measurement):
            raise section.table(name).error("range", "is only for 4-20ma", "Set the measurement")
        if not (defaults or layers.row or layers.own or layers.unread):
            continue
        try:
            warn = _warner(note, f"{table.source}, {where}, {name}")
            instrument = layers.instrument(network, warn)
        except InputError as error:
            raise InputError(f"{section.where}, {name}: {error}") from error
        if instrument != _NOTHING_SET:
            instruments[name] = instrument
    return instruments


def _point_out_guesses(section: Fields, columns: InstrumentColumns, note: Note) -> None:
    tables = [section.values, *(each for each in section.values.values() if isinstance(each, dict))]
    written = {*columns.texts("measurement"), *(str(each.get("measurement")) for each in tables)}
    for text in sorted(written):
        if (kind := kind_spelt(text)) and kind.is_only_a_guess_at(text):
            note(f"warning: {text!r} is taken as {kind.name}. If it is another type, name that.")


def _warner(note: Note, where: str) -> Warn:
    return lambda text: note(f"warning: {where}: {text}")


def _tables(
    section: Fields, folder: Path, table: PointTable
) -> tuple[Settings, dict[str, Settings]]:
    """The settings of [instruments] itself, and those of the sensors' own tables in it."""
    sensors = set(table.names)
    singles = {
        key
        for key, value in section.values.items()
        if isinstance(value, dict) and (key in sensors or key not in _keys())
    }
    for name in sorted(singles - sensors):
        raise InputError(f"{section.where}: no sensor {name!r}. {suggestion(name, table.names)}")
    shared = {key: value for key, value in section.values.items() if key not in singles}
    defaults = _settings(Fields(shared, section.where), folder)
    return defaults, {name: _settings(section.table(name), folder) for name in singles}


def _read_rows(
    sensors: list[Layers], columns: InstrumentColumns, table: PointTable, folder: Path, note: Note
) -> None:
    """The measurements come first, since they decide which other cells count."""
    named = _with_files(columns.measurements(), table, folder, note)
    _take(sensors, "measurement", named, columns)
    if "measurement" in columns.foreign:
        _leave_without_values(sensors, columns.texts("measurement"), note)
    in_force = [layers.measurement for layers in sensors]
    for key, each in declared(Instrument).items():
        if each.column and key != "measurement":
            _take(sensors, key, columns.values(key, in_force, named), columns)
    given = [options_in(layers.inherited() | layers.own) for layers in sensors]
    for layers, options in zip(sensors, read_options(table, in_force, given, note), strict=True):
        layers.row |= options


def _leave_without_values(sensors: list[Layers], cells: list[str], note: Note) -> None:
    """A column of words such as "pressure" names no code, but shows that instruments are meant."""
    lacking = [
        (s, cell) for s, cell in zip(sensors, cells, strict=True) if cell and not s.measurement
    ]
    for layers, cell in lacking:
        layers.row["problem"] = f"wrong setting: measurement {cell!r} is not understood."
    if lacking:
        note(
            f"warning: {counted(len(lacking), 'sensor')} will report null for want of a "
            "measurement. Name one in that column or in site.toml, or give a file with --read."
        )


def _take(sensors: list[Layers], key: str, found: list[Any], columns: InstrumentColumns) -> None:
    for layers, value, text in zip(sensors, found, columns.texts(key), strict=True):
        # A loop whose range cannot be read is better left in mA than scaled by a default.
        if value is UNREAD and key == "range":
            layers.row[key] = None
        elif value is UNREAD and key in _VITAL and key not in columns.foreign:
            layers.unread[key] = text
        elif value is not None and value is not UNREAD:
            layers.row |= {key: value} | (_in_name(text) if key == "measurement" else {})


def _in_name(spelling: str) -> Settings:
    """A measurement's name can give a setting too, as "Pt100 3-wire" does."""
    kind = kind_spelt(spelling)
    return kind.settings_in(spelling) if kind else {}


def _keys() -> list[str]:
    return [*declared(Instrument), *option_keys()]


def _with_files(found: list[Any], table: PointTable, folder: Path, note: Note) -> list[Any]:
    files = {name: folder / name for name in set(found) if str(name).endswith(".py")}
    if missing := sorted(name for name, path in files.items() if not path.is_file()):
        note(
            f"warning: {table.source}: no file {listing(missing)} is beside it, so it is not used."
        )
    return [UNREAD if name in missing else files.get(name, name) for name in found]


def _settings(record: Fields, folder: Path) -> Settings:
    """Here a value that cannot be read is an error, since it can only be meant as a setting."""
    record.only(_keys())
    settings = read_settings(record)
    if "measurement" in settings:
        settings |= _in_name(record.text("measurement"))
    settings |= options_in(record.values)
    if str(name := settings.get("measurement")).endswith(".py"):
        settings["measurement"] = path = folder / str(name)
        if not path.is_file():
            raise record.error("measurement", f"is {name!r}", f"There is no {path}: check the path")
    return settings

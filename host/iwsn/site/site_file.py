"""site.toml: its keys, and the places and shapes in it."""

import json
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import check_format, read_bytes
from iwsn.site.frame import Frame
from iwsn.site.model import Point, unused_ids
from iwsn.site.readers.decoding import Note, decode
from iwsn.site.settings.sections import SECTIONS, SETTINGS
from iwsn.site.settings.sources import Source

FORMAT = 1
_OTHERS = (
    "format",
    "gateways",
    "fixed_heads",
    "boundary",
    "keep_out",
    "obstacles",
    "instruments",
    "nodes",
)


class Settings:
    """A site.toml, or none, under the flags that override it."""

    def __init__(self, path: Path, overrides: dict[str, Any], note: Note) -> None:
        self.folder = path.parent
        self.from_toml = path.suffix.lower() == ".toml"
        self.top = _read(path, note) if self.from_toml else Fields({}, str(path))
        given = {key: _as_toml(value) for key, value in overrides.items() if value is not None}
        self._flags = Fields(given, "options")
        self._flags.only(SETTINGS)
        for name in SECTIONS:
            for key, written in self.top.table(name).values.items():
                if given.get(key, written) != written:
                    note(
                        f"{SETTINGS[key].option} wins over {path.name}, which has {key} = "
                        f"{json.dumps(written, default=str, ensure_ascii=False)}."
                    )

    def section(self, name: str) -> Fields:
        stored = self.top.table(name)
        given = {key: self._flags.values[key] for key in SECTIONS[name] if self._flags.has(key)}
        # A preset given as a flag overrides the file's ranges, as any flag overrides the file.
        replaced: tuple[str, ...] = (
            ("sensor_range", "head_range") if "surroundings" in given else ()
        )
        replaced += ("origin",) * ("crs" in given and "origin" not in given)
        kept = {key: value for key, value in stored.values.items() if key not in replaced}
        both = f"{stored.where} and the options" if kept else "options"
        return Fields(kept | given, both if given else stored.where)

    def sources(self) -> dict[str, Source]:
        """Where each key of the plain tables that is given at all is given."""
        in_file = [key for name in SECTIONS for key in self.top.table(name).values]
        return dict.fromkeys(in_file, Source.FILE) | dict.fromkeys(self._flags.values, Source.FLAG)

    def files(self, section: Fields, key: str) -> list[Path]:
        """One path or a list. A flag's are from the working folder, the file's from its own."""
        folder = Path() if self._flags.has(key) else self.folder
        if isinstance(section.values.get(key), list):
            names = section.items(key, lambda name: isinstance(name, str), "files, in quotes")
            return [folder / name for name in names]
        return [self.file(section, key)]

    def file(self, section: Fields, key: str) -> Path:
        return (Path() if self._flags.has(key) else self.folder) / section.text(key)


def _as_toml(value: object) -> object:
    """An override as site.toml would hold it."""
    if isinstance(value, tuple | list):
        return [_as_toml(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _read(path: Path, note: Note) -> Fields:
    """The file's content, with every plain table's keys checked."""
    try:
        values = tomllib.loads(decode(read_bytes(path, 10_000_000), path, None, note))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct it there.") from error
    check_format({"format": FORMAT} | values, FORMAT, path)
    top = Fields(values, str(path))
    for here, table in [("", top), *((name, top.table(name)) for name in SECTIONS)]:
        known = SECTIONS.get(here, (*SECTIONS, *_OTHERS))
        for name, keys in SECTIONS.items():
            if misplaced := [key for key in table.values if key in keys and key not in known]:
                raise table.error(misplaced[0], "is in the wrong place", f"Move it under [{name}]")
        table.only(known)
    return top


def read_places(
    records: list[Fields], frame: Frame, prefix: str, taken: set[str]
) -> tuple[Point, ...]:
    """Gateways or fixed heads, each given by x and y or by lat and lon."""
    names = unused_ids(
        prefix, taken | {record.name("id") for record in records if record.has("id")}
    )
    points = []
    for record in records:
        record.only(("id", "x", "y", "z", "lat", "lon"))
        lat = lon = None
        if record.has("lat") or record.has("lon") or frame.in_degrees:
            if record.has("x") or record.has("y"):
                raise record.error(
                    "x and y", "are metres, where degrees are needed", "Give lat and lon alone"
                )
            lat, lon = record.number("lat"), record.number("lon")
            x, y = frame.from_degrees(np.array([[lon, lat]]), record.where)[0].tolist()
        else:
            x, y = record.number("x"), record.number("y")
        z = record.number("z") if record.has("z") else None
        points.append(
            Point(record.name("id") if record.has("id") else next(names), x, y, z, lat, lon)
        )
    return tuple(points)

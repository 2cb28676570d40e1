"""site.toml: its keys, and the places and shapes in it."""

import tomllib
from dataclasses import fields
from pathlib import Path

import numpy as np
import shapely

from iwsn.errors import InputError
from iwsn.fields import Fields, is_number
from iwsn.files import check_format, read_bytes
from iwsn.site.frame import Frame
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.model import Point, Rules, unused_ids
from iwsn.site.network import NetworkSettings
from iwsn.site.readers.decoding import Note, decode
from iwsn.site.readers.features import read_features
from iwsn.site.readers.sheets import MAX_FILE_BYTES
from iwsn.site.readers.table_format import TableFormat

FORMAT = 1
# The keys of each plain table. No key is in two, so a flag needs only the key's name.
SECTIONS = {
    "sensors": ("file", "allow_far", *(f.name for f in fields(TableFormat))),
    "coordinates": ("crs", "origin"),
    "rules": ("surroundings", *(f.name for f in fields(Rules))),
    "placement": ("grid", "area", "mounts", "head_height", "floors", "links"),
    "network": tuple(f.name for f in fields(NetworkSettings)),
    "floor_plan": ("image", "bounds"),
}
_OTHERS = ("format", "gateways", "fixed_heads", "boundary", "keep_out", "obstacles")
_SHAPES = ("polygon", "line", "circle", "file")


def read_site_file(path: Path, note: Note) -> Fields:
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


def read_layout(top: Fields, frame: Frame, folder: Path, note: Note) -> Layout:
    def zones(
        record: Fields, default: str, *, areas: bool, also: tuple[str, ...] = ()
    ) -> list[Zone]:
        record.only(("name", "width", *_SHAPES, *also))
        found = _zones(
            record, record.text("name") if record.has("name") else default, frame, folder, note
        )
        for zone in found:
            if zone.shape.is_empty or shapely.get_dimensions(zone.shape) < (2 if areas else 1):
                raise InputError(
                    f"{record.where}: {zone.name} has no area. Give a polygon, or add a width."
                )
        return found

    boundary = zones(top.table("boundary"), "boundary", areas=True) if top.has("boundary") else []
    keep_out = [
        zone
        for n, record in enumerate(top.tables("keep_out"), 1)
        for zone in zones(record, f"keep-out {n}", areas=True)
    ]
    obstacles = [
        record.build(Obstacle, name=zone.name, shape=zone.shape, range_factor=factor)
        for n, record in enumerate(top.tables("obstacles"), 1)
        for factor in [record.number("range_factor") if record.has("range_factor") else 0.0]
        for zone in zones(record, f"obstacle {n}", areas=False, also=("range_factor",))
    ]
    whole = shapely.union_all([zone.shape for zone in boundary]) if boundary else None
    return Layout(whole, tuple(keep_out), tuple(obstacles))


def _zones(record: Fields, name: str, frame: Frame, folder: Path, note: Note) -> list[Zone]:
    kinds = [kind for kind in _SHAPES if record.has(kind)]
    if len(kinds) != 1:
        raise InputError(f"{record.where}: give exactly one of {', '.join(_SHAPES)}.")
    if kinds == ["file"]:
        path = folder / record.text("file")
        features = read_features(read_bytes(path, MAX_FILE_BYTES), path, TableFormat(), note)
        if not features:
            raise InputError(f"{path}: it holds no shapes. Give GeoJSON, KML or KMZ.")
        shapes = [
            (f.name or f"{name} ({f.number})", frame.shape(f.shape, f"{path}, feature {f.number}"))
            for f in features
        ]
    else:
        shapes = [(name, _drawn(record, kinds[0], frame))]
    half = record.number("width") / 2 if record.has("width") else 0
    valid = [(label, shapely.make_valid(shape, method="structure")) for label, shape in shapes]
    return [Zone(label, shape.buffer(half) if half else shape) for label, shape in valid]


def _drawn(record: Fields, kind: str, frame: Frame) -> shapely.Geometry:
    if kind == "circle":
        x, y, radius = record.numbers("circle", 3)
        return shapely.Point(frame.from_pairs(np.array([[x, y]]), record.where)[0]).buffer(radius)

    def is_pair(value: object) -> bool:
        return isinstance(value, list) and len(value) == 2 and all(map(is_number, value))

    corners = record.items(kind, is_pair, "a list of pairs, such as [[0, 0], [40, 0], [40, 25]]")
    if len(corners) < (least := 3 if kind == "polygon" else 2):
        raise record.error(kind, "has too few corners", f"Give {least} or more")
    metres = frame.from_pairs(np.array(corners, dtype=np.float64), record.where)
    return shapely.Polygon(metres) if kind == "polygon" else shapely.LineString(metres)

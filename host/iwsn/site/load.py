"""From a sensor table or a site.toml, and any flags, to a Site."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.site.earth import local_crs, to_metres
from iwsn.site.frame import Frame
from iwsn.site.model import Area, FloorPlan, Point, Rules, Site, unused_ids
from iwsn.site.network import NetworkSettings
from iwsn.site.pictures import picture_type
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.links import read_links
from iwsn.site.readers.points import PointTable, read_points
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.site_file import SECTIONS, read_layout, read_places, read_site_file

# Sensor range and head range in metres. template.toml says where the figures come from.
SURROUNDINGS = {"heavy": (30.0, 60.0), "medium": (76.0, 150.0), "open": (225.0, 225.0)}
_TALLEST_STAND_M = 5.0


def load_site(
    path: Path | str,
    *,
    gateways: Sequence[Sequence[float]] = (),
    installed: Site | None = None,
    note: Note = lambda text: None,
    **overrides: Any,
) -> Site:
    """Read a site. `overrides` are keys of site.toml, such as `sensor_range`, and win over it.

    `gateways` are x, y and perhaps z; for a site in degrees, longitude and latitude. A site in
    degrees takes over the local metres of the `installed` one. `note` is told of anything assumed.
    """
    path = Path(path)
    from_toml = path.suffix.lower() == ".toml"
    top = read_site_file(path, note) if from_toml else Fields({}, str(path))
    flags = Fields(
        {k: _as_toml(v) for k, v in overrides.items() if v is not None},
        "options",
    )
    flags.only(key for keys in SECTIONS.values() for key in keys)

    def section(name: str) -> Fields:
        stored = top.table(name)
        given = {key: flags.values[key] for key in SECTIONS[name] if flags.has(key)}
        # A preset given as a flag overrides the file's ranges, as any flag overrides the file.
        replaced = ("sensor_range", "head_range") if "surroundings" in given else ()
        kept = {key: value for key, value in stored.values.items() if key not in replaced}
        return Fields(
            kept | given,
            f"{stored.where} and the options"
            if kept and given
            else "options"
            if given
            else stored.where,
        )

    def file(section: Fields, key: str) -> Path:
        return Path(str(flags.values[key])) if flags.has(key) else path.parent / section.text(key)

    source, placement, network, picture = map(
        section, ("sensors", "placement", "network", "floor_plan")
    )
    rules = _rules(section("rules"))
    told = source.build(TableFormat, **_texts(source, (f.name for f in fields(TableFormat))))
    table = read_points(file(source, "file") if from_toml else path, told, note)
    inherited = installed.crs if installed and table.in_degrees else None
    frame = Frame.of(table, _crs(section("coordinates")) or inherited)
    allow_far = source.has("allow_far") and source.get(
        "allow_far", lambda v: type(v) is bool, "true or false"
    )
    _report_strays(table, frame, rules, allow_far, note)

    fixed_heads = read_places(top.tables("fixed_heads"), frame, "H", set(table.names))
    taken = {*table.names, *(head.id for head in fixed_heads)}
    given: dict[str, Any] = {
        key: placement.number(key) for key in ("grid", "head_height") if placement.has(key)
    }
    if placement.has("floors"):
        given["floors"] = placement.numbers("floors")
    elif table.above_ground and table.z is not None and table.z.max() <= _TALLEST_STAND_M:
        given["floors"] = (0.0,)
    if placement.has("area"):
        given["area"] = _box(placement, "area", frame)
    if placement.has("mounts"):
        like_sensors = TableFormat(encoding=told.encoding, decimal=told.decimal, units=told.units)
        given["mounts"] = frame.points(
            read_points(file(placement, "mounts"), like_sensors, note, "M")
        )
    if placement.has("links"):
        folder = Path() if flags.has("links") else path.parent
        given["links"] = tuple(
            read_links(folder / name, note, told.encoding) for name in _files(placement, "links")
        )
    if picture.values:
        picture_type(image := file(picture, "image"))
        given["floor_plan"] = FloorPlan(image, _box(picture, "bounds", frame))
    return top.build(
        Site,
        sensors=frame.points(table),
        gateways=_flagged_gateways(gateways, frame, taken)
        or read_places(top.tables("gateways"), frame, "G", taken),
        rules=rules,
        network=network.build(NetworkSettings, **network.values),
        layout=read_layout(top, frame, path.parent, note),
        fixed_heads=fixed_heads,
        crs=frame.crs,
        **given,
    )


def _as_toml(value: object) -> object:
    """An override as site.toml would hold it."""
    if isinstance(value, tuple | list):
        return [_as_toml(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _files(section: Fields, key: str) -> list[str]:
    if isinstance(section.values[key], str):
        return [section.text(key)]
    return section.items(key, lambda name: isinstance(name, str), "a list of files, in quotes")


def _texts(section: Fields, keys: Iterable[str]) -> dict[str, str]:
    """The keys that are present, as text: a column or a sheet may be written as a number."""
    return {
        key: str(section.get(key, lambda value: type(value) in (str, int), "text in quotes"))
        for key in keys
        if section.has(key)
    }


def _rules(section: Fields) -> Rules:
    values = dict(section.values)
    if section.has("surroundings"):
        sensor_range, head_range = SURROUNDINGS[section.choice("surroundings", list(SURROUNDINGS))]
        values = {"sensor_range": sensor_range, "head_range": head_range} | values
        del values["surroundings"]
    return section.build(Rules, **values)


def _crs(section: Fields) -> str | None:
    if section.has("crs") and section.has("origin"):
        raise section.error("crs and origin", "are both given", "Keep one")
    if section.has("origin"):
        origin = section.table("origin")
        origin.only(("lat", "lon"))
        crs = local_crs(origin.number("lon"), origin.number("lat"))
    elif section.has("crs"):
        crs = section.text("crs")
    else:
        return None
    section.build(to_metres, crs=crs, degrees=np.zeros((2, 2)))
    return crs


def _box(section: Fields, key: str, frame: Frame) -> Area:
    corners = frame.from_pairs(np.array(section.area(key)).reshape(2, 2), f"{section.where}: {key}")
    x0, y0, x1, y1 = corners.ravel().tolist()
    if x0 > x1 or y0 > y1:
        raise section.error(
            key, "has its corners the wrong way round", "Give the lower left one first"
        )
    return x0, y0, x1, y1


def _flagged_gateways(
    given: Sequence[Sequence[float]], frame: Frame, taken: set[str]
) -> tuple[Point, ...]:
    points = []
    for name, numbers in zip(unused_ids("G", taken), given, strict=False):
        a, b, *z = Fields({"gateway": list(numbers)}, "options").numbers("gateway", 2, 3)
        x, y = frame.from_pairs(np.array([[a, b]]), f"the gateway at {a:.10g},{b:.10g}")[0].tolist()
        points.append(Point(name, x, y, *z))
    return tuple(points)


def _report_strays(
    table: PointTable, frame: Frame, rules: Rules, allow_far: bool, note: Note
) -> None:
    """A slipped decimal mark or a missing fix would otherwise be served by a chain of relays."""
    xy = to_metres(frame.crs, table.xy) if frame.crs and table.in_degrees else table.xy
    z = np.zeros(len(xy)) if table.z is None else table.z - np.median(table.z)
    away = np.nan_to_num(
        np.linalg.norm(np.column_stack([xy - frame.centre, z]), axis=1), nan=np.inf
    )
    bulk = np.sort(away)[max(0, len(away) - 1 - max(1, len(away) // 20))]
    if not (far := np.flatnonzero(away > 3 * bulk + 2 * rules.head_range)).size:
        return
    distance = f"{away.max():,.0f} m" if away.max() < 1e7 else "half the world"
    found = (
        f"{table.source}, {table.describe(far.tolist())}: up to {distance} from the other sensors."
    )
    if away.max() > 10 * bulk + 30 * rules.head_range and not allow_far:
        raise InputError(f"{found} Correct the coordinates, or confirm them with --allow-far.")
    note(f"{found} Check that this is right: relays will be placed to reach there.")

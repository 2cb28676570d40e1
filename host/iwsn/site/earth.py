"""Between degrees and a site's local metres."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site.model import Point

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# How far a site in degrees may reach from its centre.
FARTHEST_M = 100_000


def local_crs(lon: float, lat: float) -> str:
    """Metres east and north of a place. Distances are true to 0.01% within 90 km of it."""
    return f"+proj=tmerc +lat_0={lat:.9g} +lon_0={lon:.10g} +k=1 +datum=WGS84 +units=m"


@cache
def _parsed(crs: str) -> "CRS":
    import pyproj

    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"crs {crs[:80]!r} is not known. Give a code such as EPSG:32617."
        ) from error
    if not (system.is_projected or system.is_geographic):
        raise InputError(
            f"crs {system.name!r} is no map of the Earth. Give one such as EPSG:32617."
        )
    return system


def crs_name(crs: str) -> str:
    return _parsed(crs).name


def is_geographic(crs: str) -> bool:
    return _parsed(crs).is_geographic


def metres_per_unit(crs: str) -> float:
    return _parsed(crs).axis_info[0].unit_conversion_factor


def metres_per_height(crs: str) -> float | None:
    """The unit of heights, if the system has those."""
    return next((axis.unit_conversion_factor for axis in _parsed(crs).axis_info[2:]), None)


@cache
def in_metres(crs: str) -> str:
    """A projected system with the same origin and axes, in metres."""
    if metres_per_unit(crs) == 1:
        return crs
    whole = _parsed(crs).to_2d().to_json_dict()
    grid = whole.get("source_crs", whole)
    grid.pop("id", None)
    grid["name"] += ", in metres"
    for axis in grid["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return str(_parsed(crs).from_json_dict(whole).to_wkt())


@cache
def _transformer(crs: str) -> "Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs("EPSG:4326", _parsed(crs), always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"crs {crs_name(crs)!r} cannot be related to WGS 84. Give another."
        ) from error


def covers(crs: str, metres: Floats) -> bool:
    """Whether one row of x, y is in or near the area for which a projected system is meant."""
    if (area := _parsed(crs).area_of_use) is None:
        return True
    lon, lat = to_degrees(in_metres(crs), metres)[0]
    # Some countries stretch one UTM zone over the next ones.
    span = (area.east - area.west) % 360 or 360
    inside = np.isfinite(lon) and (lon - area.west + 8) % 360 <= span + 16
    return bool(inside and area.south - 1 <= lat <= area.north + 1)


def is_true_to_scale(crs: str, degrees: Floats) -> bool:
    """Whether a grid's metres are within 1% of true ones at one row of lon, lat."""
    steps = to_degrees(local_crs(*degrees[0]), np.array([[0.0, 0.0], [100, 0], [0, 100]]))
    if not np.isfinite(placed := to_metres(crs, steps)).all():
        return False
    return bool(np.abs(np.linalg.norm(placed[1:] - placed[0], axis=1) - 100).max() <= 1)


def to_metres(crs: str, degrees: Floats) -> Floats:
    """Rows of lon, lat as rows of x, y, to the millimetre."""
    x, y = _transformer(crs).transform(degrees[:, 0].tolist(), degrees[:, 1].tolist())
    return np.asarray(np.round(np.column_stack([x, y]), 3) + 0.0)


def to_degrees(crs: str, metres: Floats) -> Floats:
    """Rows of x, y as rows of lon, lat, to about a millimetre."""
    x = metres[:, 0].tolist()
    y = metres[:, 1].tolist()
    return np.round(np.column_stack(_transformer(crs).transform(x, y, direction="INVERSE")), 8)


def with_degrees(crs: str | None, points: Sequence[Point]) -> tuple[Point, ...]:
    """The points, with lat and lon filled in if the site's place on Earth is known."""
    if crs is None or not points:
        return tuple(points)
    degrees = to_degrees(crs, np.array([(p.x, p.y) for p in points])).tolist()
    return tuple(
        point if point.lat is not None else replace(point, lon=lon, lat=lat)
        for point, (lon, lat) in zip(points, degrees, strict=True)
    )

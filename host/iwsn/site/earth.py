"""Between degrees and a site's local metres."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site.model import Point

if TYPE_CHECKING:
    from pyproj import Transformer


def local_crs(lon: float, lat: float) -> str:
    """Metres east and north of a place. Distances are true to 0.01% within 90 km of it."""
    return f"+proj=tmerc +lat_0={lat:.9g} +lon_0={lon:.10g} +k=1 +datum=WGS84 +units=m"


@cache
def _transformer(crs: str) -> "Transformer":
    import pyproj

    try:
        system = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"crs {crs!r} is not known. Give a code such as EPSG:32617.") from error
    if not system.is_projected or system.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"crs {crs!r} is not in metres. Give a projected one, such as a UTM zone.")
    return pyproj.Transformer.from_crs("EPSG:4326", system, always_xy=True)


def to_metres(crs: str, degrees: Floats) -> Floats:
    """Rows of lon, lat as rows of x, y, to the millimetre."""
    x, y = _transformer(crs).transform(degrees[:, 0].tolist(), degrees[:, 1].tolist())
    return np.asarray(np.round(np.column_stack([x, y]), 3) + 0.0)


def to_degrees(crs: str, metres: Floats) -> Floats:
    """Rows of x, y as rows of lon, lat, to about a millimetre."""
    x = metres[:, 0].tolist()
    y = metres[:, 1].tolist()
    return np.round(np.column_stack(_transformer(crs).transform(x, y, direction="INVERSE")), 8)


def reprojected(crs: str, shape: shapely.Geometry) -> shapely.Geometry:
    """A shape from a file that names its own coordinate system, in degrees."""
    if crs.upper().endswith(("CRS84", ":4326")):
        return shape

    def convert(corners: Floats) -> Floats:
        return np.column_stack([to_degrees(crs, corners), corners[:, 2:]])

    return shapely.transform(shape, convert, include_z=shape.has_z)


def with_degrees(crs: str | None, points: Sequence[Point]) -> tuple[Point, ...]:
    """The points, with lat and lon filled in if the site's place on Earth is known."""
    if crs is None or not points:
        return tuple(points)
    degrees = to_degrees(crs, np.array([(p.x, p.y) for p in points])).tolist()
    return tuple(
        point if point.lat is not None else replace(point, lon=lon, lat=lat)
        for point, (lon, lat) in zip(points, degrees, strict=True)
    )

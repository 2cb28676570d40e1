"""How the positions that a user gives become the site's local metres."""

from dataclasses import dataclass

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site.earth import local_crs, to_metres
from iwsn.site.model import Point
from iwsn.site.readers.points import PointTable

_FARTHEST_M = 100_000


@dataclass(frozen=True)
class Frame:
    """`in_degrees` says how the sensors were given, and so how bare pairs of numbers are meant."""

    crs: str | None
    in_degrees: bool
    centre: Floats

    @classmethod
    def of(cls, sensors: PointTable, crs: str | None) -> "Frame":
        # A point of the site, not a mean: that would lie half a world from a site on the date line.
        middle = sensors.xy[np.abs(sensors.xy - np.median(sensors.xy, axis=0)).sum(axis=1).argmin()]
        if not sensors.in_degrees:
            return cls(crs, False, middle)
        crs = crs or local_crs(*np.round(middle, 4))
        return cls(crs, True, to_metres(crs, middle[None])[0])

    def from_degrees(self, degrees: Floats, what: str) -> Floats:
        """Rows of lon, lat that must lie near the sensors."""
        if self.crs is None:
            raise InputError(
                f"{what} is in degrees, but the sensors are in metres. In site.toml, give the "
                "[coordinates] crs or origin of those metres."
            )
        if not self._near(metres := to_metres(self.crs, degrees)):
            raise InputError(
                f"{what} is over {_FARTHEST_M // 1000} km from the sensors. "
                "Give degrees of longitude and latitude on this site."
            )
        return metres

    def from_pairs(self, pairs: Floats, what: str) -> Floats:
        """Rows of x, y; or for a site in degrees, of lon and lat in whichever order is on site."""
        if not self.in_degrees:
            return pairs
        assert self.crs
        orders = (pairs, pairs[:, ::-1])
        away = [np.abs(to_metres(self.crs, order) - self.centre).max() for order in orders]
        return self.from_degrees(orders[int(np.nan_to_num(away, nan=np.inf).argmin())], what)

    def shape(self, shape: shapely.Geometry, what: str) -> shapely.Geometry:
        """A shape in degrees, in metres."""
        return shapely.transform(shape, lambda degrees: self.from_degrees(degrees, what))

    def points(self, table: PointTable) -> tuple[Point, ...]:
        """The table's points. Those in degrees keep them."""
        if self.in_degrees and not table.in_degrees:
            raise InputError(
                f"{table.source} is in metres, but the sensors are in degrees. Use degrees."
            )
        xy = self.from_degrees(table.xy, table.source) if table.in_degrees else table.xy
        nothing = [None] * len(xy)
        z = nothing if table.z is None else table.z.tolist()
        lon, lat = table.xy.T.tolist() if table.in_degrees else (nothing, nothing)
        return tuple(map(Point, table.names, *xy.T.tolist(), z, lat, lon))

    def _near(self, metres: Floats) -> bool:
        return bool((np.abs(metres - self.centre) <= _FARTHEST_M).all())

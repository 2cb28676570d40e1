"""How the positions that a user gives become the site's local metres."""

from dataclasses import dataclass

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site import earth
from iwsn.site.earth import FARTHEST_M, to_degrees, to_metres
from iwsn.site.model import Point
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.system import ASSUMED, System
from iwsn.site.readers.units import DEGREES, unit_name


@dataclass(frozen=True)
class Frame:
    """`in_degrees` says how the sensors were given, and so how bare pairs of numbers are meant."""

    crs: str | None
    in_degrees: bool
    centre: Floats
    unit: str

    @classmethod
    def of(cls, sensors: PointTable, wanted: str | None, note: Note) -> "Frame":
        """In the `wanted` system if its metres are true ones, or else in the sensors' own."""
        system = sensors.system
        # A point of the site, not a mean: that would lie half a world from a site on the date line.
        middle = sensors.xy[np.abs(sensors.xy - np.median(sensors.xy, axis=0)).sum(axis=1).argmin()]
        if not (system.in_degrees or (system.grid and wanted and wanted != system.crs)):
            return cls(system.grid, False, middle, system.unit)
        degrees = to_degrees(system.grid, middle[None]) if system.grid else middle[None]
        crs = system.grid or earth.local_crs(*np.round(degrees[0], 4))
        if wanted and not earth.is_geographic(wanted):
            if earth.is_true_to_scale(earth.in_metres(wanted), degrees):
                crs = earth.in_metres(wanted)
            elif wanted != system.crs:
                note(f"{earth.crs_name(wanted)} stretches distances here, so it is not used.")
        if system.grid and crs != system.grid:
            note(f"{sensors.source} has a coordinate system of its own, and is converted from it.")
        return cls(crs, system.in_degrees, to_metres(crs, degrees)[0], system.unit)

    def shares(self, system: System) -> bool:
        """Whether a source's metres are the site's own."""
        return not system.in_degrees and (system.grid in (None, self.crs) or self.crs is None)

    def anywhere(self, xy: Floats, system: System, what: str) -> Floats:
        """Rows that a source's system has converted, in the site's metres, however far away."""
        if system.basis == ASSUMED and self.unit not in ("m", DEGREES):
            raise InputError(
                f"{what} states no unit, and the sensors are in {unit_name(self.unit)}. State it, "
                "in the headings of a table or with --drawing-units."
            )
        if not self.shares(system):
            degrees = to_degrees(system.grid, xy) if system.grid else xy
            return to_metres(self._crs_for(what), degrees)
        if self.in_degrees and not system.grid:
            raise InputError(
                f"{what} is in {unit_name(system.unit)}, but the sensors are in degrees. "
                "Use degrees, or name its grid with --crs."
            )
        return xy

    def place(self, xy: Floats, system: System, what: str) -> Floats:
        """The same, for rows that must lie near the sensors if they had to be projected."""
        metres = self.anywhere(xy, system, what)
        return metres if self.shares(system) else self._on_site(metres, what)

    def from_degrees(self, degrees: Floats, what: str) -> Floats:
        """Rows of lon, lat that must lie near the sensors."""
        return self._on_site(to_metres(self._crs_for(what), degrees), what)

    def from_pairs(self, pairs: Floats, what: str) -> Floats:
        """Rows of x, y; or of lon and lat, in whichever order is on site, if x and y cannot be."""
        if self.crs is None or (not self.in_degrees and self._near(pairs)):
            return pairs
        placed = [to_metres(self.crs, order) for order in (pairs, pairs[:, ::-1])]
        away = np.nan_to_num([np.abs(metres - self.centre).max() for metres in placed], nan=np.inf)
        nearest = placed[int(away.argmin())]
        return self._on_site(nearest, what) if self.in_degrees or self._near(nearest) else pairs

    def shape(self, shape: shapely.Geometry, system: System, what: str) -> shapely.Geometry:
        """A shape in a source's own figures, in metres."""
        return shapely.transform(shape, lambda xy: self.place(system.convert(xy), system, what))

    def points(self, table: PointTable, xy: Floats) -> tuple[Point, ...]:
        """The table's points, at these metres. Those in degrees keep them."""
        nothing = [None] * len(xy)
        z = nothing if table.z is None else table.z.tolist()
        lon, lat = table.xy.T.tolist() if table.in_degrees else (nothing, nothing)
        return tuple(map(Point, table.names, *xy.T.tolist(), z, lat, lon))

    def _crs_for(self, what: str) -> str:
        if self.crs is None:
            raise InputError(
                f"{what} is in degrees, but the sensors are in metres. Name the grid of those "
                "metres with --crs, or give its [coordinates] origin in site.toml."
            )
        return self.crs

    def _on_site(self, metres: Floats, what: str) -> Floats:
        if not self._near(metres):
            raise InputError(
                f"{what} is over {FARTHEST_M // 1000} km from the sensors. "
                "Give degrees of longitude and latitude on this site."
            )
        return metres

    def _near(self, metres: Floats) -> bool:
        return bool((np.abs(metres - self.centre) <= FARTHEST_M).all())

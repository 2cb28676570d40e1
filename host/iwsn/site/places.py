"""Places as people read them: in the user's own unit and grid, with degrees beside them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from iwsn.arrays import Floats
from iwsn.site import earth
from iwsn.site.model import Point, Site, positions
from iwsn.site.readers.system import System
from iwsn.site.readers.units import METRES_PER, unit_of_length
from iwsn.site.user_grid import UserGrid

# A tape is read to about a centimetre, and so is the seventh decimal of a degree.
_DECIMALS = {"mm": 0, "cm": 0, "in": 1, "km": 5}
_USUAL_DECIMALS = 2
_DEGREE_DECIMALS = 7
_IMPERIAL = ("ft", "usft", "in", "yd")
_SYMBOLS = {"usft": "US ft"}


def user_grid_of(system: System, wanted: str | None) -> UserGrid:
    """For sensors that were read in `system`, on a site for which the user named `wanted`."""
    named = (crs for crs in (wanted, system.crs) if crs and not earth.is_geographic(crs))
    crs = next(named, None)
    if system.crs in (crs, None) and system.unit in METRES_PER:
        unit, metres = system.unit, system.metres_per_unit
    else:
        metres = earth.metres_per_unit(crs) if crs else 1.0
        unit = unit_of_length(metres) or "grid units"
    return UserGrid(unit, metres, system.height_unit, METRES_PER[system.height_unit], crs)


def unit_symbol(unit: str) -> str:
    return _SYMBOLS.get(unit, unit)


def as_taped(value: float, unit: str) -> str:
    """A length with no more digits than a tape gives."""
    decimals = _DECIMALS.get(unit, _USUAL_DECIMALS)
    return f"{round(value, decimals) + 0.0:.12g}"


@dataclass(frozen=True)
class Places:
    """A site that was given in degrees alone has no x and y that the user would know."""

    grid: UserGrid
    # Of the site's own metres.
    crs: str | None = None
    has_xy: bool = True

    @classmethod
    def of(cls, site: Site) -> "Places":
        grid = site.user_grid
        return cls(grid, site.crs, has_xy=bool(grid.crs) or site.sensors[0].lat is None)

    @property
    def unit(self) -> str:
        return unit_symbol(self.grid.unit)

    @property
    def grid_name(self) -> str | None:
        name = earth.crs_name(self.grid.crs) if self.grid.crs else None
        return None if name == "unknown" else name

    def figures(self, metres: Floats) -> Floats:
        """Rows of the site's x and y, in the user's unit and grid."""
        if other := self._other_grid:
            metres = earth.to_metres(other, earth.to_degrees(self.crs or other, metres))
        return metres[:, :2] / self.grid.metres_per_unit

    def metres(self, figures: Floats) -> Floats:
        """The other way round."""
        metres = figures * self.grid.metres_per_unit
        if other := self._other_grid:
            return earth.to_metres(self.crs or other, earth.to_degrees(other, metres))
        return np.round(metres, 6)

    @property
    def is_planned_on_its_grid(self) -> bool:
        return self._other_grid is None

    @property
    def _other_grid(self) -> str | None:
        """The user's grid in metres, if the site is not planned on it."""
        grid = earth.in_metres(self.grid.crs) if self.grid.crs and self.crs else None
        return None if grid == self.crs else grid

    def columns(self, points: Sequence[Point]) -> dict[str, list[str]]:
        """Each coordinate of the points, under a heading that names its unit."""
        grid, columns = self.grid, {}
        if self.has_xy:
            for axis, values in zip("xy", self.figures(positions(points)).T.tolist(), strict=True):
                columns[f"{axis} ({self.unit})"] = [as_taped(v, grid.unit) for v in values]
        if any(point.z is not None for point in points):
            columns[f"z ({unit_symbol(grid.height_unit)})"] = [
                "" if p.z is None else as_taped(p.z / grid.metres_per_height, grid.height_unit)
                for p in points
            ]
        if self.crs:
            placed = earth.with_degrees(self.crs, points)
            columns["lat"] = [f"{point.lat:.{_DEGREE_DECIMALS}f}" for point in placed]
            columns["lon"] = [f"{point.lon:.{_DEGREE_DECIMALS}f}" for point in placed]
        return columns

    def in_words(self, points: Sequence[Point]) -> list[str]:
        """Such as 'x 1026 ft, y 2039 ft'. Metres go without saying."""
        phrases = []
        for heading, values in self.columns(points).items():
            axis, _, unit = heading.removesuffix(")").partition(" (")
            unit = "" if unit in ("", "m") and self.grid.unit == "m" else unit
            phrases.append([f"{axis} {value} {unit}".strip() if value else "" for value in values])
        return [", ".join(filter(None, parts)) for parts in zip(*phrases, strict=True)]

    @property
    def distance_unit(self) -> str:
        """Feet or metres. Nobody gives a radio's range in the millimetres of a drawing."""
        return "ft" if self.grid.unit in _IMPERIAL else "m"

    def length(self, metres: float) -> str:
        value = metres / METRES_PER[self.distance_unit]
        return f"{value:,.1f}".removesuffix(".0") + f" {self.distance_unit}"


def whereabouts_of(site: Site, point: Point) -> str:
    """In words, for a person who has to find it."""
    return Places.of(site).in_words([point])[0]

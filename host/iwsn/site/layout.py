"""The plant's geometry: where a head may go, and what stands between two radios."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from iwsn.arrays import Flags, Floats
from iwsn.errors import InputError

_LINKS_AT_ONCE = 200_000
_SAMPLE_LINES = 40
# GEOS builds a geometry's index at its first use, and crashes if two threads do so at once.
_GEOS_LOCK = threading.Lock()


@dataclass(frozen=True)
class Zone:
    """A named area, in local metres."""

    name: str
    shape: shapely.Geometry


@dataclass(frozen=True)
class Obstacle:
    """A wall or a tank. A link that crosses it keeps `range_factor` of its range; 0 blocks it."""

    name: str
    shape: shapely.Geometry
    range_factor: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.range_factor <= 1:
            raise InputError(
                f"range_factor is {self.range_factor:g}. Give 0 (blocks) to 1 (clear)."
            )


@dataclass(frozen=True)
class Layout:
    """Boundary, keep-out areas and obstacles. The default is an empty plain."""

    boundary: shapely.Geometry | None = None
    keep_out: tuple[Zone, ...] = ()
    obstacles: tuple[Obstacle, ...] = ()

    def allows(self, places: Floats) -> Flags:
        """For each row of x, y: whether a head may stand there."""
        x, y = places[:, 0], places[:, 1]
        allowed = np.ones(len(places), dtype=np.bool_)
        if self.boundary is not None:
            allowed &= shapely.intersects_xy(self.boundary, x, y)
        for shape in [z.shape for z in self.keep_out] + [o.shape for o in self.obstacles]:
            allowed &= ~shapely.intersects_xy(shape, x, y)
        return allowed

    def objection(self, x: float, y: float) -> str:
        """Why no head may stand at a place that is not allowed."""
        named = [("keep-out area", z.name, z.shape) for z in self.keep_out]
        for kind, name, shape in named + [("obstacle", o.name, o.shape) for o in self.obstacles]:
            if shapely.intersects_xy(shape, x, y):
                return f"it is in {kind} {name!r}"
        return "it is outside the boundary"

    def distances(self, a: Floats, b: Floats) -> Floats:
        """The effective distance from each row of `a` to the same row of `b`, both (n, 3).

        It is never less than the straight distance, and infinite where the link is blocked.
        """
        effective: Floats = np.linalg.norm(a - b, axis=1)
        if self.obstacles:
            for first in range(0, len(a), _LINKS_AT_ONCE):
                rows = slice(first, first + _LINKS_AT_ONCE)
                with np.errstate(divide="ignore"):
                    kept = self._range_kept(a[rows, :2], b[rows, :2])
                    effective[rows] = np.where(kept > 0, effective[rows], 1.0) / kept
        return effective

    def _range_kept(self, a: Floats, b: Floats) -> Floats:
        links = shapely.linestrings(np.stack([a, b], axis=1))
        # The tree prepares the geometries that it is asked about, so ask about the obstacles.
        shapes = [obstacle.shape for obstacle in self.obstacles]
        with _GEOS_LOCK:
            obstacle, link = shapely.STRtree(links).query(shapes, predicate="intersects")
        kept = np.ones(len(a))
        np.multiply.at(kept, link, np.array([o.range_factor for o in self.obstacles])[obstacle])
        return kept


def near_pairs(lines: shapely.STRtree, distance: float) -> float:
    """About how many pairs of these lines come within a distance, from a sample of them."""
    step = len(lines) // _SAMPLE_LINES + 1
    sample = lines.geometries[::step]
    return float(step * sum(len(lines.query(line, "dwithin", distance)) for line in sample))


def outlines(shape: shapely.Geometry) -> Iterator[tuple[list[Floats], bool]]:
    """Each part of a shape, as its rings or its line, and whether it is an area."""
    for part in shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shape))):
        is_area = part.geom_type == "Polygon"
        yield (
            [
                shapely.get_coordinates(line)
                for line in (shapely.get_rings(part) if is_area else [part])
            ],
            is_area,
        )

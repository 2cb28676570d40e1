"""Where the ground and the floors are, so that a head can hang at its height above them.

Nobody lists the ground, so the sensors show it. Their heights are split into bands wherever
there is a gap of a storey. A band that stands steeply over lower sensors is an upper floor; the
rest lie on the ground, which is interpolated between the lowest of them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree, QhullError

from iwsn.arrays import Flags, Floats
from iwsn.site.model import Site, positions

DEFAULT_HEAD_HEIGHT_M = 2.0
STOREY_M = 2.5
_STEEPEST_GROUND = 1 / 3
# Fewer sensors than this at one height may be on a mast or a stack, with no floor around them.
_SENSORS_ON_A_FLOOR = 3


@dataclass(frozen=True)
class Floor:
    """An upper floor: its height and the box that it spans."""

    z: float
    low: Floats
    high: Floats

    def covers(self, places: Floats, margin: float) -> Flags:
        inside = (places >= self.low - margin) & (places <= self.high + margin)
        return np.asarray(inside.all(axis=1))


class Terrain:
    """The ground and upper floors of a site. A site without heights is a plane at z = 0."""

    def __init__(self, site: Site) -> None:
        sensors = positions(site.sensors)
        self.has_heights = bool(sensors[:, 2].any() or site.floors or site.head_height)
        default = DEFAULT_HEAD_HEIGHT_M if self.has_heights else 0.0
        self._head_height = default if site.head_height is None else site.head_height
        self.floors: list[Floor] = []
        if site.floors:
            lowest, *upper = sorted(site.floors)
            self._ground = np.array([[0.0, 0.0, lowest]])
            low = sensors[:, :2].min(axis=0)
            high = sensors[:, :2].max(axis=0)
            self.floors = [Floor(z, low, high) for z in upper]
        else:
            self._ground = self._infer(sensors, site.rules.sensor_range)

    def _infer(self, sensors: Floats, sensor_range: float) -> Floats:
        sensors = sensors[np.argsort(sensors[:, 2], kind="stable")]
        ground, *bands = np.split(sensors, np.flatnonzero(np.diff(sensors[:, 2]) >= STOREY_M) + 1)
        for band in bands:
            apart, below = KDTree(ground[:, :2]).query(band[:, :2])
            rise = band[:, 2] - ground[below, 2]
            if np.mean(rise > _STEEPEST_GROUND * apart) < 0.5:
                ground = np.vstack([ground, band])
            elif len(band) >= _SENSORS_ON_A_FLOOR or rise.max() > 0.8 * sensor_range:
                xy = band[:, :2]
                self.floors.append(Floor(float(band[0, 2]), xy.min(axis=0), xy.max(axis=0)))
        if ground[0, 2] == ground[-1, 2]:
            return ground[:1]
        # A sensor that is higher than a neighbour by more than their distance is off the ground.
        apart, near = KDTree(ground[:, :2]).query(ground[:, :2], k=min(8, len(ground)))
        aloft = (ground[:, 2, None] - ground[near, 2] > apart + 1e-9).any(axis=1)
        return np.compress(~aloft, ground, axis=0)

    def head_z(self, places: Floats) -> Floats:
        """The z of a head above the ground at each row of x, y."""
        xy, z = self._ground[:, :2], self._ground[:, 2]
        if np.ptp(z) == 0:
            return np.full(len(places), round(z[0] + self._head_height, 3))
        from scipy.interpolate import LinearNDInterpolator  # Slow to import, and seldom needed.

        try:
            ground = LinearNDInterpolator(xy, z, rescale=True)(places)
        except (QhullError, ValueError):  # Too few sensors for a surface, or all in a line.
            ground = np.full(len(places), np.nan)
        outside = np.isnan(ground)
        ground[outside] = self._along_nearest(places[outside])
        return np.asarray(np.round(ground + self._head_height, 3))

    def head_z_like(self, head: Floats, places: Floats) -> Floats:
        """The z of a head that moves to each row of x, y, and keeps its height above the ground."""
        above_usual = head[2] - self.head_z(head[None, :2])[0]
        return np.asarray(np.round(self.head_z(places) + above_usual, 3))

    def _along_nearest(self, places: Floats) -> Floats:
        """The ground by inverse distance, for places that no three sensors surround."""
        count = min(4, len(self._ground))
        apart, near = KDTree(self._ground[:, :2]).query(places, k=range(1, count + 1))
        weights = 1 / np.maximum(apart, 1e-6) ** 2
        return np.asarray((self._ground[near, 2] * weights).sum(axis=1) / weights.sum(axis=1))

    def head_places(self, places: Floats, margin: float) -> Floats:
        """Rows of x, y, z: each place above the ground, then above each floor that spans it."""
        levels = [np.column_stack([places, self.head_z(places)])]
        for floor in self.floors:
            above = places[floor.covers(places, margin)]
            z = np.full(len(above), round(floor.z + self._head_height, 3))
            levels.append(np.column_stack([above, z]))
        return np.vstack(levels)

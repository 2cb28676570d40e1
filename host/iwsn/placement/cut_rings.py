"""Rings of spots that readings must cross, for the lower bound.

No link is longer than the head range. So a ring that wide, with a sensor's heads on one side or in
it and every gateway on the other, holds a head of every route. It holds two, or one failure would
cut the sensor off. Rings are drawn around each clump and lone sensor, around the groups that these
form as the rings meet, around the far tips of the site, and around the gateways.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from iwsn.arrays import Floats, Ints
from iwsn.placement.problem import Problem
from iwsn.placement.spots import one_per_cell
from iwsn.radio.neighbours import EPSILON_M

# Rings overlap, and start this many to a range, so that the bound can fit them to a gap.
_STEPS = 3
_TIPS = 20
_RANGES_FROM_A_TIP = 8
# In all, rings list no more spots than this.
_MOST_ENTRIES = 5_000_000
_MOST_SPOTS_SCANNED = 100_000_000


def cut_rings(problem: Problem) -> list[Ints]:
    """The spots of each ring."""
    drawer = _RingDrawer(problem)
    rings = list(drawer.around(problem.gateways.xyz, 0, math.inf, steps=1, holds_gateways=True))
    entries = sum(map(len, rings))
    for ring in drawer.around_groups():
        if (entries := entries + len(ring)) > _MOST_ENTRIES:
            break
        rings.append(ring)
    return rings


def _groups(places: Floats, apart: float) -> Ints:
    """A number for each set of places that steps of about this length join."""
    tree = KDTree(places[one_per_cell(places, apart / 8)])
    near = tree.sparse_distance_matrix(tree, apart, output_type="coo_matrix")
    return np.asarray(connected_components(near, directed=False)[1][tree.query(places)[1]])


class _RingDrawer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._range = problem.rules.head_range + EPSILON_M
        self._sensor_range = problem.rules.sensor_range + EPSILON_M
        # Any sensors will do to draw around, and a few are quicker.
        self._sensors = problem.sensors[one_per_cell(problem.sensors, self._sensor_range / 3)]

    def around(
        self, centres: Floats, first: float, last: float, steps: int, holds_gateways: bool = False
    ) -> Iterator[Ints]:
        """The rings around these places whose outer edges lie from `first` to `last` metres off."""
        problem, tree = self._problem, KDTree(centres)
        if holds_gateways:
            first = max(first, self._range)
            farthest = tree.query(self._sensors)[0].max() - self._sensor_range
            last = min(last, farthest + self._range - 2 * EPSILON_M)
        else:
            first = max(first, self._sensor_range)
            last = min(last, tree.query(problem.gateways.xyz)[0].min() - EPSILON_M)
        if first > last:
            return
        low, high = centres.min(axis=0) - last, centres.max(axis=0) + last
        x, y, _ = problem.spots.T
        near = np.flatnonzero((x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1]))
        away = tree.query(problem.spots[near], distance_upper_bound=last + 1)[0]
        order = np.argsort(away)
        near, away = near[order], away[order]
        for outer in np.arange(first, last + EPSILON_M / 2, self._range / steps):
            # A head on the gateway's very spot is a step from it, like any other.
            inner = outer - self._range if outer > self._range or not holds_gateways else -1
            yield near[slice(*np.searchsorted(away, (inner, outer), side="right"))]

    def around_groups(self) -> Iterator[Ints]:
        step, gateways = self._range / _STEPS, self._problem.gateways.xyz
        places = np.vstack([gateways, self._sensors])
        first_radius: dict[bytes, float] = {}
        # Groups merge as their rings meet halfway.
        radius = self._sensor_range
        while True:
            group = _groups(places, 2 * radius)
            group[np.isin(group, group[: len(gateways)])] = -1
            labels = np.unique(group)
            affordable = len(labels) * len(self._problem.spots) <= _MOST_SPOTS_SCANNED
            groups_now = {
                np.flatnonzero(group == g).tobytes(): radius for g in labels if affordable
            }
            for key in [key for key in first_radius if key not in groups_now]:
                members = np.frombuffer(key, np.intp)
                first, rooted = first_radius.pop(key), members[0] == 0
                yield from self.around(places[members], first, radius + step, _STEPS, rooted)
            first_radius = groups_now | first_radius
            if (group == -1).all():
                break
            radius += step * math.ceil(radius / (4 * self._range))
        yield from self._around_tips() if radius > self._sensor_range else ()

    def _around_tips(self) -> Iterator[Ints]:
        """A spur's whole length shows only in rings that all start from its tip."""
        away = KDTree(self._problem.gateways.xyz).query(self._sensors)[0]
        for _ in range(_TIPS):
            tip = self._sensors[[away.argmax()]]
            yield from self.around(tip, 0, min(away.max(), _RANGES_FROM_A_TIP * self._range), 1)
            away = np.minimum(away, np.linalg.norm(self._sensors - tip, axis=1))

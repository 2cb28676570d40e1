"""Links for compiled code, which asks about more pairs of spots than could ever be listed.

Pairs that measurements bear on are listed, with the strain that `Links` gives them. The rest are
worked out from distance and obstacles as they are asked for.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from iwsn.arrays import Flags, Floats, Ints
from iwsn.compiled import kernel_part
from iwsn.radio.links import Links, Radios
from iwsn.radio.measured import UNMEASURED
from iwsn.radio.neighbours import EPSILON_M, Neighbours
from iwsn.site.layout import Layout

_LEAST_STRAIN_IF_BAD = 1.2


class Lookup(NamedTuple):
    """The links among places for heads and gateways."""

    places: Floats
    reach: float
    longest: float  # no good link is longer than this
    listed: Flags  # the places whose links are all in the rows below; empty if there are none
    start: Ints
    others: Ints  # rising within each row
    strains: Floats
    edges: Floats  # of obstacles: x0, y0, x1, y1
    obstacles: Floats  # x0, y0, x1, y1 of the box, range factor, end of its edges

    @classmethod
    def of(cls, links: Links, radios: Radios) -> "Lookup":
        listed = (radios.place != UNMEASURED) | links.infers
        near = Neighbours.of(links, radios[listed], radios)
        counts = np.zeros(len(radios) + 1, np.int64)
        counts[1:][listed] = near.counts
        order = np.lexsort((near.index, near.rows))
        reach = links.horizon(sensors=False) + EPSILON_M
        lengths = np.linalg.norm(radios.xyz[listed][near.rows] - radios.xyz[near.index], axis=1)
        return cls(
            np.ascontiguousarray(radios.xyz),
            reach,
            float(lengths.max(initial=reach)),
            listed if listed.any() else listed[:0],
            counts.cumsum(),
            near.index[order],
            near.strain[order],
            *_obstacle_edges(links.site.layout),
        )


def _obstacle_edges(layout: Layout) -> tuple[Floats, Floats]:
    edges = [np.empty((0, 4))]
    obstacles = []
    count = 0
    for obstacle in layout.obstacles:
        for part in shapely.get_parts(obstacle.shape):
            for line in shapely.get_rings(part) if part.geom_type == "Polygon" else [part]:
                corners = shapely.get_coordinates(line)
                edges.append(np.hstack([corners[:-1], corners[1:]]))
                count += len(corners) - 1
        obstacles.append((*obstacle.shape.bounds, obstacle.range_factor, count))
    return np.vstack(edges), np.array(obstacles, dtype=np.float64).reshape(-1, 6)


@kernel_part
def metres(places: Floats, a: int, b: int) -> float:
    dx, dy = places[a, 0] - places[b, 0], places[a, 1] - places[b, 1]
    dz = places[a, 2] - places[b, 2]
    return math.sqrt(dx * dx + dy * dy + dz * dz)


@kernel_part
def strain(lookup: Lookup, a: int, b: int, horizon: float) -> float:
    """The strain of the link between two places. Past the horizon it is only roughly right."""
    places = lookup.places
    ranges: float = metres(places, a, b) / lookup.reach
    if len(lookup.listed) and (lookup.listed[a] or lookup.listed[b]):
        row, column = (a, b) if lookup.listed[a] else (b, a)
        low, high = lookup.start[row], lookup.start[row + 1]
        while low < high:
            middle = (low + high) // 2
            if lookup.others[middle] == column:
                return min(1.0, float(lookup.strains[middle]))
            if lookup.others[middle] < column:
                low = middle + 1
            else:
                high = middle
        return max(ranges, _LEAST_STRAIN_IF_BAD)
    if ranges <= horizon and len(lookup.obstacles):
        kept = _range_kept(lookup, places[a, 0], places[a, 1], places[b, 0], places[b, 1])
        return ranges / kept if kept else math.inf
    return ranges


@kernel_part
def _side(x0: float, y0: float, x1: float, y1: float, x: float, y: float) -> int:
    """+1 or -1 for the side of a line that a point is on; 0 if it is too near to tell."""
    turn = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
    return int(turn > 1e-7) - int(turn < -1e-7)


@kernel_part
def _range_kept(lookup: Lookup, ax: float, ay: float, bx: float, by: float) -> float:
    """As Layout does it, except that a link that all but touches an obstacle crosses it."""
    edges, obstacles = lookup.edges, lookup.obstacles
    kept, first = 1.0, 0
    left, right = min(ax, bx), max(ax, bx)
    low, high = min(ay, by), max(ay, by)
    for i in range(len(obstacles)):
        last = int(obstacles[i, 5])
        beside = obstacles[i, 0] > right or obstacles[i, 2] < left
        if not (beside or obstacles[i, 1] > high or obstacles[i, 3] < low):
            for edge in range(first, last):
                x0, y0 = edges[edge, 0], edges[edge, 1]
                x1, y1 = edges[edge, 2], edges[edge, 3]
                if (
                    min(x0, x1) > right
                    or max(x0, x1) < left
                    or min(y0, y1) > high
                    or max(y0, y1) < low
                ):
                    continue
                straddles = _side(x0, y0, x1, y1, ax, ay) * _side(x0, y0, x1, y1, bx, by) <= 0
                if straddles and _side(ax, ay, bx, by, x0, y0) * _side(ax, ay, bx, by, x1, y1) <= 0:
                    kept *= obstacles[i, 4]
                    break
        first = last
    return kept

"""The candidate spots for heads: the grid or the mounting points, less what the site forbids."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.errors import InputError
from iwsn.radio.neighbours import MAX_PAIRS, mean_company
from iwsn.site.model import Area, Point, Site, positions
from iwsn.site.terrain import STOREY_M, Terrain

# This keeps a search under 4 GB.
MAX_SPOTS = 5_000_000
_SAME_PLACE_M = 1e-3


def _round_numbers() -> Iterator[float]:
    """0.001, 0.002, 0.005, 0.01 and so on."""
    return (float(f"{digit}e{power}") for power in range(-3, 9) for digit in (1, 2, 5))


def default_area(site: Site, grid: float, margin: float = 0.0) -> Area:
    """The box around sensors and gateways, with a margin, rounded outward to the grid."""
    xy = positions((*site.sensors, *site.gateways))[:, :2]
    x0, y0 = np.round(np.floor((xy.min(axis=0) - margin) / grid + 1e-9) * grid, 6) + 0.0
    x1, y1 = np.round(np.ceil((xy.max(axis=0) + margin) / grid - 1e-9) * grid, 6) + 0.0
    return float(x0), float(y0), float(x1), float(y1)


def _excess(site: Site, grid: float, area: Area, levels: int) -> str | None:
    """Why this grid is too fine for memory, if it is."""
    columns = (area[2] - area[0]) / grid + 1
    rows = (area[3] - area[1]) / grid + 1
    across = 2 * site.rules.sensor_range / grid
    in_range = min(math.pi / 4 * across**2, min(columns, across) * min(rows, across))
    pairs = len(site.sensors) * in_range * levels
    if columns * rows * levels > MAX_SPOTS:
        return f"{columns * rows * levels:,.0f} spots, over the limit of {MAX_SPOTS:,}"
    if pairs > MAX_PAIRS:
        return f"{pairs:,.0f} links from sensors to spots, over the limit of {MAX_PAIRS:,}"
    return None


def choose_grid(site: Site, terrain: Terrain) -> float:
    """The site's grid, if it fits in memory; or a round number near a fifth of the range."""
    levels = 1 + len(terrain.floors)

    def excess(grid: float) -> str | None:
        return _excess(site, grid, site.area or default_area(site, grid), levels)

    fitting = [grid for grid in _round_numbers() if not excess(grid)]
    if site.grid is None:
        fifth = min(site.rules.sensor_range, site.rules.head_range) / 5
        return max([fitting[0], *(grid for grid in fitting if grid <= fifth)])
    if reason := excess(site.grid):
        advice = next(grid for grid in fitting if grid > site.grid)
        raise InputError(f"a grid of {site.grid:g} m gives {reason}. Use --grid {advice:g}.")
    return site.grid


def areas_to_try(site: Site, grid: float, terrain: Terrain) -> list[Area]:
    """The site's area; or the default box and then wider ones, for when it has too few spots."""
    if site.area is not None:
        return [site.area]
    rules = site.rules
    margins = (0.0, min(2 * grid, rules.sensor_range), rules.sensor_range, 2 * rules.head_range)
    tight, *wider = dict.fromkeys(default_area(site, grid, margin) for margin in sorted(margins))
    return [tight, *(a for a in wider if not _excess(site, grid, a, 1 + len(terrain.floors)))]


def in_each_area(site: Site, terrain: Terrain) -> list[Site]:
    """The site with each of the areas to try."""
    if site.mounts or site.grid is None:
        return [site]
    return [replace(site, area=area) for area in areas_to_try(site, site.grid, terrain)]


def at_head_height(points: Sequence[Point], terrain: Terrain) -> tuple[Point, ...]:
    """The points, with those that lack a height hung above the ground."""
    if not terrain.has_heights or all(point.z is not None for point in points):
        return tuple(points)
    heights = terrain.head_z(positions(points)[:, :2]).tolist()
    return tuple(
        p if p.z is not None else replace(p, z=z) for p, z in zip(points, heights, strict=True)
    )


def candidate_spots(site: Site, terrain: Terrain) -> Floats:
    """Rows of x, y, z: the fixed heads first, then every free spot, row by row."""
    if site.mounts:
        spots = positions(site.mounts)
        spots = spots[np.sort(np.unique(spots, axis=0, return_index=True)[1])]
    else:
        assert site.grid is not None and site.area is not None
        x, y = (_multiples(site.grid, site.area[axis], site.area[axis + 2]) for axis in (0, 1))
        junctions = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
        spots = (
            terrain.head_places(junctions, margin=site.grid) if len(junctions) else np.empty((0, 3))
        )
    free = site.layout.allows(spots) & site.in_area(spots)
    # A mounting point may be just above a sensor; a grid spot needs the place to itself.
    clearance = _SAME_PLACE_M if site.mounts else STOREY_M
    free &= ~_occupied(spots, positions((*site.sensors, *site.fixed_heads)), clearance)
    return np.vstack([positions(site.fixed_heads), spots[free]])


def with_homes(spots: Floats, site: Site, homes: Floats) -> Floats:
    """The spots, and after them those places of earlier heads that the site still allows."""
    homes = homes[np.sort(np.unique(homes, axis=0, return_index=True)[1])]
    free = site.layout.allows(homes) & site.in_area(homes)
    free &= ~_occupied(homes, np.vstack([positions(site.sensors), spots]), _SAME_PLACE_M)
    return np.vstack([spots, homes[free]])


def _multiples(grid: float, low: float, high: float) -> Floats:
    first = math.ceil(low / grid - 1e-9)
    last = math.floor(high / grid + 1e-9)
    return np.round(np.arange(first, last + 1) * float(grid), 6) + 0.0


def _occupied(spots: Floats, nodes: Floats, clearance: float) -> Flags:
    scale = np.array([_SAME_PLACE_M, _SAME_PLACE_M, clearance])
    apart, _ = KDTree(nodes / scale).query(spots / scale, p=np.inf, distance_upper_bound=1)
    return np.asarray(np.isfinite(apart))


def thinned(places: Floats, reach: float, most_pairs: int) -> Ints:
    """The indices of all the places, or of a share of them with about so many pairs in reach."""
    kept: Ints = np.arange(len(places))
    for fraction in (16, 10, 7, 5, 4, 3):
        if mean_company(places[kept], KDTree(places[kept]), reach) * len(kept) <= most_pairs:
            break
        kept = one_per_cell(places, reach / fraction)
    return kept


def one_per_cell(places: Floats, size: float) -> Ints:
    """The indices of a thinned set of places: the first in each cube of the given size."""
    cells = np.floor((places - places.min(axis=0)) / size + 1e-9).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), tuple(cells.max(axis=0) + 1))
    return np.sort(np.unique(keys, return_index=True)[1])

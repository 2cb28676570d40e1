"""A wall is drawn as its two faces, and a tank as two rings, but a link crosses each only once."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import shapely

from iwsn.arrays import Floats, Ints
from iwsn.site.layout import Zone, near_pairs, outlines
from iwsn.site.readers.decoding import Note
from iwsn.text import counted

# Lines that run side by side within this distance are the faces of one wall.
THICKEST_WALL_M = 0.61
# The sine of the widest angle between such lines, which lets the chords of two arcs pair up.
_MOST_SLANT = np.sin(np.radians(10))
_SEGMENTS_AT_ONCE = 2_000
# Of segments that come near each other. More would take minutes.
_MOST_PAIRS = 10_000_000
# At a square corner the faces are so many times farther apart than along the wall.
_AT_CORNERS = 1.5
# Each from and to, in metres along a segment, and how far the other face is.
Stretches = list[tuple[float, float, float]]


def without_second_faces(zones: list[Zone], source: str, note: Note) -> list[Zone]:
    """The obstacles, less each ring within another and each stretch of line beside another.

    Lines are cut and not merged, or all of a building's walls would become one obstacle.
    """
    kept = _cut(_without_inner_rings(zones), source, note)
    if changed := len({*map(id, zones)} - {*map(id, kept)}):
        faces = counted(changed, "second face")
        note(f"{source}: left out, so that each wall counts once: {faces}.")
    return kept


def _cut(zones: list[Zone], source: str, note: Note) -> list[Zone]:
    # Where two run side by side, a solid stays, or else the longer line.
    order = sorted(zones, key=lambda zone: (not zone.shape.area, -zone.shape.length))
    pieces = [_segments(zone.shape) for zone in order]
    if len(order) < 2 or order[-1].shape.area:
        return zones
    owners = np.repeat(np.arange(len(order)), [len(piece) for piece in pieces])
    starts = np.searchsorted(owners, np.arange(len(order)))
    solids = sum(bool(zone.shape.area) for zone in order)
    doubled = _doubled(np.concatenate(pieces), owners, first=int(starts[solids]))
    if doubled is None:
        note(f"warning: {source}: its lines are too tangled to pair up, so each counts as a wall.")
        return zones
    cut = {}
    for owner in {int(owners[segment]) for segment in doubled}:
        kept = [
            line
            for n, segment in enumerate(pieces[owner], starts[owner])
            for line in _remains(segment, doubled.get(n, []))
        ]
        cut[id(order[owner])] = shapely.line_merge(shapely.MultiLineString(kept))
    zones = [replace(zone, shape=cut[id(zone)]) if id(zone) in cut else zone for zone in zones]
    return [zone for zone in zones if not zone.shape.is_empty]


def _without_inner_rings(zones: list[Zone]) -> list[Zone]:
    shapes = np.array([zone.shape for zone in zones], dtype=object)
    solids = np.flatnonzero(shapely.area(shapes) > 0)
    pairs = shapely.STRtree(shapes[solids]).query(shapes[solids], predicate="covers")
    inner_rings, farthest = set(), _AT_CORNERS * THICKEST_WALL_M
    for outer, inner in solids[pairs].T.tolist():
        is_smaller = (shapes[inner].area, outer) < (shapes[outer].area, inner)
        if is_smaller and shapes[outer].hausdorff_distance(shapes[inner]) <= farthest:
            inner_rings.add(inner)
    return [zone for n, zone in enumerate(zones) if n not in inner_rings]


def _segments(shape: shapely.Geometry) -> Floats:
    """Each straight piece, as its two ends."""
    if shape.geom_type == "LineString":
        lines = [shapely.get_coordinates(shape)]
    else:
        lines = [line for found, _ in outlines(shape) for line in found]
    ends = [np.stack([line[:-1], line[1:]], axis=1) for line in lines]
    whole = np.concatenate([np.empty((0, 2, 2)), *ends])
    return np.asarray(whole[(whole[:, 0] != whole[:, 1]).any(axis=1)])


def _doubled(segments: Floats, owners: Ints, first: int) -> dict[int, Stretches] | None:
    """For each segment from the `first`, the metres along it that an earlier obstacle runs by."""
    lines = shapely.linestrings(segments)
    tree, lengths = shapely.STRtree(lines), shapely.length(lines)
    along = (segments[:, 1] - segments[:, 0]) / lengths[:, None]
    across = along[:, ::-1] * (-1, 1)
    # In a drawing that is read in too small a unit, every line would be near every other.
    spacing = np.ptp(segments.reshape(-1, 2), axis=0).max() / np.sqrt(len(segments))
    reach = min(THICKEST_WALL_M, 3 * spacing)
    if near_pairs(tree, reach) > _MOST_PAIRS:
        return None
    doubled: dict[int, Stretches] = defaultdict(list)
    for start in range(first, len(lines), _SEGMENTS_AT_ONCE):
        own, other = tree.query(lines[start : start + _SEGMENTS_AT_ONCE], "dwithin", reach)
        own += start
        slant = np.abs((across[own] * along[other]).sum(axis=1))
        pairs = (owners[other] < owners[own]) & (slant <= _MOST_SLANT)
        own, other = own[pairs], other[pairs]
        ends = ((segments[other] - segments[own, :1]) * along[own, None]).sum(axis=2)
        ends = np.clip(np.sort(ends, axis=1), 0, lengths[own, None])
        # Lines that only meet at a narrow angle part again, so both ends of a stretch must be near.
        places = segments[own, :1] + ends[:, :, None] * along[own, None]
        away = np.abs(((places - segments[other, :1]) * across[other, None]).sum(axis=2))
        beside = (away <= reach).all(axis=1) & (ends[:, 0] < ends[:, 1])
        stretches = np.column_stack([ends, away.max(axis=1)])[beside].tolist()
        for segment, (low, high, thickness) in zip(own[beside].tolist(), stretches, strict=True):
            doubled[segment].append((low, high, thickness))
    return doubled


def _remains(segment: Floats, doubled: Stretches) -> list[Floats]:
    """What is left of a segment, but for the crumbs at a wall's corners."""
    if not doubled:
        return [segment]
    length = float(np.linalg.norm(segment[1] - segment[0]))
    remains, reached = [], 0.0
    crumb = _AT_CORNERS * max(thickness for _, _, thickness in doubled) + 1e-6
    for low, high, _ in [*sorted(doubled), (length, length, 0.0)]:
        if low - reached > crumb:
            remains.append(segment[0] + np.outer((reached, low), segment[1] - segment[0]) / length)
        reached = max(reached, high)
    return remains

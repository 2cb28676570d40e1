"""A layer's lines, arcs and hatches, as the areas and lines that a plan goes by."""

from collections.abc import Callable
from functools import reduce

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.site.layout import near_pairs
from iwsn.site.readers.maps.dxf_view import Stroke, Text
from iwsn.site.readers.maps.layers import Feature, Purpose

Shapes = list[shapely.Geometry]
# A line that overshoots its corners still belongs to an outline if this much of it is on that.
_MOSTLY = 0.6
# A gap, such as a gate in a fence, is closed if it is at most this share of the lines beside it.
_WIDEST_GAP = 0.1
_DECIMALS = 6
# Lines that cross more than this are a grid or a hatching. They stay lines.
_MOST_CROSSINGS = 50_000
_CROSSINGS_PER_LINE = 6


def as_features(
    strokes: list[Stroke], texts: list[Text], purpose: Purpose, note: Callable[[str], None]
) -> list[Feature]:
    """Lines that meet are joined, and what they close is an area. A text inside names it."""
    drawn = [stroke for stroke in strokes if not stroke.is_fill]
    shapes = [_band(line, s.width) for s in drawn if _is_band(s, purpose) for line in s.lines]
    lines = [line for stroke in drawn if not _is_band(stroke, purpose) for line in stroke.lines]
    shapes += [_area(line) for line in lines if _is_closed(line)]
    rings, loose = _joined([line for line in lines if not _is_closed(line)])
    shapes += rings
    if purpose is not Purpose.CENTRE_LINES:
        enclosed, loose = _enclosed(loose, lone_only=purpose is Purpose.OBSTACLE)
        shapes += enclosed
    if purpose in (Purpose.BOUNDARY, Purpose.KEEP_OUT) and (gaps := _gaps(loose)):
        enclosed, loose = _closed_over(gaps, loose, note)
        shapes += enclosed
    shapes += loose
    shapes += _fills([stroke for stroke in strokes if stroke.is_fill], shapes)
    shapes = list({shape.wkb: shape for shape in shapes if not shape.is_empty}.values())
    places = shapely.points(np.array([text.anchor for text in texts]).reshape(-1, 2))
    inside = shapely.STRtree(places).query(np.array(shapes, dtype=object), predicate="contains")
    names = {int(shape): texts[text].label.text for shape, text in inside.T}
    return [Feature(f"shape {n + 1}", shape, names.get(n, "")) for n, shape in enumerate(shapes)]


def _is_band(stroke: Stroke, purpose: Purpose) -> bool:
    """A wide polyline covers ground. On a boundary or a wall, its width is only for the eye."""
    return stroke.width > 0 and purpose in (Purpose.KEEP_OUT, Purpose.CENTRE_LINES)


def _band(line: Floats, width: float) -> shapely.Geometry:
    shape = _area(line) if _is_closed(line) else shapely.LineString(line)
    return shape.buffer(width / 2, cap_style="flat", join_style="mitre")


def _is_closed(line: Floats) -> bool:
    """Also if its ends all but meet, as when it was closed by eye."""
    if len(line) <= 3:
        return False
    return bool(np.linalg.norm(line[0] - line[-1]) <= 1e-3 * np.ptp(line, axis=0).max())


def _area(line: Floats) -> shapely.Geometry:
    return shapely.make_valid(shapely.Polygon(line), method="structure")


def _joined(lines: list[Floats]) -> tuple[Shapes, Shapes]:
    """Lines joined end to end: the areas of those that come full circle, and the rest."""
    if not lines:
        return [], []
    owners = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    pieces = shapely.linestrings(np.vstack(lines).round(_DECIMALS), indices=owners)
    rings, loose = [], []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces))):
        corners = shapely.get_coordinates(line)
        if _is_closed(corners):
            rings.append(_area(corners))
        else:
            loose.append(line)
    return rings, loose


def _enclosed(lines: Shapes, lone_only: bool) -> tuple[Shapes, Shapes]:
    """The areas within lines that cross at their corners, and the lines that are left.

    Walls that cross enclose rooms, which are not solid. So `lone_only` takes an area only if it
    adjoins no other, and if its lines do little else than bound it.
    """
    tree = shapely.STRtree(lines)
    if not lines or near_pairs(tree, 0) > _MOST_CROSSINGS + _CROSSINGS_PER_LINE * len(lines):
        return [], lines
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(lines)]))
    if not len(faces):
        return [], lines
    if lone_only:
        face, _ = shapely.STRtree(faces).query(faces, predicate="intersects")
        candidates = np.asarray(faces)[np.bincount(face) == 1]
    else:
        candidates = shapely.get_parts(shapely.union_all(faces))
    areas, used = [], set()
    for area in candidates:
        around = area.buffer(area.length * 10**-_DECIMALS)
        near = tree.query(around, predicate="intersects")
        found = tree.geometries[near]
        shapely.prepare(around)
        within = shapely.length(found)
        crossing = ~shapely.covers(around, found)
        within[crossing] = shapely.length(shapely.intersection(found[crossing], around))
        own = within >= _MOSTLY * shapely.length(found)
        if not lone_only or within[own].sum() >= 0.99 * area.length:
            areas.append(area)
            used.update(near[own].tolist())
    return areas, [line for n, line in enumerate(lines) if n not in used]


def _gaps(lines: Shapes) -> Shapes:
    """Lines across the short gaps between two ends that are each other's nearest."""
    from scipy.spatial import KDTree

    if not lines:
        return []
    ends = shapely.get_coordinates([shapely.get_point(line, n) for line in lines for n in (0, -1)])
    away, nearest = (found[:, 1] for found in KDTree(ends).query(ends, k=2))
    gaps = []
    for end, other in enumerate(nearest.tolist()):
        a, b = lines[end // 2], lines[other // 2]
        is_short = 0 < away[end] <= _WIDEST_GAP * (a.length + b.length * (a is not b))
        # Two lines that cross need nothing between their overshooting ends.
        if end < other and nearest[other] == end and is_short and (a is b or a.disjoint(b)):
            gaps.append(shapely.LineString(ends[[end, other]]))
    return gaps


def _closed_over(gaps: Shapes, lines: Shapes, note: Callable[[str], None]) -> tuple[Shapes, Shapes]:
    areas, left = _enclosed([*lines, *gaps], lone_only=False)
    open_still, bridges = set(map(id, left)), set(map(id, gaps))
    if closed := [gap for gap in gaps if id(gap) not in open_still]:
        widest = max(closed, key=lambda gap: gap.length)
        start, end = (f"({x:.10g}, {y:.10g})" for x, y in sorted(widest.coords))
        others = f", and {len(closed) - 1:,} narrower" if len(closed) > 1 else ""
        note(f"a gap in its outline was closed, from {start} to {end}{others}")
    return areas, [line for line in left if id(line) not in bridges]


def _fills(hatches: list[Stroke], shapes: Shapes) -> Shapes:
    """A hatch mostly fills an outline that is there too, and a link must not cross both."""
    edged, fills = shapely.STRtree(shapes), []
    for hatch in hatches:
        if rings := [_area(line) for line in hatch.lines if len(line) > 2]:
            fill = reduce(shapely.symmetric_difference, rings)
            near = edged.geometries[edged.query(fill)]
            if not any(fill.difference(shape).area < 0.02 * fill.area for shape in near):
                fills.append(fill)
    return fills

"""A drawing's lines, arcs, hatches and texts, as plain geometry."""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.site.drawing import Label
from iwsn.site.readers.maps.dxf_tags import Text
from iwsn.site.readers.maps.layers import Feature

_CURVES = {"ARC", "CIRCLE", "ELLIPSE", "LWPOLYLINE", "POLYLINE", "SOLID", "SPLINE", "TRACE"}
_FILLS = {"HATCH", "MPOLYGON"}
# How far a chord may stray from its curve, as a share of the curve's size.
_FLATNESS = 0.001
# A letter's usual width, as a share of its height.
_LETTER_WIDTH = 0.75


class Outline(NamedTuple):
    """One entity's lines. A hatch has one for each of its edges and holes."""

    lines: list[Floats]
    is_fill: bool = False


def outlines_of(entity: Any) -> Outline | None:
    from ezdxf import path

    kind = entity.dxftype()
    if kind == "LINE":
        return Outline([np.array([entity.dxf.start.xyz, entity.dxf.end.xyz])[:, :2]])
    if kind in _FILLS:
        paths = [part for whole in path.from_hatch(entity) for part in whole.sub_paths()]
    elif kind in _CURVES and not (kind == "POLYLINE" and entity.get_mode().endswith("Mesh")):
        paths = [path.make_path(entity)]
    else:
        return None
    lines = []
    for curve in filter(len, paths):
        size = np.ptp(np.array([corner.xyz for corner in curve.control_vertices()]), axis=0).max()
        if 0 < size < math.inf:
            lines.append(np.array([p.xyz for p in curve.flattening(size * _FLATNESS)])[:, :2])
    return Outline(lines, kind in _FILLS) if lines else None


def label_of(entity: Any) -> Label:
    """A TEXT, MTEXT or ATTRIB on one line, from about where it starts."""
    from ezdxf.lldxf.encoding import decode_dxf_unicode

    text = " ".join(decode_dxf_unicode(entity.plain_text()).split())
    if entity.dxftype() == "MTEXT":
        height, angle = entity.dxf.char_height, entity.get_rotation()
        row, column = divmod(entity.dxf.attachment_point - 1, 3)
        place, back, down = entity.dxf.insert, column / 2, 1 - row / 2
    else:
        height, angle = entity.dxf.height, entity.dxf.rotation
        place = entity.ocs().to_wcs(entity.get_placement()[1])
        back = {1: 0.5, 2: 1.0, 4: 0.5}.get(entity.dxf.halign, 0.0)
        down = 0.5 if entity.dxf.halign == 4 else {2: 0.5, 3: 1.0}.get(entity.dxf.valign, 0.0)
    turn = complex(math.cos(math.radians(angle)), math.sin(math.radians(angle)))
    shift = complex(back * _LETTER_WIDTH * len(text), down) * height * turn
    return Label(text, place.x - shift.real, place.y - shift.imag, height, angle)


def as_features(outlines: list[Outline], texts: list[Text]) -> list[Feature]:
    """Areas and lines. Lines that meet are joined, and what they close is an area."""
    drawn = [line for outline in outlines if not outline.is_fill for line in outline.lines]
    shapes = [_area(line) for line in drawn if _is_closed(line)]
    if loose := [shapely.LineString(line.round(6)) for line in drawn if not _is_closed(line)]:
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(loose))):
            corners = shapely.get_coordinates(line)
            shapes.append(_area(corners) if _is_closed(corners) else line)
    # A hatch mostly fills an outline that is there too, and a link must not cross both.
    edged = shapely.STRtree(shapes)
    for outline in outlines:
        if outline.is_fill and (rings := [_area(line) for line in outline.lines if len(line) > 2]):
            fill = reduce(shapely.symmetric_difference, rings)
            near = edged.geometries[edged.query(fill)]
            if not any(fill.difference(shape).area < 0.02 * fill.area for shape in near):
                shapes.append(fill)
    shapes = list({shape.wkb: shape for shape in shapes if not shape.is_empty}.values())
    places = shapely.points(np.array([text.anchor for text in texts]).reshape(-1, 2))
    inside = shapely.STRtree(places).query(np.array(shapes, dtype=object), predicate="contains")
    names = {int(shape): texts[text].label.text for shape, text in inside.T}
    return [Feature(f"shape {n + 1}", shape, names.get(n, "")) for n, shape in enumerate(shapes)]


def _is_closed(line: Floats) -> bool:
    """Also if its ends all but meet, as when it was closed by eye."""
    gap = np.linalg.norm(line[0] - line[-1])
    return len(line) > 3 and bool(gap <= 1e-3 * np.ptp(line, axis=0).max())


def _area(line: Floats) -> shapely.Geometry:
    return shapely.make_valid(shapely.Polygon(line), method="structure")

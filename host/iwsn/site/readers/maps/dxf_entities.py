"""What one entity of a drawing shows, as plain geometry in the coordinates of its own block."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.site.readers.tables.sheets import tidy

_CURVES = {"ARC", "CIRCLE", "ELLIPSE", "HELIX", "LWPOLYLINE", "POLYLINE", "SPLINE"}
_FILLS = {"HATCH", "MPOLYGON"}
_ANNOTATIONS = {"ACAD_TABLE", "ATTDEF", "RAY", "SHAPE", "TOLERANCE", "VIEWPORT", "WIPEOUT", "XLINE"}
# How far a chord may stray from its curve, as a share of the curve's size.
_FLATNESS = 0.001
_TURNS = np.linspace(0, 2 * np.pi, 49)
_UNIT_CIRCLE = np.column_stack([np.cos(_TURNS), np.sin(_TURNS), np.zeros_like(_TURNS)]).round(15)
# A letter's usual width, as a share of its height.
_LETTER_WIDTH = 0.75


class Outline(NamedTuple):
    """One entity's lines, as rows of x, y and z. A fill has one for each of its edges and holes."""

    layer: str
    lines: list[Floats]
    is_fill: bool = False
    width: float = 0.0
    # A circle's, since a circle may mark a place.
    centre: Floats | None = None


class Dot(NamedTuple):
    layer: str
    place: Floats


class Writing(NamedTuple):
    """A text on one line. `frame` has four points.

    They are the point that it was placed by or that its leader points at, the start of its
    baseline, and the points one letter's height along and above that.
    """

    layer: str
    text: str
    frame: Floats


class Pointer(NamedTuple):
    """A leader whose text is an entity of its own. `ends` are its arrow's tip and its tail."""

    layer: str
    ends: Floats


class Unread(NamedTuple):
    """`matters` says that it may stand for a part of the plant, as no dimension does."""

    layer: str
    what: str
    matters: bool = True


Shown = Outline | Dot | Writing | Pointer | Unread


def layer_of(entity: Any) -> str:
    """Also of an entity that ezdxf does not know, such as an architectural add-on's wall."""
    if entity.dxf.is_supported("layer"):
        return str(entity.dxf.layer)
    found = entity.graphic_properties() if hasattr(entity, "graphic_properties") else {}
    return str(found.get("layer", "0"))


def shown_by(entity: Any, layer: str) -> Iterator[Shown]:
    """For any entity but a block's insertion."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        yield Outline(layer, [np.array([dxf.start.xyz, dxf.end.xyz])])
    elif kind == "POINT":
        yield Dot(layer, np.array(dxf.location.xyz))
    elif kind in ("TEXT", "MTEXT") or (kind == "ATTDEF" and entity.is_const):
        if (writing := writing_of(entity, layer)).text:
            yield writing
    elif kind == "CIRCLE":
        yield _circle(entity, layer)
    elif faces := _faces(entity):
        yield from _footprint(faces, layer)
    elif kind in _CURVES or kind in _FILLS or kind in ("SOLID", "TRACE"):
        if lines := _lines(entity):
            yield Outline(layer, lines, kind in _FILLS, _width(entity))
    elif kind == "MLINE":
        for part in entity.virtual_entities():
            yield from shown_by(part, layer)
    elif kind in ("MULTILEADER", "MLEADER"):
        yield from _leader_texts(entity, layer)
    elif kind == "LEADER" and entity.vertices:
        yield Pointer(layer, np.array([tuple(entity.vertices[n]) for n in (0, -1)], dtype=float))
    elif kind in _ANNOTATIONS or "DIMENSION" in kind:
        yield Unread(layer, f"{kind} (an annotation)", matters=False)
    else:
        yield Unread(layer, f"{kind} (not read: draw its outline as a polyline)")


def writing_of(entity: Any, layer: str) -> Writing:
    """A TEXT, an MTEXT or an attribute."""
    from ezdxf.lldxf.encoding import decode_dxf_unicode

    if getattr(entity, "has_embedded_mtext_entity", False):
        entity = entity.virtual_mtext_entity()
    text, dxf = entity.plain_text(), entity.dxf
    if "\\U+" in text:
        # A letter beyond 16 bits is spelled as two halves, which this joins.
        halves = decode_dxf_unicode(text).encode("utf-16", "surrogatepass")
        text = halves.decode("utf-16", "replace")
    text = tidy(" ".join(text.split()))
    if entity.dxftype() == "MTEXT":
        place, along = dxf.insert, entity.get_text_direction().normalize(dxf.char_height or 1)
        row, column = divmod(dxf.attachment_point - 1, 3)
        back, down = column / 2, 1 - row / 2
    else:
        ocs, angle = entity.ocs(), math.radians(dxf.rotation)
        place = ocs.to_wcs(entity.get_placement()[1])
        along = ocs.to_wcs((math.cos(angle), math.sin(angle), 0)) * dxf.height
        back = {1: 0.5, 2: 1.0, 4: 0.5}.get(dxf.halign, 0.0)
        down = 0.5 if dxf.halign == 4 else {2: 0.5, 3: 1.0}.get(dxf.valign, 0.0)
    up = along.orthogonal()
    start = place - along * (back * _LETTER_WIDTH * len(text)) - up * down
    return Writing(
        layer, text, np.array([p.xyz for p in (place, start, start + along, start + up)])
    )


def _circle(entity: Any, layer: str) -> Outline:
    ocs = entity.ocs()
    centre = np.array(ocs.to_wcs(entity.dxf.center).xyz)
    ring = _UNIT_CIRCLE * entity.dxf.radius
    if ocs.transform:
        ring = ring @ np.array([ocs.ux.xyz, ocs.uy.xyz, ocs.uz.xyz])
    return Outline(layer, [centre + ring], centre=centre)


def _lines(entity: Any) -> list[Floats]:
    from ezdxf import path

    if entity.dxftype() in _FILLS:
        curves = [part for whole in path.from_hatch(entity) for part in whole.sub_paths()]
    else:
        curves = [path.make_path(entity)]
    lines = []
    for curve in filter(len, curves):
        line = np.array([corner.xyz for corner in curve.control_vertices()])
        if 0 < (size := np.ptp(line, axis=0).max()) < math.inf:
            if curve.has_curves:
                line = np.array([corner.xyz for corner in curve.flattening(size * _FLATNESS)])
            lines.append(line)
    return lines


def _width(entity: Any) -> float:
    """A polyline's, where it is widest."""
    dxf, widths = entity.dxf, [0.0]
    if entity.dxftype() == "LWPOLYLINE" and entity.has_width:
        widths += [dxf.const_width, *(w for pair in entity.get_points("se") for w in pair)]
    elif entity.dxftype() == "POLYLINE" and entity.has_width:
        widths += [dxf.default_start_width, dxf.default_end_width]
        widths += [w for vertex in entity.vertices for w in vertex.format("se")]
    return float(max(widths))


def _faces(entity: Any) -> list[Floats]:
    """The corners of each face, if it is made of faces."""
    from ezdxf.render.mesh import MeshBuilder

    kind = entity.dxftype()
    if kind == "3DFACE":
        return [np.array([corner.xyz for corner in entity.wcs_vertices()])]
    if kind == "MESH":
        mesh = MeshBuilder.from_mesh(entity)
    elif kind == "POLYLINE" and (entity.is_poly_face_mesh or entity.is_polygon_mesh):
        mesh = MeshBuilder.from_polyface(entity)
    else:
        return []
    return [np.array([corner.xyz for corner in face]) for face in mesh.faces_as_vertices()]


def _footprint(faces: list[Floats], layer: str) -> Iterator[Outline]:
    """As seen from above, where an upright face is a line."""
    if not all(np.isfinite(face).all() for face in faces):
        raise ValueError(f"a face on layer {layer} has coordinates that are no numbers")
    seen = shapely.union_all([shapely.multipoints(face[:, :2]).convex_hull for face in faces])
    base = min(face[:, 2].min() for face in faces)
    for part in shapely.get_parts(shapely.force_3d(seen, base)):
        lines = shapely.get_rings(part) if part.area else [part] if part.length else []
        if corners := [shapely.get_coordinates(line, include_z=True) for line in lines]:
            yield Outline(layer, corners, is_fill=bool(part.area))


def _leader_texts(entity: Any, layer: str) -> Iterator[Shown]:
    """A multileader's text or the attributes of its bubble, as a text at each arrow's tip."""
    lines = [line for leader in entity.context.leaders for line in leader.lines if line.vertices]
    texts = []
    for part in entity.virtual_entities():
        if part.dxftype() == "MTEXT":
            texts.append(writing_of(part, layer))
        texts += [writing_of(attribute, layer) for attribute in getattr(part, "attribs", ())]
    if not (texts := [writing for writing in texts if writing.text]):
        yield Unread(layer, "MULTILEADER (it has no text)", matters=False)
        return
    whole = "-".join(writing.text for writing in texts)
    for tip in [line.vertices[0].xyz for line in lines] or [texts[0].frame[0]]:
        yield Writing(layer, whole, np.vstack([tip, texts[0].frame[1:]]))

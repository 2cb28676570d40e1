"""A drawing's blocks, each read once however often it is inserted.

ezdxf gives each insertion's matrix and clip. Multiplying the matrices is exact, also where a turned
block lies in one that is stretched, which no single insertion could express.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.maps.dxf_entities import (
    Dot,
    Outline,
    Shown,
    Unread,
    Writing,
    layer_of,
    shown_by,
    writing_of,
)
from iwsn.site.readers.maps.dxf_file import MAX_ENTITIES

MAX_DEPTH = 20
# Of the whole drawing, with each block counted as often as it is inserted.
MAX_SHOWN = 1_000_000
MAX_SHOWN_CORNERS = 15_000_000


def moved(points: Floats, matrix: Floats | None) -> Floats:
    """Rows of x, y and z, through a matrix as ezdxf lays it out. None leaves them in place."""
    return points if matrix is None else points @ matrix[:3, :3] + matrix[3, :3]


class Clip(NamedTuple):
    """An XCLIP's outline, in the block's coordinates. An inverted one shows what is outside."""

    corners: Floats
    is_inverted: bool

    def area(self, matrix: Floats) -> shapely.Geometry:
        outline = shapely.Polygon(moved(self.corners, matrix)[:, :2])
        return shapely.make_valid(outline, method="structure")


class Attribute(NamedTuple):
    name: str
    writing: Writing
    is_visible: bool


@dataclass(frozen=True, slots=True)
class Insertion:
    """A block in another. An array has several rows or columns, and `steps` between them."""

    layer: str
    block: "Block"
    matrix: Floats
    attributes: list[Attribute]
    clip: Clip | None
    rows: int = 1
    columns: int = 1
    steps: Floats | None = None

    @property
    def count(self) -> int:
        return self.rows * self.columns

    @property
    def is_tagged(self) -> bool:
        return any(attribute.writing.text for attribute in self.attributes)

    def shifts(self) -> Iterator[Floats | None]:
        """For each member of the array, the matrix that moves the first to it."""
        yield None
        if self.steps is not None:
            for row, column in list(product(range(self.rows), range(self.columns)))[1:]:
                shift = np.eye(4)
                shift[3, :3] = row * self.steps[0] + column * self.steps[1]
                yield shift


Part = Shown | Insertion


def corners_of(part: Part) -> Floats:
    """Points that span what a part draws. Texts are no part of a figure, and have none."""
    if isinstance(part, Outline):
        return np.vstack(part.lines)
    if isinstance(part, Dot):
        return part.place[None]
    if not isinstance(part, Insertion) or part.block.box is None:
        return np.empty((0, 3))
    first = moved(np.array(list(product(*part.block.box.T))), part.matrix)
    if part.steps is None:
        return first
    ends = product((0, part.rows - 1), (0, part.columns - 1))
    return np.vstack([first + np.array(end) @ part.steps for end in ends])


class Size(NamedTuple):
    entities: int
    insertions: int
    corners: int
    depth: int


@dataclass(eq=False)
class Block:
    name: str
    base: Floats
    parts: list[Part]

    @cached_property
    def box(self) -> Floats | None:
        """The lowest and the highest x, y and z of what it draws, if it draws anything."""
        corners = np.vstack([np.empty((0, 3)), *map(corners_of, self.parts)])
        return np.array([corners.min(axis=0), corners.max(axis=0)]) if len(corners) else None

    @cached_property
    def insertions(self) -> list[Insertion]:
        return [part for part in self.parts if isinstance(part, Insertion)]

    @cached_property
    def size(self) -> Size:
        """With all of its blocks laid out."""
        inner = [(part.count, part.block.size) for part in self.insertions]
        outlines = (part for part in self.parts if isinstance(part, Outline))
        return Size(
            len(self.parts) + sum(count * size.entities for count, size in inner),
            sum(count * (1 + size.insertions) for count, size in inner),
            sum(len(line) for outline in outlines for line in outline.lines)
            + sum(count * size.corners for count, size in inner),
            max((size.depth + 1 for _, size in inner), default=0),
        )


def model_space(document: Any, path: Path) -> Block:
    """The whole drawing. It is refused here if laying out its blocks would pass a limit."""
    whole = Block("", np.zeros(3), _Reader(path).parts(document.modelspace(), depth=0))
    limits = Size(MAX_SHOWN, MAX_ENTITIES, MAX_SHOWN_CORNERS, MAX_DEPTH)
    things = ("entities in all", "inserted blocks", "corners", "blocks within each other")
    for count, most, what in zip(whole.size, limits, things, strict=True):
        if count > most:
            raise over_limit(path, most, what)
    return whole


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._blocks: dict[str, Block] = {}

    def parts(self, entities: Any, depth: int) -> list[Part]:
        if depth > MAX_DEPTH:
            raise over_limit(self._path, MAX_DEPTH, "blocks within each other")
        parts: list[Part] = []
        for entity in entities:
            layer = layer_of(entity)
            if entity.dxf.hasattr("invisible") and entity.dxf.invisible:
                parts.append(Unread(layer, f"{entity.dxftype()} (invisible)", matters=False))
            elif entity.dxftype() == "INSERT":
                parts.append(self._insertion(entity, layer, depth))
            elif not (depth and entity.dxftype() == "ATTDEF" and not entity.is_const):
                parts.extend(_shown_or_damaged(entity, layer))
        return parts

    def _insertion(self, insert: Any, layer: str, depth: int) -> Part:
        from ezdxf.math import Vec3

        dxf, layout = insert.dxf, insert.block()
        if layout is None or (layout.block.is_xref and not len(layout)):
            return Unread(layer, f"reference to {dxf.name} (not in the file: bind it)")
        if layout.name not in self._blocks:
            base = np.array(Vec3(layout.block.dxf.base_point).xyz)
            self._blocks[layout.name] = Block(layout.name, base, self.parts(layout, depth + 1))
        attributes = [
            Attribute(found.dxf.tag, writing_of(found, layer), not found.is_invisible)
            for found in insert.attribs
        ]
        matrix = np.array(list(insert.matrix44().rows()))
        single = layer, self._blocks[layout.name], matrix, attributes, _clip(insert)
        if insert.mcount <= 1:
            return Insertion(*single)
        # An array turns with its block, but its spacing is not scaled with it.
        steps = Vec3(0, dxf.row_spacing), Vec3(dxf.column_spacing, 0)
        return Insertion(
            *single,
            rows=dxf.row_count if dxf.row_spacing else 1,
            columns=dxf.column_count if dxf.column_spacing else 1,
            steps=np.array([insert.ocs().to_wcs(s.rotate_deg(dxf.rotation)).xyz for s in steps]),
        )


def _shown_or_damaged(entity: Any, layer: str) -> list[Shown]:
    """A spline with too few points, say, is no reason to refuse the whole drawing."""
    from ezdxf.lldxf.const import DXFError

    try:
        return list(shown_by(entity, layer))
    except (DXFError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
        return [Unread(layer, f"{entity.dxftype()} (damaged: run AUDIT on the drawing)")]


def _clip(insert: Any) -> Clip | None:
    from ezdxf.xclip import XClip

    if not insert.has_extension_dict or not (clip := XClip(insert)).is_clipping_enabled:
        return None
    outline = clip.get_block_clipping_path()
    corners = [(x, y, 0.0) for x, y in outline.inner_polygon()]
    if len(corners) == 2:
        (x0, y0, _), (x1, y1, _) = corners
        corners = [(x0, y0, 0.0), (x1, y0, 0.0), (x1, y1, 0.0), (x0, y1, 0.0)]
    return Clip(np.array(corners), outline.is_inverted_clip) if corners else None

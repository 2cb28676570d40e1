"""Whether a block is one symbol or a group of several, such as a skid, and where a symbol stands.

A drawing does not say. What it draws does: a symbol's parts touch or all but touch, and the things
in a group stand apart or have tags of their own.
"""

import re
from typing import NamedTuple

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.site.readers.maps.dxf_blocks import Block, Insertion, Part, corners_of, moved
from iwsn.site.readers.maps.dxf_entities import Dot, Outline, Writing

# Things nearer than this are parts of one symbol. They may be farther apart if lines join them into
# one figure, or if they are unlike and the block has a tag.
_LOOSE_SYMBOL_M = 2.0
_FRAMED_SYMBOL_M = 10.0
# Loose things that span so many of their own sizes are a group, whatever the drawing's unit.
_SPAN_IN_SIZES = 10
# A block that fills a third of the one around it is that symbol's own bubble.
_BUBBLE_SHARE = 1 / 3
# No symbol has so many circles, points and blocks in it.
_MOST_MARKS = 300
_LIKE_A_TAG = re.compile(r".*(\w\W?\d|\d\w).*")


class _Things(NamedTuple):
    """What a block holds that could mark places, with those that touch counted as one."""

    number: int
    span: float
    largest: float
    is_framed: bool


class Symbols:
    """Judges each block once, for a drawing whose unit has so many metres."""

    def __init__(self, metres_per_unit: float) -> None:
        self._metres_per_unit = metres_per_unit
        self._verdicts: dict[tuple[Block, str, bool, float], bool] = {}
        self._places: dict[Block, Floats] = {}

    def is_group(self, insertion: Insertion, layer: str, scale: float) -> bool:
        """`scale` is that of the inserted block in model space, and `layer` the one it is on."""
        key = insertion.block, layer, insertion.is_tagged, float(f"{scale:.2g}")
        if key not in self._verdicts:
            self._verdicts[key] = self._is_group(*key)
        return self._verdicts[key]

    def place(self, block: Block) -> Floats:
        """Its base point if that lies on the symbol, as a pin's tip does. Otherwise its middle."""
        if block not in self._places:
            self._places[block] = self._place(block)
        return self._places[block]

    def _place(self, block: Block) -> Floats:
        if block.box is None:
            return block.base
        size = _extent(block.box)
        low, high = block.box[:, :2]
        if ((low - size / 100 <= block.base[:2]) & (block.base[:2] <= high + size / 100)).all():
            return block.base
        # A bubble with an aerial on it stands where the bubble does.
        main = max(
            filter(_is_mark, block.parts), key=lambda p: _extent(corners_of(p)), default=None
        )
        if main is not None and _extent(corners_of(main)) >= _BUBBLE_SHARE * size:
            if isinstance(main, Insertion):
                return moved(self.place(main.block), main.matrix)
            if isinstance(main, Outline) and main.centre is not None:
                return main.centre
        return np.asarray(block.box.mean(axis=0))

    def _is_group(self, block: Block, layer: str, is_tagged: bool, scale: float) -> bool:
        tagged = [part for part in block.insertions if part.is_tagged]
        if tagged:
            is_bubble = _extent(corners_of(tagged[0])) >= _BUBBLE_SHARE * _extent(block.box)
            return not (is_tagged and len(tagged) == 1 and is_bubble)
        if not is_tagged and any(
            self.is_group(part, layer, scale * scale_of(part.matrix)) for part in block.insertions
        ):
            return True
        # What lies on other layers, such as a fence around everything, does not join anything.
        parts = [part for part in block.parts if part.layer.casefold() in ("0", layer.casefold())]
        parts = parts if any(map(_is_mark, parts)) else block.parts
        tags = {p.text for p in parts if isinstance(p, Writing) and _LIKE_A_TAG.fullmatch(p.text)}
        if block.box is None:
            return not is_tagged and len(tags) > 1
        things = _things(parts, blocks_only=False)
        metres = things.span * scale * self._metres_per_unit
        if 2 <= things.number <= len(tags) and (not is_tagged or metres > _LOOSE_SYMBOL_M):
            return True
        if is_tagged:
            # Its circles and points are its own. Only blocks could be instruments on it.
            things = _things(parts, blocks_only=True)
            metres = things.span * scale * self._metres_per_unit
        if things.number < 2:
            return False
        if things.is_framed or (is_tagged and _are_mere_parts(block.insertions)):
            return metres > _FRAMED_SYMBOL_M
        return metres > _LOOSE_SYMBOL_M or 0 < _SPAN_IN_SIZES * things.largest < things.span


def scale_of(matrix: Floats | None) -> float:
    """The mean of its scales along x and y, as seen from above."""
    if matrix is None:
        return 1.0
    return float(abs(matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]) ** 0.5)


def _is_mark(part: Part) -> bool:
    if isinstance(part, Insertion):
        return part.block.box is not None
    return isinstance(part, Dot) or (isinstance(part, Outline) and part.centre is not None)


def _are_mere_parts(insertions: list[Insertion]) -> bool:
    """A symbol's parts are each of another kind, and take their layer from it."""
    kinds = {insertion.block for insertion in insertions if insertion.layer == "0"}
    return len(kinds) == len(insertions)


def _extent(corners: Floats | None) -> float:
    return 0.0 if corners is None or not len(corners) else float(np.ptp(corners[:, :2], 0).max())


def _things(parts: list[Part], blocks_only: bool) -> _Things:
    from scipy.sparse.csgraph import connected_components

    marks = [p for p in parts if _is_mark(p) and (isinstance(p, Insertion) or not blocks_only)]
    count = sum(part.count if isinstance(part, Insertion) else 1 for part in marks)
    if count < 2:
        return _Things(count, 0.0, 0.0, is_framed=False)
    spanned = [corners_of(part)[:, :2] for part in marks]
    if count > len(marks) or count > _MOST_MARKS:
        return _Things(count, _extent(np.vstack(spanned)), 0.0, is_framed=False)
    low, high = (
        np.array([end(corners, axis=0) for corners in spanned]) for end in (np.min, np.max)
    )
    sizes = (high - low).max(axis=1)
    gaps = np.maximum(low[:, None] - high, low - high[:, None]).max(axis=2)
    number, _ = connected_components(gaps <= np.maximum.outer(sizes, sizes) / 2)
    lines = [corners_of(p)[:, :2] for p in parts if isinstance(p, Outline) and p.centre is None]
    frame = shapely.multipoints(np.vstack([np.empty((0, 2)), *lines])).envelope
    # Blocks in a frame are a skid's instruments, where circles and points are a symbol's terminals.
    is_framed = sum(isinstance(part, Insertion) for part in marks) < 2 and bool(
        shapely.intersects(frame, shapely.box(*low.T, *high.T)).all()
        and any(_extent(line) > sizes.max() for line in lines)
    )
    return _Things(number, _extent((low + high) / 2), float(sizes.max()), is_framed)

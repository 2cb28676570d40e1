"""Model space as a CAD program shows it from above, sorted by layer.

Every entity ends in one of a layer's lists, or is counted among what that layer leaves out.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.site.drawing import Label
from iwsn.site.readers.maps.dxf_blocks import Block, Insertion, Part, moved
from iwsn.site.readers.maps.dxf_entities import Dot, Outline, Pointer, Unread, Writing
from iwsn.site.readers.maps.dxf_symbols import Symbols, scale_of


class Mark(NamedTuple):
    """A place that a point, a block or a circle marks."""

    kind: str
    place: tuple[float, ...]
    attributes: dict[str, str]
    radius: float = 0.0


class Text(NamedTuple):
    """A label, and the point that it was placed by or that its leader points at."""

    label: Label
    anchor: tuple[float, float]
    in_symbol: bool = False


class Stroke(NamedTuple):
    """One entity's lines, as rows of x and y. It `is_mark` if it is a circle or in a symbol."""

    lines: list[Floats]
    is_fill: bool
    width: float
    is_mark: bool


@dataclass
class LayerView:
    name: str
    is_hidden: bool
    marks: list[Mark] = field(default_factory=list)
    strokes: list[Stroke] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    # The attributes that show, which are drawn and no more.
    captions: list[Label] = field(default_factory=list)
    # Each is a kind of entity, with the reason. What is `unread` may be a part of the plant.
    left_out: Counter[str] = field(default_factory=Counter)
    unread: Counter[str] = field(default_factory=Counter)

    def __bool__(self) -> bool:
        return bool(self.marks or self.strokes or self.texts or self.unread)


class _Within(NamedTuple):
    """What the blocks around an entity do to it."""

    matrix: Floats | None = None
    # Inside a block, layer 0 stands for the layer that the block is put on.
    layer: str = "0"
    # The layers on which it is part of a symbol, and so marks no place of its own.
    symbols: frozenset[str] = frozenset()
    # The frozen layer that hides it. A layer that is only off does not hide its blocks.
    frozen: str | None = None
    # Each clip's area, and whether that is the part which is hidden.
    clips: tuple[tuple[shapely.Geometry, bool], ...] = ()

    def shows(self, place: Floats) -> bool:
        return all(
            shapely.intersects_xy(area, place[0], place[1]) != hides for area, hides in self.clips
        )


_CLIPPED = "entity (clipped away)"


class View:
    def __init__(self, document: Any, whole: Block, metres_per_unit: float) -> None:
        table = {layer.dxf.name.casefold(): layer for layer in document.layers}
        self._frozen = {name for name, layer in table.items() if layer.is_frozen()}
        self._hidden = self._frozen | {name for name, layer in table.items() if layer.is_off()}
        self._symbols = Symbols(metres_per_unit)
        self._layers: dict[str, LayerView] = {}
        # The tip and the tail of each leader whose text is an entity of its own.
        self.pointers: list[Floats] = []
        self._add_all(whole.parts, _Within())

    @property
    def layers(self) -> list[LayerView]:
        return list(filter(None, self._layers.values()))

    def _layer(self, name: str) -> LayerView:
        if (key := name.casefold()) not in self._layers:
            self._layers[key] = LayerView(name, key in self._hidden)
        return self._layers[key]

    def _add_all(self, parts: list[Part], within: _Within) -> None:
        for part in parts:
            layer = self._layer(within.layer if part.layer == "0" else part.layer)
            if within.frozen not in (None, layer.name):
                layer.left_out[f"entity (in a block on the frozen layer {within.frozen})"] += 1
            elif isinstance(part, Outline):
                self._add_outline(part, layer, within)
            elif isinstance(part, Insertion):
                for shift in part.shifts():
                    self._add_block(
                        part, layer, within._replace(matrix=_then(shift, within.matrix))
                    )
            elif isinstance(part, Writing):
                self._add_text(part, layer, within)
            elif isinstance(part, Dot):
                if layer.name.casefold() != "defpoints":
                    self._add_mark("point", part.place, layer, within)
            elif isinstance(part, Pointer):
                self.pointers.append(moved(part.ends, within.matrix)[:, :2])
            else:
                self._add_unread(part, layer, within)

    def _add_block(self, insertion: Insertion, layer: LayerView, outer: _Within) -> None:
        matrix = _then(insertion.matrix, outer.matrix)
        assert matrix is not None
        frozen = layer.name if layer.name.casefold() in self._frozen else outer.frozen
        inner = _Within(matrix, layer.name, outer.symbols, frozen, outer.clips)
        if clip := insertion.clip:
            inner = inner._replace(clips=(*inner.clips, (clip.area(matrix), clip.is_inverted)))
        if not self._symbols.is_group(insertion, layer.name, scale_of(matrix)):
            place = self._symbols.place(insertion.block)
            self._add_mark("block", place, layer, inner, _values(insertion))
            inner = inner._replace(symbols=inner.symbols | {layer.name})
        elif insertion.is_tagged:
            name = insertion.block.name
            layer.left_out[f"block {name} (it holds several symbols, which are read instead)"] += 1
        for _, writing, is_visible in insertion.attributes:
            frame = moved(writing.frame, outer.matrix)
            if is_visible and writing.text and outer.shows(frame[0]):
                layer.captions.append(_label(writing.text, frame))
        self._add_all(insertion.block.parts, inner)

    def _add_mark(
        self,
        kind: str,
        own_place: Floats,
        layer: LayerView,
        within: _Within,
        attributes: dict[str, str] | None = None,
        radius: float = 0.0,
    ) -> None:
        if layer.name in within.symbols:
            return
        place = moved(own_place, within.matrix)
        if within.shows(place):
            # Turning a block leaves errors in the last digits, and -0.0 would print as such.
            tidied = tuple(round(figure, 9) + 0.0 for figure in place.tolist())
            layer.marks.append(Mark(kind, tidied, attributes or {}, radius))
        elif kind != "circle":
            layer.left_out[f"{kind} (clipped away)"] += 1

    def _add_outline(self, outline: Outline, layer: LayerView, within: _Within) -> None:
        lines = [moved(line, within.matrix)[:, :2] for line in outline.lines]
        in_symbol = layer.name in within.symbols
        if outline.centre is not None and not in_symbol:
            radius = float(np.ptp(lines[0], axis=0).max()) / 2
            self._add_mark("circle", outline.centre, layer, within, radius=radius)
        if within.clips:
            lines = [piece for line in lines for piece in _clipped(line, within)]
        if lines:
            width = outline.width and outline.width * scale_of(within.matrix)
            is_mark = in_symbol or outline.centre is not None
            layer.strokes.append(Stroke(lines, outline.is_fill, width, is_mark))
        elif not in_symbol:
            layer.left_out[_CLIPPED] += 1

    def _add_text(self, writing: Writing, layer: LayerView, within: _Within) -> None:
        frame = moved(writing.frame, within.matrix)
        if within.shows(frame[0]):
            anchor = round(float(frame[0, 0]), 9), round(float(frame[0, 1]), 9)
            layer.texts.append(Text(_label(writing.text, frame), anchor, bool(within.symbols)))
        else:
            layer.left_out[_CLIPPED] += 1

    def _add_unread(self, unread: Unread, layer: LayerView, within: _Within) -> None:
        if unread.matters:
            layer.unread[unread.what] += 1
        elif layer.name not in within.symbols:
            layer.left_out[unread.what] += 1


def _then(first: Floats | None, second: Floats | None) -> Floats | None:
    return first if second is None else second if first is None else first @ second


def _values(insertion: Insertion) -> dict[str, str]:
    """By name. A second attribute named TAG becomes "TAG (2)"."""
    values: dict[str, str] = {}
    for number, (name, writing, _) in enumerate(insertion.attributes, 1):
        values[f"{name} ({number})" if name in values else name] = writing.text
    return values


def _label(text: str, frame: Floats) -> Label:
    _, (x, y, _), (along_x, along_y, _), (up_x, up_y, _) = frame.tolist()
    angle = math.degrees(math.atan2(along_y - y, along_x - x))
    return Label(text, x, y, math.hypot(up_x - x, up_y - y), angle)


def _clipped(line: Floats, within: _Within) -> list[Floats]:
    """What shows of a line. A ring stays closed along the clip, since it may bound an area."""
    if not np.isfinite(line).all():
        return [line]
    is_ring = len(line) > 3 and bool((line[0] == line[-1]).all())
    whole = shapely.Polygon(line) if is_ring else shapely.LineString(line)
    shape = shapely.make_valid(whole, method="structure")
    for area, hides in within.clips:
        shape = shape.difference(area) if hides else shape.intersection(area)
    return [
        shapely.get_coordinates(piece)
        for part in shapely.get_parts(shape)
        for piece in (shapely.get_rings(part) if is_ring else [part])
        if piece.length
    ]

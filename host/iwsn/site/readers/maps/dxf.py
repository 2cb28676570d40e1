"""A CAD drawing's layers, as sensors and shapes, with an account of what each leaves out."""

import gc
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from iwsn.errors import InputError
from iwsn.site.drawing import Sketch
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.limits import MAX_FEATURES, over_limit
from iwsn.site.readers.maps.dxf_blocks import model_space
from iwsn.site.readers.maps.dxf_file import open_document
from iwsn.site.readers.maps.dxf_shapes import as_features
from iwsn.site.readers.maps.dxf_tags import tagged
from iwsn.site.readers.maps.dxf_texts import at_their_arrows, is_level, possible_tags
from iwsn.site.readers.maps.dxf_view import LayerView, Mark, Text, View
from iwsn.site.readers.maps.gis import gis_library
from iwsn.site.readers.maps.layers import Feature, Layer, Layers, Purpose
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.units import METRES_PER, units_in_title
from iwsn.text import counted, listing

_LARGEST = 1e30
# By their codes in $INSUNITS.
UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 10: "yd", 21: "usft"}


@dataclass(kw_only=True)
class DrawingLayer(Layer):
    view: LayerView
    # All of the drawing's layers, among whose texts the tags are looked for.
    all_views: list[LayerView] = field(repr=False)
    source: str
    note: Note

    @property
    def has_points(self) -> bool:
        return bool(self.view.marks)

    @property
    def has_texts(self) -> bool:
        return bool(self.view.texts)

    @property
    def has_unread(self) -> bool:
        return bool(self.view.unread)

    def points(self) -> list[Feature]:
        """Its points, blocks and circles. If it has none, its texts mark the places."""
        if len(self.view.marks) > MAX_FEATURES:
            raise over_limit(self.source, MAX_FEATURES, "points")
        marks, texts = _distinct(self.view.marks), possible_tags(self.view.texts)
        if marks:
            features = self._tagged(marks)
        else:
            tags = [text for text in texts if not is_level(text.label.text)] or texts
            marks = [Mark("text", (*text.anchor, 0.0), {}) for text in tags]
            features = _features(marks, [text.label.text for text in tags])
        kinds = Counter(mark.kind for mark in marks)
        if len(kinds) > 1:
            found = " and ".join(counted(count, kind) for kind, count in kinds.items())
            self._say(f"it has {found}, and each is taken as a place")
        lines = sum(not stroke.is_mark for stroke in self.view.strokes)
        self._account(
            {
                "mark (on or around another)": max(0, len(self.view.marks) - len(marks)),
                "line or hatch (it marks no place)": lines,
                "text (no tag)": _unused(texts, features),
            }
        )
        return features

    def shapes(self, purpose: Purpose) -> list[Feature]:
        view = self.view
        features = as_features(view.strokes, view.texts, purpose, self._say)
        self._account(
            {
                "point (no area or line)": sum(mark.kind == "point" for mark in view.marks),
                "text (it names no area)": _unused(view.texts, features),
            }
        )
        return features

    def _tagged(self, marks: list[Mark]) -> list[Feature]:
        others = [view for view in self.all_views if view is not self.view]
        elsewhere = [m.place[:2] for view in others for m in view.marks if m.kind != "circle"]
        texts = {view.name: possible_tags(view.texts) for view in self.all_views}
        features = _features(marks, [""] * len(marks))
        return tagged(features, np.array(elsewhere).reshape(-1, 2), texts, self.name)

    def _account(self, unused: dict[str, int]) -> None:
        """Say what is left out. That is a warning if it may be a part of the plant."""
        if self.view.unread:
            self._say(f"left out: {_tally(self.view.unread)}", opening="warning: ")
        if harmless := self.view.left_out + Counter(unused):
            self._say(f"left out: {_tally(harmless)}")

    def _say(self, text: str, opening: str = "") -> None:
        self.note(f"{opening}{self.source}, layer {self.name}: {text}.")


@dataclass(kw_only=True)
class DrawingLayers(Layers):
    drawn: Sketch

    def sketch(self) -> Sketch:
        return self.drawn


def read_dxf(file: SourceFile) -> DrawingLayers:
    ezdxf = gis_library("ezdxf", file.path)
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    # On a damaged file, ezdxf raises whatever the damage leads to.
    damage = (ArithmeticError, AttributeError, LookupError, OSError, TypeError, ValueError)
    try:
        with np.errstate(all="ignore"), _without_collecting():
            return _layers(open_document(file), file)
    except (ezdxf.DXFError, shapely.errors.ShapelyError, *damage) as error:
        raise InputError(
            f"{file.path}: cannot read the drawing ({error}). Save it again."
        ) from error


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Python would search a drawing's million objects for garbage again and again as they grow."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _layers(document: Any, file: SourceFile) -> DrawingLayers:
    source, unit = str(file.path), _unit_in_header(document)
    metres_per_unit = METRES_PER.get(file.told.units or unit or "m", 1.0)
    view = View(document, model_space(document, file.path), metres_per_unit)
    views = view.layers
    if not any(layer.marks or layer.strokes or layer.texts for layer in views):
        unread = sum((layer.unread for layer in views), Counter[str]())
        but = f", but for {_tally(unread)}" if unread else ""
        raise InputError(f"{source}: its model space is empty{but}. Bind any references first.")
    for layer in views:
        _refuse_wild_figures(layer, file.path)
        layer.texts = at_their_arrows(layer.texts, view.pointers)
    shown = [layer for layer in views if not layer.is_hidden]
    # A reference may hold any layer, so it matters whichever one it is on.
    if missing := [what for layer in shown for what in layer.unread if what.startswith("refer")]:
        file.note(f"warning: {source}: left out: {listing(missing)}.")
    labels = [text.label for layer in shown for text in layer.texts]
    labels += [label for layer in shown for label in layer.captions]
    lines = [line for layer in shown for stroke in layer.strokes for line in stroke.lines]
    # The header's unit is often only the template's, so it is a hint, which --units beats.
    hints = {unit: "the drawing"} if unit else _units_in_words([label.text for label in labels])
    evidence = Evidence(level_hints=hints, east_first=True, zero_is_no_height=True)
    shared: dict[str, Any] = {"all_views": views, "source": source, "note": file.note}
    layers: list[Layer] = [
        DrawingLayer(layer.name, [], evidence, layer.is_hidden, view=layer, **shared)
        for layer in views
    ]
    return DrawingLayers(source, layers, drawn=Sketch(lines, labels))


def _unit_in_header(document: Any) -> str | None:
    code = document.header.get("$INSUNITS", 0)
    # Before AutoCAD 2000 there was no such variable, and ezdxf fills one in.
    if code and document.loaded_dxfversion not in (None, "AC1009"):
        return UNITS.get(code, f"unit {code}")
    return None


def _units_in_words(texts: list[str]) -> dict[str, str]:
    return {
        unit: f"the words {text[:60]!r}"
        for text in texts
        if "unit" in text.lower() or "coord" in text.lower()
        for axes, unit in units_in_title(text)
        if axes == "xy"
    }


def _refuse_wild_figures(layer: LayerView, path: Path) -> None:
    labels = [*(text.label for text in layer.texts), *layer.captions]
    figures = (
        [mark.place for mark in layer.marks],
        [label[1:] for label in labels],
        [text.anchor for text in layer.texts],
        np.vstack([np.empty((0, 2)), *(line for stroke in layer.strokes for line in stroke.lines)]),
    )
    if not all((np.abs(np.asarray(found)) < _LARGEST).all() for found in figures):
        raise InputError(
            f"{path}: layer {layer.name} has coordinates that are no numbers. "
            "Run AUDIT on the drawing, and save it again."
        )


def _distinct(marks: list[Mark]) -> list[Mark]:
    """A symbol is often drawn twice over, as a block on a point, or with a ring around it."""
    from scipy.spatial import KDTree

    described = {mark.place for mark in marks if mark.attributes}
    distinct: dict[tuple[object, ...], Mark] = {}
    for mark in marks:
        key = (mark.place, *mark.attributes.values())
        is_needed = mark.attributes or mark.place not in described
        if is_needed and (key not in distinct or mark.radius < distinct[key].radius):
            distinct[key] = mark
    marks = list(distinct.values())
    if len(marks) < 2:
        return marks
    xy, radii = np.array([m.place[:2] for m in marks]), np.array([m.radius for m in marks])
    away, nearest = KDTree(xy).query(xy, k=2)
    # Circles of about one size that overlap are neighbours, and neither is a ring.
    is_ring = ((away < radii[:, None]) & (radii[nearest] < 0.9 * radii[:, None])).any(axis=1)
    return [mark for mark, ring in zip(marks, is_ring, strict=True) if not ring]


def _features(marks: list[Mark], names: list[str]) -> list[Feature]:
    points = shapely.points(np.array([mark.place for mark in marks]).reshape(-1, 3))
    return [
        Feature(f"the {kind} at {x:.10g}, {y:.10g}", point, name, dict(attributes))
        for (kind, (x, y, _), attributes, _), point, name in zip(marks, points, names, strict=True)
    ]


def _unused(texts: list[Text], features: list[Feature]) -> int:
    names = {feature.name for feature in features}
    return sum(text.label.text not in names for text in texts)


def _tally(counts: Counter[str]) -> str:
    return "; ".join(f"{count:,} \u00d7 {what}" for what, count in counts.items())

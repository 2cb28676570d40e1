"""A CAD drawing, through ezdxf: its symbols, outlines and texts, by layer."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site.drawing import Label, Sketch
from iwsn.site.readers.maps.dxf_file import MAX_ENTITIES, open_document
from iwsn.site.readers.maps.dxf_shapes import Outline, as_features, label_of, outlines_of
from iwsn.site.readers.maps.dxf_tags import Text, tagged
from iwsn.site.readers.maps.gis import gis_library
from iwsn.site.readers.maps.layers import Feature, Layer, Layers
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.system import Evidence
from iwsn.site.readers.tables.sheets import tidy
from iwsn.site.readers.units import units_in_title

_MAX_DEPTH = 20
_LARGEST = 1e30
# By their codes in $INSUNITS.
UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 7: "km", 10: "yd", 21: "usft"}


@dataclass
class DrawingLayer(Layer):
    """Its `features` are points and block symbols. Without those, circles or texts mark places."""

    circles: list[Feature] = field(default_factory=list)
    outlines: list[Outline] = field(default_factory=list)
    texts: list[Text] = field(default_factory=list)
    # All of the drawing's layers, among whose texts the tags are looked for.
    drawing: "dict[str, DrawingLayer]" = field(default_factory=dict, repr=False, compare=False)

    @property
    def has_points(self) -> bool:
        return bool(self.features or self.circles)

    def points(self) -> list[Feature]:
        if not self.has_points:
            return [_mark(text.label.x, text.label.y, 0, text.label.text) for text in self.texts]
        # A symbol is often drawn twice over, or as a block on a point, or as two rings.
        distinct: dict[tuple[object, ...], Feature] = {}
        marks = self.features or self.circles
        described = {mark.shape.wkb for mark in marks if mark.properties}
        for mark in marks:
            if mark.properties or mark.shape.wkb not in described:
                distinct.setdefault((mark.shape.wkb, *mark.properties.values()), mark)
        layers = self.drawing.values()
        others = [f for layer in layers if layer is not self for f in layer.features]
        texts = {layer.name: layer.texts for layer in layers if layer.texts}
        return tagged(list(distinct.values()), others, texts, self.name)

    def shapes(self) -> list[Feature]:
        return as_features(self.outlines, self.texts)


@dataclass
class DrawingLayers(Layers):
    lines: list[Floats] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)

    def sketch(self) -> Sketch:
        return Sketch(self.lines, self.labels)


def read_dxf(file: SourceFile) -> DrawingLayers:
    path = file.path
    ezdxf = gis_library("ezdxf", path)
    logging.getLogger("ezdxf").setLevel(logging.CRITICAL)
    try:
        with np.errstate(all="ignore"):
            return _Walk(open_document(file), path).layers()
    # On a damaged file, ezdxf raises whatever the damage leads to.
    except (ezdxf.DXFError, ArithmeticError, LookupError, OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: cannot read the drawing ({error}). Save it again.") from error


def _mark(x: float, y: float, z: float, name: str = "") -> Feature:
    return Feature(f"the mark at {x:.10g}, {y:.10g}", shapely.Point(x, y, z), name)


class _Walk:
    """Through model space and into its blocks, sorting what is found by layer."""

    def __init__(self, document: Any, path: Path) -> None:
        self._document, self._path = document, path
        self._off = {
            layer.dxf.name.casefold()
            for layer in document.layers
            if layer.is_off() or layer.is_frozen()
        }
        self._evidence = Evidence(east_first=True, zero_is_no_height=True)
        self._layers: dict[str, DrawingLayer] = {}
        self._drawing = DrawingLayers(str(path), [])
        self._count = 0

    def layers(self) -> DrawingLayers:
        self._walk(self._document.modelspace(), "0", 0, set())
        if not self._layers:
            raise InputError(f"{self._path}: its model space is empty. Bind any references first.")
        self._refuse_wild_figures()
        self._find_unit()
        self._drawing.layers = list(self._layers.values())
        return self._drawing

    def _refuse_wild_figures(self) -> None:
        for layer in self._layers.values():
            marks = [mark.shape for mark in (*layer.features, *layer.circles)]
            figures = [
                shapely.get_coordinates(marks, include_z=True),
                np.array([text.label[1:] for text in layer.texts]),
                *(line for outline in layer.outlines for line in outline.lines),
            ]
            if not all((np.abs(found) < _LARGEST).all() for found in figures):
                raise InputError(
                    f"{self._path}: layer {layer.name} has coordinates that are no numbers. "
                    "Run AUDIT on the drawing, and save it again."
                )

    def _find_unit(self) -> None:
        """The header's unit is often only the template's, so it is a hint, which --units beats."""
        code = self._document.header.get("$INSUNITS", 0)
        hints = self._evidence.level_hints
        # Before AutoCAD 2000 there was no such variable, and ezdxf fills one in.
        if code and self._document.loaded_dxfversion not in (None, "AC1009"):
            hints[UNITS.get(code, f"unit {code}")] = "the drawing"
            return
        for label in self._drawing.labels:
            if "unit" in label.text.lower() or "coord" in label.text.lower():
                stated = units_in_title(label.text)
                hints |= {unit: f"the words {label.text[:60]!r}" for a, unit in stated if a == "xy"}

    def _layer(self, name: str) -> DrawingLayer:
        if (key := name.casefold()) not in self._layers:
            hidden = key in self._off
            self._layers[key] = DrawingLayer(name, [], self._evidence, hidden, drawing=self._layers)
        return self._layers[key]

    def _walk(self, entities: Iterable[Any], outer: str, depth: int, symbols: set[str]) -> None:
        """`symbols` are the layers of the block symbols that these entities are part of."""
        for entity in entities:
            self._count += getattr(entity, "mcount", 1)
            if self._count > MAX_ENTITIES or depth > _MAX_DEPTH:
                raise InputError(
                    f"{self._path}: over the limit of {MAX_ENTITIES:,} entities, or of "
                    f"{_MAX_DEPTH} blocks within each other. Export only the layers needed."
                )
            if not entity.dxf.is_supported("layer") or entity.dxf.get("invisible", 0):
                continue
            # Inside a block, layer 0 stands for the layer that the block is put on.
            name = outer if entity.dxf.layer == "0" else entity.dxf.layer
            if entity.dxftype() == "INSERT":
                for insert in entity.multi_insert() if entity.mcount > 1 else [entity]:
                    self._insert(insert, self._layer(name), depth, symbols)
            else:
                self._entity(entity, name, in_symbol=name in symbols)

    def _insert(self, insert: Any, layer: DrawingLayer, depth: int, symbols: set[str]) -> None:
        block = insert.block()
        # A skid or a bound reference is no symbol, though it holds some.
        assembly = block is not None and not insert.attribs and _holds_symbols(block)
        if not assembly and layer.name not in symbols:
            values = {a.dxf.tag: tidy(label_of(a).text) for a in insert.attribs}
            mark = _mark(*insert.ocs().to_wcs(insert.dxf.insert))
            mark.properties.update(values)
            layer.features.append(mark)
        if not layer.hidden:
            labels = [label_of(attrib) for attrib in insert.attribs if not attrib.is_invisible]
            self._drawing.labels += [label for label in labels if np.isfinite(label[1:]).all()]
        if block is not None:
            inside = symbols if assembly else symbols | {layer.name}
            self._walk(insert.virtual_entities(), layer.name, depth + 1, inside)

    def _entity(self, entity: Any, name: str, in_symbol: bool) -> None:
        kind = entity.dxftype()
        if kind in ("MULTILEADER", "MLEADER", "MLINE"):
            for part in entity.virtual_entities():
                self._entity(part, name, in_symbol)
        elif kind in ("TEXT", "MTEXT"):
            if (label := label_of(entity)).text:
                layer = self._layer(name)
                layer.texts.append(Text.of(entity, label))
                self._drawing.labels += [] if layer.hidden else [label]
        elif kind == "POINT":
            if not in_symbol and name.casefold() != "defpoints":
                self._layer(name).features.append(_mark(*entity.dxf.location))
        elif outline := outlines_of(entity):
            layer = self._layer(name)
            layer.outlines.append(outline)
            self._drawing.lines += [] if layer.hidden else outline.lines
            if kind == "CIRCLE" and not in_symbol:
                layer.circles.append(_mark(*entity.ocs().to_wcs(entity.dxf.center)))


def _holds_symbols(block: Any) -> bool:
    inner = [entity for entity in block if entity.dxftype() in ("INSERT", "POINT")]
    return len(inner) > 1 or any(getattr(entity, "attribs", None) for entity in inner)

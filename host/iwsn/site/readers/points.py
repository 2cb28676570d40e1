"""The one way in for a file of points or shapes, in any format."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.fields import MAX_NAME, is_name
from iwsn.files import read_bytes
from iwsn.site.model import MAX_METRES
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.maps.layers import (
    NO_LINE,
    Feature,
    Layers,
    Purpose,
    points_in_layers,
    shape_names,
    shared_evidence,
)
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.sources import Source, open_source
from iwsn.site.readers.system import ASSUMED, Evidence, System, decide
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.positions import choose_sheet, holds_places, points_in_sheet
from iwsn.text import from_spreadsheet_cell, listing


class Files:
    """The files of one site. Each is opened once, since a drawing may serve for everything.

    `crs` is the user's word for the coordinate system of any file that names none.
    """

    def __init__(self, crs: str | None, note: Note) -> None:
        self._crs, self._note = crs, note
        self._opened: dict[Path, Source] = {}
        # The layers of a drawing share their evidence, and must be read alike.
        self._decided: dict[int, System] = {}
        # The first file that points were taken from, which is the sensors'.
        self.of_sensors: Source | None = None

    def open(self, path: Path, told: TableFormat) -> Source:
        if (source := self._opened.get(path.resolve())) is None:
            source = open_source(path, told, lambda sheet: holds_places(sheet, told), self._note)
        # A workbook that was asked for one sheet gave only that.
        if told.sheet is None or isinstance(source, Layers):
            self._opened[path.resolve()] = source
        return source

    def layers(self, path: Path) -> Layers | None:
        """The layers of a file that has been read, if it is of that kind."""
        source = self._opened.get(path.resolve())
        return source if isinstance(source, Layers) else None

    def points(self, path: Path, told: TableFormat, prefix: str, option: str) -> PointTable:
        """Every point, or raise. Those without a name are numbered after `prefix`.

        `option` is how the user chooses this file's layer.
        """
        source = self.open(path, told)
        self.of_sensors = self.of_sensors or source
        if isinstance(source, Layers):
            layers = source.for_points(told.layer, option)
            table = points_in_layers(source.describe(layers), layers, told, self._crs, self._note)
            self._decided.setdefault(id(layers[0].evidence), table.system)
        else:
            if told.layer is not None:
                raise InputError(f"{path} is a table, and has no layers. Leave out {option}.")
            sheet = choose_sheet(source, str(path), told)
            table = points_in_sheet(sheet, told, self._crs, _prj_beside(path), self._note)
        if not any(table.names):
            self._note(
                f"{table.source} gives no names, so the points are {prefix}1, {prefix}2 and so on."
            )
            table.names[:] = [f"{prefix}{n}" for n in range(1, len(table.names) + 1)]
        table.names[:] = map(from_spreadsheet_cell, table.names)
        _check_names(table)
        _check_coordinates(table)
        return table

    def shapes(
        self, path: Path, layer: str | None, units: str | None, purpose: Purpose
    ) -> tuple[list[Feature], System]:
        """The named shapes of a file or of its layers, in its own figures, and what those are."""
        source = self.open(path, TableFormat())
        if not isinstance(source, Layers) or not source.layers:
            raise InputError(f"{path}: it holds no shapes. Give a map file or a drawing.")
        if layer is None and len(source.layers) > 1 and not source.together:
            names = listing([layer.name for layer in source.layers], 30)
            raise InputError(f"{path}: it has several layers. Give a layer, from: {names}.")
        layers = source.layers if layer is None else source.named(layer)
        where = source.describe(layers)
        features = [feature for layer in layers for feature in layer.shapes(purpose)]
        if broken := [feature.where for feature in features if feature.shape is NO_LINE]:
            self._note(f"warning: {where}: left out, with too few corners: {listing(broken)}.")
            features = [feature for feature in features if feature.shape is not NO_LINE]
        corners = shapely.get_coordinates([feature.shape for feature in features])
        if not features and any(layer.has_unread for layer in layers):
            return [], System("m", "m", ASSUMED)
        if not len(corners) or not np.isfinite(corners).all():
            raise InputError(f"{where}: it holds no usable shapes. Draw areas or lines there.")
        system = self.system(where, corners, shared_evidence(where, layers), units)
        named = zip(features, shape_names(where, features), strict=True)
        return [replace(feature, name=name) for feature, name in named], system

    def system(self, where: str, xy: Floats, evidence: Evidence, units: str | None) -> System:
        """The user's `units` are for a file that does not name its own coordinate system."""
        if id(evidence) not in self._decided:
            units = None if evidence.crs or evidence.usually_degrees else units
            self._decided[id(evidence)] = decide(where, xy, evidence, units, self._crs, self._note)
        return self._decided[id(evidence)]


def _prj_beside(path: Path) -> str | None:
    """QGIS writes a table's coordinate system beside it."""
    prj = path.with_suffix(".prj")
    return read_bytes(prj, 100_000).decode(errors="replace").strip() if prj.is_file() else None


def _check_names(table: PointTable) -> None:
    rows_of = defaultdict(list)
    for row, name in zip(table.rows, table.names, strict=True):
        rows_of[name].append(row)
    if bad := [row for name, rows in rows_of.items() if not is_name(name) for row in rows]:
        raise InputError(
            f"{table.source}, {listing(bad)}: give a tag of 1 to {MAX_NAME} characters."
        )
    if repeats := [f"{n!r} in {listing(rows, 4)}" for n, rows in rows_of.items() if len(rows) > 1]:
        raise InputError(
            f"{table.source}: tags are repeated: {listing(repeats)}. Give each point its own, "
            "choose another --id-column, or number them with --id-column none."
        )


def _check_coordinates(table: PointTable) -> None:
    wild = ~(np.abs(table.xy) <= ((180, 90) if table.in_degrees else MAX_METRES)).all(axis=1)
    if table.z is not None:
        wild |= ~(np.abs(table.z) <= MAX_METRES)
    if wild.any():
        advice = (
            "Check that lon and lat are not swapped. For a grid, give --crs or --units"
            if table.in_degrees
            else "Correct them"
        )
        raise InputError(
            f"{table.source}, {table.describe(np.flatnonzero(wild).tolist())}: "
            f"the coordinates are no place on Earth. {advice}."
        )

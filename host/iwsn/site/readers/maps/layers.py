"""What maps and drawings hold: layers of named shapes, and the points among them."""

import re
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from fnmatch import fnmatchcase

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.fields import is_name, suggestion
from iwsn.site.drawing import Sketch
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.limits import MAX_FEATURES, over_limit
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.system import Evidence, decide
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.axes import read_heights
from iwsn.site.readers.tables.columns import Columns, holds_levels, named_columns
from iwsn.site.readers.tables.evidence import hint_at_levels
from iwsn.site.readers.tables.headings import Heading
from iwsn.site.readers.tables.names import likely_ids, usual_ids, varies
from iwsn.site.readers.tables.positions import mention_heights
from iwsn.site.readers.tables.sheets import MAX_CELLS, Cell, Row, Sheet, too_large
from iwsn.site.readers.units import words
from iwsn.text import listing

FEATURE_ID = "the feature's own id"
# Stands for a line or an area with too few corners to be one, such as a track of one point.
NO_LINE = shapely.LineString()
# For each key of [drawing]: the names that say outright what a layer is, and those that hint at it.
ROLES = {
    "mounts_layer": (r"mounts?|mountingpoints?", r"mount|pole|mast"),
    "boundary_layer": (r"(site)?boundary", r"bound|fence|propert|batterylimit"),
    "keep_out_layer": (r"keepouts?(areas?|zones?)?", r"keepout|hazard|atex|exzone|nogo|exclu"),
    "obstacle_layer": (r"obstacles?", r"obsta|wall|tank|building|bldg"),
}
_SENSORS = re.compile(r"sensor|instr|transmitter|messstelle|waypoints", re.IGNORECASE)


# A height of 0 is doubted if all others are at least this far from it.
_FAR_FROM_ZERO_M = 15.0


class Purpose(Enum):
    """What a layer's shapes are wanted for, which decides what a drawing's lines enclose."""

    BOUNDARY = auto()
    KEEP_OUT = auto()
    OBSTACLE = auto()
    # Roads and pipe racks, to which the user gives a width.
    CENTRE_LINES = auto()


@dataclass(frozen=True)
class Feature:
    """`name` is the one that its format gives it. Otherwise a property may name it."""

    where: str
    shape: shapely.Geometry
    name: str = ""
    properties: dict[str, Cell] = field(default_factory=dict)


@dataclass
class Layer:
    name: str
    features: list[Feature]
    evidence: Evidence
    # Such a layer is read only if it is asked for by name.
    hidden: bool = False

    @property
    def plain_name(self) -> str:
        return "".join(words(self.name))

    @property
    def has_points(self) -> bool:
        return any(_points_in(feature.shape) for feature in self.features)

    @property
    def has_texts(self) -> bool:
        """Whether it has texts that could mark places."""
        return False

    @property
    def has_unread(self) -> bool:
        """Whether it holds things that cannot be read, of which it tells the user."""
        return False

    def points(self) -> list[Feature]:
        """The features to look for points in."""
        return self.features

    def shapes(self, purpose: Purpose) -> list[Feature]:
        """The features to take areas and lines from."""
        return self.features


@dataclass
class Layers:
    """One file's. KML's folders are read `together` unless one is chosen."""

    source: str
    layers: list[Layer]
    together: bool = False

    def sketch(self) -> Sketch | None:
        """A drawing's lines and texts, in its own units."""
        return None

    def named(self, wanted: str) -> list[Layer]:
        """By a name in any case, or several between commas, with * for anything."""
        known = list(dict.fromkeys(layer.name for layer in self.layers))
        found = {wanted}
        for name in [] if wanted in known else [part.strip() for part in wanted.split(",")]:
            pattern = name.casefold().replace("[", "[[]")
            if not (matches := {x for x in known if fnmatchcase(x.casefold(), pattern)}):
                advice = suggestion(name, known)
                raise InputError(f"{self.source}: no layer {name!r} holds anything. {advice}")
            found |= matches
        return [layer for layer in self.layers if layer.name in found]

    def for_points(self, wanted: str | None, option: str) -> list[Layer]:
        """The layers named, or else the only one that can be meant."""
        if wanted is not None:
            return self.named(wanted)
        if self.together or len(self.layers) < 2:
            return self.layers
        shown = [layer for layer in self.layers if not layer.hidden and layer.has_points]
        if option == "--layer":
            taken = "|".join(outright for outright, _ in ROLES.values())
            shown = [layer for layer in shown if not re.fullmatch(taken, layer.plain_name)]
        marked = shown or [layer for layer in self.layers if not layer.hidden and layer.has_texts]
        apt = [layer for layer in marked if option == "--layer" and _SENSORS.search(layer.name)]
        if len(chosen := apt or shown) == 1:
            return chosen
        names = listing([layer.name for layer in shown or self.layers], 30)
        found = "several layers hold points" if shown else "no layer in view holds points"
        raise InputError(f"{self.source}: {found}. Choose with {option}, from: {names}.")

    def describe(self, layers: list[Layer]) -> str:
        if len(layers) == len(self.layers) and (self.together or len(layers) < 2):
            return self.source
        return f"{self.source}, layer {listing(dict.fromkeys(layer.name for layer in layers))}"


def shared_evidence(source: str, layers: list[Layer]) -> Evidence:
    if len({layer.evidence.crs for layer in layers}) > 1:
        raise InputError(f"{source}: these are in different coordinate systems. Choose one layer.")
    return layers[0].evidence if layers else Evidence()


def points_in_layers(
    source: str, layers: list[Layer], told: TableFormat, crs: str | None, note: Note
) -> PointTable:
    features = _with_points(source, [f for layer in layers for f in layer.points()], note)
    columns = _properties(source, features)
    columns.decimal = told.decimal
    # These were not written as properties: a label, a count of the rows, and a drawing's texts.
    made_up = re.compile(f"name|{FEATURE_ID}|(text|level) on .*")
    columns.accounted |= {c for c, h in enumerate(columns.headings) if made_up.fullmatch(h.text)}
    names, named_by = feature_names(source, features, columns, told.id_column)
    parts = [_points_in(feature.shape) for feature in features]
    if sum(map(len, parts)) > MAX_FEATURES:
        raise over_limit(source, MAX_FEATURES, "points")
    owners = [n for n, points in enumerate(parts) for _ in points]
    values = shapely.get_coordinates([p for points in parts for p in points], include_z=True)
    columns.rows = [columns.rows[n] for n in owners]
    rows = [features[n].where for n in owners]
    if not np.isfinite(values[:, :2]).all():
        wild = listing([rows[n] for n in np.flatnonzero(~np.isfinite(values[:, :2]).all(axis=1))])
        raise InputError(f"{source}, {wild}: the coordinates are not numbers. Correct them.")
    evidence = shared_evidence(source, layers)
    origins = {"names": named_by} if any(names) else {}
    origins |= {"places": "the geometry", "z": "the geometry"}
    z, heights = None, None
    if told.z_column not in (None, "none"):
        heights = _property(source, columns, told.z_column or "")
    elif told.z_column is None:
        if np.nan_to_num(values[:, 2]).any() or not evidence.zero_is_no_height:
            z = _own_heights(source, values[:, 2], rows)
        levels = [column for column in columns.spare() if holds_levels(columns.cells(column))]
        heights = levels[0] if z is None and len(levels) == 1 else None
    if heights is not None:
        columns.index["z"] = heights
        z, stated = read_heights(Sheet(source, columns.rows), columns, told)
        evidence = replace(evidence, upright=stated, upright_hints={})
        hint_at_levels(evidence, columns, heights, told)
        origins["z"] = columns.label(heights)
    if z is None and told.z_column is None:
        mention_heights(source, columns, note)
    system = decide(source, values[:, :2], evidence, told.units, crs, note)
    table = PointTable(
        source,
        rows,
        [
            f"{name}-{n}" if name and len(points) > 1 else name
            for name, points in zip(names, parts, strict=True)
            for n in range(1, len(points) + 1)
        ],
        system.convert(values[:, :2]),
        None if z is None else system.heights(z),
        system,
        origins,
        columns,
    )
    if evidence.zero_is_no_height:
        _doubt_zero_heights(table, note)
    return table


def _doubt_zero_heights(table: PointTable, note: Note) -> None:
    """A symbol that was never lifted to the plant's level would have heads placed underground."""
    if table.z is None or table.z.all() or not table.z.any():
        return
    nearest = min(table.z[table.z != 0], key=abs)
    if abs(nearest) > _FAR_FROM_ZERO_M:
        note(
            f"warning: {table.source}, {table.describe(np.flatnonzero(table.z == 0).tolist())}: "
            f"the height is 0, and the next is {nearest:g} m. If it was never set, correct it or "
            "use --z-column none, or heads will be placed to reach down there."
        )


def shape_names(source: str, features: list[Feature]) -> list[str]:
    return feature_names(source, features, _properties(source, features), None)[0]


def feature_names(
    source: str, features: list[Feature], columns: Columns, wanted: str | None
) -> tuple[list[str], str]:
    """Each feature's name, and where the names came from."""
    own = [feature.name for feature in features]
    if wanted == "none":
        return [""] * len(own), ""
    if wanted is not None:
        column: int | None = _property(source, columns, wanted)
    elif varies(own):
        column = None
    # A new shapefile has an Id that is 0 throughout.
    elif (usual := usual_ids(columns.headings, columns.rows)) and varies(columns.texts(usual[0])):
        column = usual[0]
    else:
        # GeoJSON's own "id" is mostly a count of the rows, and so comes last.
        counted = [c for c, heading in enumerate(columns.headings) if heading.text == FEATURE_ID]
        column = likely_ids(columns.headings, columns.rows, counted)
        found = columns.texts(column) if column is not None else []
        if len(set(filter(is_name, found))) < len(own) or _worded(columns, counted):
            column = next(iter(counted), None)
    if column is None:
        return own, "the labels"
    columns.accounted.add(column)
    return columns.texts(column), columns.label(column)


def _worded(columns: Columns, counted: list[int]) -> bool:
    return any(not text.isdecimal() for column in counted for text in columns.texts(column))


def _points_in(shape: shapely.Geometry) -> list[shapely.Geometry]:
    if shape.geom_type == "Point":
        return [] if shape.is_empty else [shape]
    return [part for part in shapely.get_parts(shape) if part.geom_type == "Point"]


def _with_points(source: str, features: list[Feature], note: Note) -> list[Feature]:
    for feature in features:
        if feature.shape.is_empty and feature.shape is not NO_LINE:
            raise InputError(
                f"{source}, {feature.where}: it has no coordinates. Place it or delete it."
            )
    points: list[Feature] = []
    others: list[Feature] = []
    for feature in features:
        (points if _points_in(feature.shape) else others).append(feature)
    if not points:
        raise InputError(
            f"{source}: it holds no points. Areas and lines belong in site.toml, as a boundary, "
            "keep-out areas or obstacles."
        )
    if others:
        names = [
            name or f.where for name, f in zip(shape_names(source, others), others, strict=True)
        ]
        note(f"{source}: these are not points, and are left out: {listing(names)}.")
    return points


def _properties(source: str, features: list[Feature]) -> Columns:
    """The features' properties as a table, without those that are blank throughout."""
    keys = list({k: None for f in features for k, value in f.properties.items() if value != ""})
    if len(keys) * len(features) > MAX_CELLS:
        raise too_large(source)
    rows = [Row(n, [f.properties.get(k, "") for k in keys]) for n, f in enumerate(features, 1)]
    return Columns({}, rows, len(keys), [Heading.parse(key) for key in keys])


def _property(source: str, columns: Columns, name: str) -> int:
    if not (found := named_columns(columns.headings, name)):
        advice = suggestion(name, [heading.text for heading in columns.headings])
        raise InputError(f"{source}: no property {name!r}. {advice}")
    return found[0]


def _own_heights(source: str, z: Floats, rows: list[str]) -> Floats | None:
    flat = np.isnan(z)
    if flat.any() and not flat.all():
        raise InputError(
            f"{source}, {listing([rows[n] for n in np.flatnonzero(flat)])}: no height, though "
            "others have one. Add it, or use --z-column none."
        )
    return None if flat.all() else z

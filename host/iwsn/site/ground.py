"""The plant around the sensors, from site.toml and from the layers of drawings and map files."""

import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from iwsn.arrays import Floats, Ints
from iwsn.errors import InputError
from iwsn.fields import Fields, is_number
from iwsn.site import drawing_size
from iwsn.site.drawing import Drawing
from iwsn.site.frame import Frame
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.maps.layers import ROLES, Layers, Purpose
from iwsn.site.readers.points import Files
from iwsn.site.readers.system import System
from iwsn.site.readers.units import DEGREES
from iwsn.site.walls import without_second_faces
from iwsn.text import counted, listing

MOST_CORNERS = 200_000
MOST_LABELS = 3_000
_SHAPES = ("polygon", "line", "circle", "file")


def layers_by_name(layers: Layers, open_roles: list[str], note: Note) -> dict[str, str]:
    """The layers whose names say what they are. Those that only hint at it are mentioned."""
    found: dict[str, str] = {}
    hints = []
    names = {layer.name: layer.plain_name for layer in layers.layers if not layer.hidden}
    for role in open_roles:
        outright, hinting = ROLES[role]
        sure = [name for name, plain in names.items() if re.fullmatch(outright, plain)]
        found |= {role: ",".join(sure)} if sure else {}
        if likely := [
            n for n, plain in names.items() if re.search(hinting, plain) and n not in sure
        ]:
            hints.append(_as_flag(role, ",".join([*sure, *likely[:5]])))
    if found:
        used = " ".join(_as_flag(role, name) for role, name in found.items())
        note(f"{layers.source}: by its layers' names, taking {used}. Give 'none' to leave one out.")
    if hints:
        note(f"{layers.source}: other layers are only drawn. To plan on them: {' '.join(hints)}")
    return found


def _as_flag(role: str, layer: str) -> str:
    return f"--{role.replace('_', '-')} {shlex.quote(layer)}"


@dataclass(frozen=True)
class Ground:
    """`drawing` is the file that a layer is looked for in, unless another is named."""

    files: Files
    frame: Frame
    sensors: Floats
    folder: Path
    drawing: Path | None
    drawing_units: str | None
    note: Note

    def layout(self, top: Fields, layers: Fields) -> Layout:
        def records(role: str, **more: object) -> list[Fields]:
            named = layers.has(role) and layers.text(role) != "none"
            return [Fields({"layer": layers.text(role), **more}, layers.where)] if named else []

        edges = [top.table("boundary")] if top.has("boundary") else []
        boundary = [
            zone
            for record in records("boundary_layer") or edges
            for zone in self._zones(record, "boundary", Purpose.BOUNDARY)
        ]
        keep_out = [
            zone
            for n, record in enumerate(top.tables("keep_out") + records("keep_out_layer"), 1)
            for zone in self._zones(record, f"keep-out {n}", Purpose.KEEP_OUT)
        ]
        layered = records("obstacle_layer", range_factor=layers.values.get("obstacle_factor"))
        obstacles = [
            record.build(Obstacle, name=zone.name, shape=zone.shape, range_factor=factor)
            for n, record in enumerate(top.tables("obstacles") + layered, 1)
            for factor in [record.number("range_factor") if record.has("range_factor") else 0.0]
            for zone in self._zones(record, f"obstacle {n}", Purpose.OBSTACLE)
        ]
        whole = shapely.union_all([zone.shape for zone in boundary]) if boundary else None
        return Layout(whole, tuple(keep_out), tuple(obstacles))

    def require_drawing(self, where: str) -> Path:
        if self.drawing is None:
            raise InputError(f"{where}: a layer is named, but no file that has layers. Name one.")
        return self.drawing

    def units_of(self, path: Path) -> str | None:
        """The user's word on units is for the site's drawing or, if there is none, for any file."""
        return self.drawing_units if (self.drawing or path).resolve() == path.resolve() else None

    def backdrop(self, margin: float) -> Drawing | None:
        """The drawing's lines and texts, as far around the sensors as the site is wide."""
        layers = self.files.layers(self.drawing) if self.drawing else None
        if layers is None or (sketch := layers.sketch()) is None:
            return None
        anchors = np.array([(label.x, label.y) for label in sketch.labels]).reshape(-1, 2)
        corners = np.vstack([*sketch.lines, anchors])
        sample = corners if len(corners) else self.sensors
        system = self.files.system(
            layers.source, sample, layers.layers[0].evidence, self.drawing_units
        )
        if system.unit == DEGREES:
            self.note(f"{layers.source} is drawn in degrees, so it is not laid under the map.")
            return None
        if len(corners):
            corners = self.frame.anywhere(system.convert(corners), system, layers.source)
            self._check_size(layers, system, corners)
        margin += np.ptp(self.sensors, axis=0).max()
        low, high = self.sensors.min(axis=0) - margin, self.sensors.max(axis=0) + margin
        drawn, anchors = np.split(corners, [len(corners) - len(anchors)])
        sizes = np.array([len(line) for line in sketch.lines], dtype=np.int64)
        lines = self._lines_within(drawn, sizes, (low, high), layers.source)
        scale = system.metres_per_unit
        labels = [
            label._replace(x=x, y=y, height=label.height * scale)
            for label, (x, y) in zip(sketch.labels, anchors.tolist(), strict=True)
            if low[0] <= x <= high[0] and low[1] <= y <= high[1] and label.text
        ]
        if len(corners) and not (lines or labels):
            self.note(
                f"warning: {layers.source}, read in {system}, shows nothing near the sensors. "
                "Check that both have the same origin, and see --drawing-units."
            )
        labels = sorted(labels, key=lambda label: -label.height)[:MOST_LABELS]
        crs = None if self.frame.shares(system) else system.crs
        return Drawing(scale, crs, Drawing.pack(lines, labels))

    def _check_size(self, layers: Layers, system: System, corners: Floats) -> None:
        """Say how large a drawing came out. Unless the user gave its unit, doubt that."""
        self.note(drawing_size.account(layers.source, system, corners))
        is_settled = system.basis == "by --units" or layers is self.files.of_sensors
        doubt = drawing_size.doubt(layers.source, system, corners, self.sensors)
        if doubt and not is_settled:
            self.note(doubt)

    def _lines_within(
        self, corners: Floats, sizes: Ints, box: tuple[Floats, Floats], source: str
    ) -> list[Floats]:
        """Of lines with so many corners each, those that reach the box, or the largest of them."""
        if not len(sizes):
            return []
        starts = np.cumsum(sizes) - sizes
        low, high = np.minimum.reduceat(corners, starts), np.maximum.reduceat(corners, starts)
        near = np.flatnonzero(((low <= box[1]) & (high >= box[0])).all(axis=1))
        if sizes[near].sum() > MOST_CORNERS:
            near = near[np.argsort(-(high - low)[near].max(axis=1), kind="stable")]
            kept = int(np.searchsorted(np.cumsum(sizes[near]), MOST_CORNERS))
            self.note(
                f"{source}: the map leaves out its {counted(len(near) - kept, 'smallest line')}."
            )
            near = near[:kept]
        return [corners[starts[n] : starts[n] + sizes[n]] for n in near]

    def _zones(self, record: Fields, default: str, purpose: Purpose) -> list[Zone]:
        areas = purpose is not Purpose.OBSTACLE
        record.only(("name", "width", "layer", *_SHAPES, *([] if areas else ["range_factor"])))
        kinds = [kind for kind in _SHAPES if record.has(kind)]
        name = record.text("name") if record.has("name") else default
        if kinds == ["file"] or (record.has("layer") and not kinds):
            zones = self._filed(record, name, purpose)
        elif len(kinds) == 1 and not record.has("layer"):
            zones = [Zone(name, self._drawn(record, kinds[0]))]
        else:
            raise InputError(f"{record.where}: give exactly one of {', '.join(_SHAPES)} or layer.")
        half = record.number("width") / 2 if record.has("width") else 0
        for n, zone in enumerate(zones):
            shape = shapely.make_valid(zone.shape, method="structure")
            zones[n] = replace(zone, shape=(shape := shape.buffer(half) if half else shape))
            if shape.is_empty or shapely.get_dimensions(shape) < (2 if areas else 1):
                raise InputError(
                    f"{record.where}: {zone.name} has no area{_open_ends(shape)}. Give a closed "
                    "outline, or for a road or a pipe rack add a width in site.toml."
                )
        return zones

    def _filed(self, record: Fields, name: str, purpose: Purpose) -> list[Zone]:
        areas = purpose is not Purpose.OBSTACLE
        named = record.has("file")
        path = self.folder / record.text("file") if named else self.require_drawing(record.where)
        layer = record.text("layer") if record.has("layer") else None
        wanted = Purpose.CENTRE_LINES if record.has("width") else purpose
        features, system = self.files.shapes(path, layer, self.units_of(path), wanted)
        name = layer if layer and not record.has("name") else name
        zones = [
            Zone(
                feature.name or f"{name} ({feature.where.split()[-1]})",
                self.frame.shape(feature.shape, system, f"{path}, {feature.where}"),
            )
            for feature in features
        ]
        layers = self.files.layers(path)
        if layers is None or (sketch := layers.sketch()) is None or not zones:
            return zones
        # The site's own drawing is checked as it is laid under the map.
        if sketch.lines and not (self.drawing and self.files.layers(self.drawing) is layers):
            corners = system.convert(np.vstack(sketch.lines))
            self._check_size(layers, system, self.frame.anywhere(corners, system, str(path)))
        if areas and not record.has("width"):
            closed = [zone for zone in zones if shapely.get_dimensions(zone.shape) == 2]
            stray = _lines_outside(zones, closed)
            if closed and stray:
                self.note(f"warning: {path}: open lines are left out: {listing(stray)}.")
            return closed or zones
        return zones if areas else without_second_faces(self._hollowed(zones), str(path), self.note)

    def _hollowed(self, zones: list[Zone]) -> list[Zone]:
        """A drawing does not tell a tank from a room, but no sensor is inside a solid."""
        shapes = np.array([zone.shape for zone in zones], dtype=object)
        holders, _ = shapely.STRtree(shapely.points(self.sensors)).query(shapes, "contains")
        rooms = {n for n in holders.tolist() if shapes[n].area}
        return [
            replace(zone, shape=zone.shape.boundary) if n in rooms else zone
            for n, zone in enumerate(zones)
        ]

    def _drawn(self, record: Fields, kind: str) -> shapely.Geometry:
        if kind == "circle":
            x, y, radius = record.numbers("circle", 3)
            centre = self.frame.from_pairs(np.array([[x, y]]), record.where)[0]
            return shapely.Point(centre).buffer(radius)

        def is_pair(value: object) -> bool:
            return isinstance(value, list) and len(value) == 2 and all(map(is_number, value))

        corners = record.items(
            kind, is_pair, "a list of pairs, such as [[0, 0], [40, 0], [40, 25]]"
        )
        if len(corners) < (least := 3 if kind == "polygon" else 2):
            raise record.error(kind, "has too few corners", f"Give {least} or more")
        metres = self.frame.from_pairs(np.array(corners, dtype=np.float64), record.where)
        return shapely.Polygon(metres) if kind == "polygon" else shapely.LineString(metres)


def _lines_outside(zones: list[Zone], areas: list[Zone]) -> list[str]:
    """The names of the lines that are in no area. The strokes of a hatching are in one."""
    lines = [zone for zone in zones if not zone.shape.area]
    around = shapely.buffer(np.array([area.shape for area in areas], dtype=object), 0.01)
    _, covered = shapely.STRtree([line.shape for line in lines]).query(around, "covers")
    return [lines[n].name for n in np.setdiff1d(np.arange(len(lines)), covered)]


def _open_ends(shape: shapely.Geometry) -> str:
    if shape.geom_type != "LineString" or shape.is_empty:
        return ""
    start, end = (f"({x:.2f}, {y:.2f})" for x, y in shapely.get_coordinates(shape)[[0, -1]])
    return f": it is open between {start} and {end}"

"""The plant around the sensors, from site.toml and from the layers of drawings and map files."""

import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.fields import Fields, is_number
from iwsn.site.drawing import Drawing
from iwsn.site.frame import Frame
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.maps.layers import ROLES, Layers
from iwsn.site.readers.points import Files
from iwsn.site.readers.units import DEGREES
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
            for zone in self._zones(record, "boundary", areas=True)
        ]
        keep_out = [
            zone
            for n, record in enumerate(top.tables("keep_out") + records("keep_out_layer"), 1)
            for zone in self._zones(record, f"keep-out {n}", areas=True)
        ]
        layered = records("obstacle_layer", range_factor=layers.values.get("obstacle_factor"))
        obstacles = [
            record.build(Obstacle, name=zone.name, shape=zone.shape, range_factor=factor)
            for n, record in enumerate(top.tables("obstacles") + layered, 1)
            for factor in [record.number("range_factor") if record.has("range_factor") else 0.0]
            for zone in self._zones(record, f"obstacle {n}", areas=False)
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
        *lines, anchors = np.split(corners, np.cumsum([len(x) for x in sketch.lines], dtype=int))
        margin += np.ptp(self.sensors, axis=0).max()
        low, high = self.sensors.min(axis=0) - margin, self.sensors.max(axis=0) + margin
        lines = [x for x in lines if (x.min(axis=0) <= high).all() and (x.max(axis=0) >= low).all()]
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
        return Drawing(scale, crs, Drawing.pack(self._largest(lines, layers.source), labels))

    def _largest(self, lines: list[Floats], source: str) -> list[Floats]:
        if sum(map(len, lines)) <= MOST_CORNERS:
            return lines
        lines = sorted(lines, key=lambda line: -np.ptp(line, axis=0).max())
        kept = int(np.searchsorted(np.cumsum([len(line) for line in lines]), MOST_CORNERS))
        self.note(
            f"{source}: the map leaves out its {counted(len(lines) - kept, 'smallest line')}."
        )
        return lines[:kept]

    def _zones(self, record: Fields, default: str, *, areas: bool) -> list[Zone]:
        record.only(("name", "width", "layer", *_SHAPES, *([] if areas else ["range_factor"])))
        kinds = [kind for kind in _SHAPES if record.has(kind)]
        name = record.text("name") if record.has("name") else default
        if kinds == ["file"] or (record.has("layer") and not kinds):
            zones = self._filed(record, name, areas)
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
                    f"{record.where}: {zone.name} has no area. Give a closed outline, or add a "
                    "width in site.toml."
                )
        return zones

    def _filed(self, record: Fields, name: str, areas: bool) -> list[Zone]:
        named = record.has("file")
        path = self.folder / record.text("file") if named else self.require_drawing(record.where)
        layer = record.text("layer") if record.has("layer") else None
        features, system = self.files.shapes(path, layer, self.units_of(path))
        name = layer if layer and not record.has("name") else name
        zones = [
            Zone(
                feature.name or f"{name} ({feature.where.split()[-1]})",
                self.frame.shape(feature.shape, system, f"{path}, {feature.where}"),
            )
            for feature in features
        ]
        layers = self.files.layers(path)
        if layers is None or layers.sketch() is None:
            return zones
        if areas and not record.has("width"):
            closed = [zone for zone in zones if shapely.get_dimensions(zone.shape) == 2]
            stray = [zone.name for zone in zones if not _within(zone, closed)]
            if closed and stray:
                self.note(f"warning: {path}: open lines are left out: {listing(stray)}.")
            return closed or zones
        # A drawing does not tell a tank from a room, but no sensor is inside a solid.
        return [
            replace(zone, shape=zone.shape.boundary)
            if not areas and zone.shape.area and shapely.contains_xy(zone.shape, self.sensors).any()
            else zone
            for zone in zones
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


def _within(zone: Zone, areas: list[Zone]) -> bool:
    """As the strokes of a hatching are."""
    return any(area.shape.buffer(0.01).covers(zone.shape) for area in areas)

"""The site.toml and the tables that a draft becomes. Nothing is written here."""

import csv
import io
import itertools
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.deployment.recipe import FILE_KEYS
from iwsn.files import read_bytes
from iwsn.site import earth
from iwsn.site.links_table import LinksTable
from iwsn.site.readers.decoding import decode
from iwsn.site.readers.maps.layers import ROLES as LAYER_KEYS
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.sources import MAX_FILE_BYTES, is_drawing
from iwsn.site.settings.sections import SETTINGS
from iwsn.text import spreadsheet_cell
from iwsn.web.editor.draft import (
    BOUNDARY,
    GATEWAY,
    HEAD,
    KEEP_OUT,
    MOUNT,
    OBSTACLE,
    SENSOR,
    Draft,
    Node,
    Pair,
    Shape,
)
from iwsn.web.editor.model import Model
from iwsn.web.editor.site_text import SiteText
from iwsn.web.editor.tables import TextTable

_NEW_FILE = """\
# A site for iwsn plan and iwsn edit. Lengths here are in metres, and paths start from this folder.
format = 1
"""
# These keys say how to read a table, and do not hold for one that is written afresh.
_OF_THE_OLD_TABLE = ("id_column", "x_column", "y_column", "z_column", "sheet", "layer", "encoding")


class SiteFiles:
    """`contents` is what to write, by path. `written_for` has the file for each key that is new.

    With `in_place`, the user's own tables are edited line by line where they are plain enough.
    Otherwise a new table is written beside site.toml, and the user's is left as it is.
    """

    def __init__(self, model: Model, draft: Draft, drafts: Path, *, in_place: bool) -> None:
        self._model, self._source, self._draft, self._in_place = (
            model,
            model.source,
            draft,
            in_place,
        )
        self._drafts, self._folder = drafts, model.source.site_file.parent
        self.contents: dict[Path, bytes] = {}
        self.written_for: dict[str, Path] = {}
        self.links: list[Path] = []
        path = self._source.site_file
        self._is_own_file = self._source.recipe.source == path
        own = decode(read_bytes(path), path, None, lambda text: None) if self._is_own_file else ""
        self._text = SiteText(own or _NEW_FILE)
        if self._source.loaded:
            self._write_flags()
        else:
            self._write_stored_settings()
        self._keep_layers()
        self._write_sensors()
        self._write_mounts()
        for key, value in draft.settings.items():
            self._text.set(key, value)
        self._write_picture()
        self._write_places("gateways", GATEWAY)
        self._write_places("fixed_heads", HEAD)
        self._write_shapes()
        self._follow_names()
        self.contents[self._source.site_file] = str(self._text).encode()

    def _write_flags(self) -> None:
        """Those that the site was opened with, so that site.toml alone gives it from now on."""
        source, text, flags = self._source, self._text, self._source.site_flags
        if not self._is_own_file:
            flags = {"file" if source.has_sensors else "image": source.recipe.source} | flags
        for key in ("sensor_range", "head_range") if "surroundings" in flags else ():
            text.set(key, None)
        if "crs" in flags:
            text.set("origin", None)
        for key, value in flags.items():
            text.set(key, self._relative(value) if key in FILE_KEYS else value)

    def _write_stored_settings(self) -> None:
        """For a site that has no files: a new one, or one that only a plan.json remembers."""
        site, text = self._source.base, self._text
        text.set("file", "sensors.csv")
        values = asdict(site.rules) | asdict(site.network)
        for key, value in values.items():
            if key.endswith("_range") or key == "period" or value != SETTINGS[key].default:
                text.set(key, value)
        chosen_grid = "grid" in site.sources or not site.sources
        text.set("grid", site.grid if chosen_grid else None)
        text.set("head_height", site.head_height)
        text.set("floors", list(site.floors) or None)
        if site.area:
            text.set("area", [*itertools.chain(*self._pairs([site.area[:2], site.area[2:]]))])
        text.set("crs", self._grid or (None if self._in_degrees else site.crs))
        self.links = [self._add("measured", ".csv", _links_csv(table)) for table in site.links]
        text.set("links", self._relative(self.links) or None)
        for sensor, instrument in site.instruments.items():
            record = instrument.to_json()
            if isinstance(instrument.measurement, Path):
                record["measurement"] = self._relative(instrument.measurement)
            record.pop("description", None)  # It goes into the table.
            if record and any(node.id == sensor for node in self._draft.having(SENSOR)):
                text.set_own_table("instruments", sensor, record)
        for node, own in site.nodes.items():
            text.set_own_table("nodes", node, own)

    def _keep_layers(self) -> None:
        """Layers that were taken by their names are named, since a shape in site.toml ends that."""
        loaded, first = self._source.loaded, self._model.first
        if loaded and (self._draft.shapes != first.shapes or self._has_changed(MOUNT)):
            for key in filter(loaded.layers.has, LAYER_KEYS):
                self._text.set(key, loaded.layers.values[key])

    def _has_changed(self, role: str) -> bool:
        return not self._source.loaded or self._draft.having(role) != self._model.first.having(role)

    def _write_sensors(self) -> None:
        source, text, loaded = self._source, self._text, self._source.loaded
        if not self._has_changed(SENSOR):
            return
        table = loaded.sensors if loaded and source.has_sensors else None
        is_afresh = self._write_table(
            "file", SENSOR, table, loaded.sensors_file if loaded else None
        )
        if not (is_afresh and loaded):
            return
        # The sensors' file was the drawing too, and must go on being that.
        drawing = loaded.layered_file
        if drawing and is_drawing(read_bytes(drawing, MAX_FILE_BYTES)):
            text.set("image", text.get("image") or self._relative(drawing))
            text.set("drawing_units", text.get("drawing_units") or text.get("units"))
            text.set("units", None)
        if not (text.get("crs") or text.get("origin")):
            text.set("crs", self._grid)
        for key in _OF_THE_OLD_TABLE:
            text.set(key, None)
        if table and table.columns.spare():
            text.set("id_column", "id")  # Another of its columns may look like the tags too.

    def _write_mounts(self) -> None:
        loaded = self._source.loaded
        if not self._has_changed(MOUNT):
            return
        if loaded and loaded.layers.has("mounts_layer"):
            self._text.set("mounts_layer", "none")
        if self._draft.having(MOUNT):
            table = loaded.mounts if loaded else None
            self._write_table("mounts", MOUNT, table, self._source.mounts_file)
        else:
            self._text.set("mounts", None)

    def _write_table(
        self, key: str, role: str, table: PointTable | None, path: Path | None
    ) -> bool:
        """Returns whether it had to be written afresh."""
        nodes, places = self._draft.having(role), self._model.places(self._draft)
        own = TextTable.as_written(path, table) if self._in_place and path and table else None
        has_heights = any(node.z is not None for node in nodes)
        text = own or TextTable.afresh(table, places, self._in_degrees, has_heights)
        is_ours = own and path and path.resolve().is_relative_to(self._folder.resolve())
        if path and table and not is_ours:
            text.move(path.parent, self._folder)
        before = self._model.first.having(role) if own else []
        content = text.with_nodes(nodes, before, places).encode()
        if path and is_ours:
            self.contents[path] = content
        else:
            path = self._add(f"{role}s", ".csv", content)
            self._text.set(key, self._relative(path))
        self.written_for[key] = path
        return own is None

    def _write_picture(self) -> None:
        picture = self._draft.picture
        if self._source.loaded and picture == self._model.first.picture:
            return
        if picture is None:
            self._text.set_table("floor_plan", None)
            return
        path = Path(picture.file)
        # The drafts are cleared, and a plan's own copy of its picture is the plan's to remove.
        if path.parent == self._drafts or not self._source.loaded:
            path = self.written_for["image"] = self._add(path.stem, path.suffix, read_bytes(path))
        corners = self._pairs([picture.bounds[:2], picture.bounds[2:]])
        self._text.set("image", self._relative(path))
        self._text.set("bounds", [*corners[0], *corners[1]])

    def _write_places(self, name: str, role: str) -> None:
        """[[gateways]] or [[fixed_heads]]."""
        nodes = [node for node in self._draft.having(role) if role != HEAD or node.pinned]
        count = len(self._source.top.tables(name))
        is_flagged = role == GATEWAY and self._source.recipe.flags.get("gateways")
        before = [node for node in self._model.first.having(role) if node.origin and not is_flagged]
        now = {node.origin: node for node in nodes}
        changed: dict[int, dict[str, Any] | None] = dict.fromkeys(range(len(before), count))
        is_same = nodes == before
        for number, was in enumerate(before):
            node = now.get(was.origin)
            # A table without an id is numbered by the others, so any change fixes all the ids.
            if node != was:
                changed[number] = node and self._place(node)
            elif not is_same:
                changed[number] = self._source.top.tables(name)[number].values | {"id": was.id}
        written = {node.origin for node in before}
        new = [self._place(node) for node in nodes if node.origin not in written]
        self._text.set_records(name, changed, new)

    def _place(self, node: Node) -> dict[str, Any]:
        axes = ("lon", "lat") if self._in_degrees else ("x", "y")
        place = dict(zip(axes, self._pairs([(node.x, node.y)])[0], strict=True))
        return {"id": node.id, **place} | ({} if node.z is None else {"z": node.z})

    def _write_shapes(self) -> None:
        for kind in (BOUNDARY, KEEP_OUT, OBSTACLE):
            shapes = [shape for shape in self._draft.shapes if shape.kind == kind]
            before = [
                s for s in self._model.first.shapes if s.kind == kind and s.origin is not None
            ]
            now = {shape.origin: shape for shape in shapes}
            if shapes == before:
                continue
            if kind == BOUNDARY:
                self._text.set_table(kind, self._record(shapes[0]) if shapes else None)
                if self._text.get("boundary_layer"):
                    self._text.set("boundary_layer", "none")
                continue
            changed = {
                was.origin or 0: self._record(now[was.origin]) if was.origin in now else None
                for was in before
                if now.get(was.origin) != was
            }
            new = [self._record(shape) for shape in shapes if shape.origin is None]
            self._text.set_records(kind, changed, new)

    def _record(self, shape: Shape) -> dict[str, Any]:
        return shape.record(self._pairs(shape.corners))

    def _follow_names(self) -> None:
        """A node's own settings follow it when it is renamed, and go when it is deleted."""
        first, nodes = self._model.first, [n for n in self._draft.nodes if n.role != MOUNT]
        now = {node.origin or node.id: node for node in nodes}
        for section in ("instruments", "nodes"):
            for was in first.nodes:
                if was.role != MOUNT and was.id not in now:
                    self._text.set_own_table(section, was.id, None)
            names = {old: node.id for old, node in now.items() if old != node.id}
            self._text.rename_own_tables(section, names)
        for node in nodes:
            own = self._text.own_table("instruments", node.id)
            if own and own.get("description", node.description) != node.description:
                del own["description"]  # The table has the new one.

    @property
    def _in_degrees(self) -> bool:
        return self._source.base.sensors[0].lat is not None

    @property
    def _grid(self) -> str | None:
        """The user's map grid, if the site's metres are those of that grid."""
        places = self._model.places(self._draft)
        return places.grid.crs if places.is_planned_on_its_grid else None

    def _pairs(self, corners: Sequence[Pair]) -> list[list[float]]:
        """As site.toml gives places: in metres, or as lon and lat if the sensors are in degrees."""
        xy = np.array(corners, dtype=np.float64)
        crs = self._source.base.crs
        pairs: list[list[float]] = (
            earth.to_degrees(crs, xy) if crs and self._in_degrees else xy
        ).tolist()
        return pairs

    def _add(self, stem: str, suffix: str, content: bytes) -> Path:
        """A file beside site.toml, under a name that no other content has."""
        for number in itertools.count(1):
            path = self._folder / (f"{stem}-{number}{suffix}" if number > 1 else f"{stem}{suffix}")
            is_free = not path.exists() or (path.is_file() and read_bytes(path) == content)
            if is_free and path not in self.contents:
                break
        self.contents[path] = content
        return path

    def _relative(self, paths: Any) -> Any:
        if isinstance(paths, list | tuple):
            return [self._relative(path) for path in paths]
        try:
            return Path(os.path.relpath(Path(paths).resolve(), self._folder.resolve())).as_posix()
        except ValueError:  # On Windows, it is on another drive.
            return str(Path(paths).resolve())


def _links_csv(table: LinksTable) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    mark = {"simulated": "yes"} if table.simulated else {}
    writer.writerow(("from", "to", "delivery", "rssi", *mark))
    for row in table.rows:
        ends = map(spreadsheet_cell, (row.sender, row.receiver))
        writer.writerow((*ends, row.delivery, row.rssi, *mark.values()))
    return text.getvalue().encode()

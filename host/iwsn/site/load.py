"""From a sensor table or a site.toml, and any flags, to a Site."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.fields import Fields
from iwsn.files import read_bytes
from iwsn.site import plausibility
from iwsn.site.channels import for_network, provisional
from iwsn.site.earth import crs_name, local_crs
from iwsn.site.frame import Frame
from iwsn.site.ground import Ground, layers_by_name
from iwsn.site.instrument_list import read_instruments
from iwsn.site.links_table import LinksTable
from iwsn.site.model import Area, FloorPlan, Point, Rules, Site, unused_ids
from iwsn.site.network import read_network, read_node_tables
from iwsn.site.pictures import picture_type
from iwsn.site.places import user_grid_of
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.points import Files
from iwsn.site.readers.sources import MAX_FILE_BYTES, is_drawing
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.links import read_links
from iwsn.site.rules import SURROUNDINGS
from iwsn.site.site_file import Settings, read_places
from iwsn.text import counted

_TALLEST_STAND_M = 5.0


@dataclass(frozen=True)
class LoadedSite:
    """A site, with what its files said. The editor needs that to write changes back."""

    site: Site
    frame: Frame
    sensors: PointTable
    sensors_file: Path
    mounts: PointTable | None
    # The file whose layers describe the plant, and [drawing] with the layers that were taken.
    layered_file: Path | None
    layers: Fields


def load_site(
    path: Path | str,
    *,
    gateways: Sequence[Sequence[float]] = (),
    installed: Site | None = None,
    note: Note = lambda text: None,
    **overrides: Any,
) -> Site:
    """Read a site. `overrides` are keys of site.toml, such as `sensor_range`, and win over it.

    `gateways` are x, y and perhaps z; for a site in degrees, longitude and latitude. A site in
    degrees takes over the local metres of the `installed` one. `note` is told what was read, and
    of anything assumed.
    """
    return read_site_files(path, gateways, installed, note, overrides).site


def read_site_files(
    path: Path | str,
    gateways: Sequence[Sequence[float]],
    installed: Site | None,
    note: Note,
    overrides: dict[str, Any],
) -> LoadedSite:
    note = cache(note)  # One file may serve several ends, and say the same for each.
    settings = Settings(Path(path), overrides, note)
    top, source = settings.top, settings.section("sensors")
    rules = rules_of(settings.section("rules"))
    told = source.build(TableFormat, **_texts(source, (f.name for f in fields(TableFormat))))
    crs = _crs(settings.section("coordinates"))
    files = Files(crs, note)
    path = settings.file(source, "file") if settings.from_toml else Path(path)
    table = files.points(path, told, "S", "--layer")
    inherited = installed.crs if installed and table.in_degrees else None
    frame = Frame.of(table, crs or inherited, note)
    xy = frame.anywhere(table.xy, table.system, table.source)
    note(plausibility.account(table, xy, frame))
    any_size, allow_far = _is_on(source, "any_size"), _is_on(source, "allow_far")
    if not any_size:
        plausibility.refuse_absurd_size(table, xy, rules, note)
    plausibility.report_strays(table, xy, frame, rules, allow_far or any_size, note)

    fixed_heads = read_places(top.tables("fixed_heads"), frame, "H", set(table.names))
    taken = {*table.names, *(head.id for head in fixed_heads)}
    placed = flagged_gateways(gateways, frame, taken)
    if placed and top.has("gateways"):
        note(f"--gateway wins over the gateways in {top.where}.")
    placed = placed or read_places(top.tables("gateways"), frame, "G", taken)
    if not (allow_far or any_size):
        plausibility.refuse_far_places((*placed, *fixed_heads), xy, frame, rules)

    layers = settings.section("drawing")
    floor_plan, drawing = _underlay(settings, files, frame, path)
    units = _texts(layers, ["drawing_units"]).get("drawing_units")
    units = layers.build(
        TableFormat, units=units or (told.units if drawing == path else None)
    ).units
    ground = Ground(files, frame, xy, settings.folder, drawing, units, note)
    layers = _with_named_layers(layers, settings, ground)
    network, channel_is_auto = read_network(settings.section("network"))
    links = _links(settings, told, note)
    network = provisional(network, links, installed) if channel_is_auto else network
    layout = ground.layout(top, layers)
    mounts, mounts_table = _mounts(settings, layers, ground, told)
    site = top.build(
        Site,
        sensors=frame.points(table, xy),
        gateways=placed,
        rules=rules,
        network=network,
        layout=layout,
        mounts=mounts,
        fixed_heads=fixed_heads,
        crs=frame.crs,
        user_grid=user_grid_of(table.system, crs),
        floor_plan=floor_plan,
        drawing=ground.backdrop(margin=2 * rules.head_range),
        instruments=read_instruments(
            top.table("instruments"), settings.folder, table, path.parent, network, note
        ),
        nodes=read_node_tables(top.table("nodes")),
        sources=settings.sources(),
        **_placement(settings, table, frame),
        links=for_network(links, network, channel_is_auto, note),
        channel_is_auto=channel_is_auto,
    )
    for read in filter(None, (table, mounts_table)):
        read.mention_left_out(note)
    return LoadedSite(site, frame, table, path, mounts_table, drawing, layers)


def _placement(settings: Settings, table: PointTable, frame: Frame) -> dict[str, Any]:
    placement = settings.section("placement")
    given: dict[str, Any] = {
        key: placement.number(key) for key in ("grid", "head_height") if placement.has(key)
    }
    if placement.has("floors"):
        given["floors"] = placement.numbers("floors")
    elif table.above_ground and table.z is not None and table.z.max() <= _TALLEST_STAND_M:
        given["floors"] = (0.0,)
    if placement.has("area"):
        given["area"] = box_of(placement, "area", frame)
    return given


def _links(settings: Settings, told: TableFormat, note: Note) -> tuple[LinksTable, ...]:
    placement = settings.section("placement")
    paths = settings.files(placement, "links") if placement.has("links") else []
    return tuple(read_links(path, note, told.encoding) for path in paths)


def _underlay(
    settings: Settings, files: Files, frame: Frame, sensors: Path
) -> tuple[FloorPlan | None, Path | None]:
    """The picture under the map, and the file whose layers describe the plant."""
    picture = settings.section("floor_plan")
    layered = sensors if files.layers(sensors) else None
    if not picture.values:
        return None, layered
    image = settings.file(picture, "image")
    if is_drawing(read_bytes(image, MAX_FILE_BYTES)):
        if picture.has("bounds"):
            raise picture.error("bounds", "are for a picture", "A drawing has its own coordinates")
        files.open(image, TableFormat())
        return None, image
    picture_type(image)
    return FloorPlan(image, box_of(picture, "bounds", frame)), layered


def _with_named_layers(layers: Fields, settings: Settings, ground: Ground) -> Fields:
    """[drawing], with the layers that say what they are for whatever the user has left open."""
    found = ground.files.layers(ground.drawing) if ground.drawing else None
    if found is None or found.together or len(found.layers) < 2:
        return layers
    top, placement = settings.top, settings.section("placement")
    settled = {
        "mounts_layer": placement.has("mounts") or placement.has("grid"),
        "boundary_layer": top.has("boundary"),
        "keep_out_layer": top.has("keep_out"),
        "obstacle_layer": top.has("obstacles"),
    }
    roles = [role for role, given in settled.items() if not (given or layers.has(role))]
    return Fields(layers.values | layers_by_name(found, roles, ground.note), layers.where)


def _mounts(
    settings: Settings, layers: Fields, ground: Ground, told: TableFormat
) -> tuple[tuple[Point, ...], PointTable | None]:
    placement = settings.section("placement")
    layer = _texts(layers, ["mounts_layer"]).get("mounts_layer", "none")
    if placement.has("mounts"):
        path = settings.file(placement, "mounts")
    elif layer != "none":
        path = ground.require_drawing(layers.where)
    else:
        return (), None
    like_sensors = TableFormat(
        encoding=told.encoding,
        decimal=told.decimal,
        layer=None if layer == "none" else layer,
    )
    # A drawing or a file that names its grid has units of its own. Others are like the sensors'.
    source = ground.files.open(path, like_sensors)
    own = not isinstance(source, list) and (
        source.sketch() or any(x.evidence.crs for x in source.layers)
    )
    units = ground.units_of(path) if own else told.units
    table = ground.files.points(path, replace(like_sensors, units=units), "M", "--mounts-layer")
    ground.note(f"{table.source}: {counted(len(table.xy), 'mounting point')}; {table.account()}.")
    xy = ground.frame.place(table.xy, table.system, table.source)
    return ground.frame.points(table, xy), table


def _is_on(section: Fields, key: str) -> bool:
    return section.has(key) and section.get(key, lambda v: type(v) is bool, "true or false")


def _texts(section: Fields, keys: Iterable[str]) -> dict[str, str]:
    """The keys that are present, as text: a column or a sheet may be written as a number."""
    return {
        key: str(section.get(key, lambda value: type(value) in (str, int), "text in quotes"))
        for key in keys
        if section.has(key)
    }


def rules_of(section: Fields) -> Rules:
    values = dict(section.values)
    if section.has("surroundings"):
        sensor_range, head_range = SURROUNDINGS[section.choice("surroundings", list(SURROUNDINGS))]
        values = {"sensor_range": sensor_range, "head_range": head_range} | values
        del values["surroundings"]
    return section.build(Rules, **values)


def _crs(section: Fields) -> str | None:
    if section.has("crs") and section.has("origin"):
        raise section.error("crs and origin", "are both given", "Keep one")
    if section.has("origin"):
        origin = section.table("origin")
        origin.only(("lat", "lon"))
        crs = local_crs(origin.number("lon"), origin.number("lat"))
    elif section.has("crs"):
        crs = re.sub(r"^(?=\d+$)", "EPSG:", _texts(section, ["crs"])["crs"])
    else:
        return None
    section.build(crs_name, crs=crs)
    return crs


def box_of(section: Fields, key: str, frame: Frame) -> Area:
    corners = frame.from_pairs(np.array(section.area(key)).reshape(2, 2), f"{section.where}: {key}")
    x0, y0, x1, y1 = corners.ravel().tolist()
    if x0 > x1 or y0 > y1:
        raise section.error(
            key, "has its corners the wrong way round", "Give the lower left one first"
        )
    return x0, y0, x1, y1


def flagged_gateways(
    given: Sequence[Sequence[float]], frame: Frame, taken: set[str]
) -> tuple[Point, ...]:
    points = []
    for name, numbers in zip(unused_ids("G", taken), given, strict=False):
        a, b, *z = Fields({"gateway": list(numbers)}, "options").numbers("gateway", 2, 3)
        x, y = frame.from_pairs(np.array([[a, b]]), f"the gateway at {a:.10g},{b:.10g}")[0].tolist()
        points.append(Point(name, x, y, *z))
    return tuple(points)

"""Flags over a site that is read already, for when its files are no longer at hand."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.site.channels import for_network, provisional
from iwsn.site.frame import Frame
from iwsn.site.load import box_of, flagged_gateways, rules_of
from iwsn.site.model import FloorPlan, Site, positions
from iwsn.site.network import NetworkSettings, read_network
from iwsn.site.pictures import picture_type
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.points import Files
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.links import read_links
from iwsn.site.settings.sections import SECTIONS
from iwsn.site.site_file import Settings

# These say how files are to be read, and so mean nothing without them.
_OF_THE_FILES = ("sensors", "coordinates", "drawing")


def amend_site(
    site: Site, note: Note, *, gateways: Sequence[Sequence[float]] = (), **overrides: Any
) -> Site:
    """The site with these keys of site.toml changed. They are as for `load_site`."""
    settings = Settings(Path("options"), overrides, note)
    for name in _OF_THE_FILES:
        for key in settings.section(name).values:
            raise InputError(
                f"{SECTIONS[name][key].option} is for reading the site's files, and the folder has "
                "only what was read from them. Give the sensor table or the site.toml as INPUT."
            )
    frame = _frame_of(site)
    taken = {point.id for point in (*site.sensors, *site.fixed_heads)}
    network, channel_is_auto = _network(site.network, settings.section("network"))
    placement = _placement(site, settings, frame, note)
    if channel_is_auto:
        network = provisional(network, placement.get("links", ()), site)
    if "links" in placement:
        placement["links"] = for_network(placement["links"], network, channel_is_auto, note)
    return replace(
        site,
        rules=rules_of(_over(asdict(site.rules), settings.section("rules"))),
        network=network,
        channel_is_auto=channel_is_auto,
        gateways=flagged_gateways(gateways, frame, taken) or site.gateways,
        floor_plan=_floor_plan(site, settings, frame),
        sources={**site.sources, **settings.sources()},
        **placement,
    )


def _frame_of(site: Site) -> Frame:
    in_degrees = site.crs is not None and site.sensors[0].lat is not None
    return Frame(site.crs, in_degrees, np.median(positions(site.sensors)[:, :2], axis=0), "m")


def _over(earlier: dict[str, Any], given: Fields) -> Fields:
    if given.has("surroundings"):
        earlier = {key: value for key, value in earlier.items() if not key.endswith("_range")}
    return Fields(earlier | given.values, "options")


def _network(network: NetworkSettings, given: Fields) -> tuple[NetworkSettings, bool]:
    if given.values.get("radio", network.radio) != network.radio:
        network = replace(network, channel=None)  # The other radio numbers its channels otherwise.
    return read_network(_over(asdict(network), given))


def _floor_plan(site: Site, settings: Settings, frame: Frame) -> FloorPlan | None:
    given, earlier = settings.section("floor_plan"), site.floor_plan
    if not given.values:
        return earlier
    image = earlier.image if earlier and not given.has("image") else settings.file(given, "image")
    picture_type(image)
    return FloorPlan(image, box_of(given, "bounds", frame))


def _placement(site: Site, settings: Settings, frame: Frame, note: Note) -> dict[str, Any]:
    placement = settings.section("placement")
    given: dict[str, Any] = {
        key: placement.number(key) for key in ("grid", "head_height") if placement.has(key)
    }
    if placement.has("floors"):
        given["floors"] = placement.numbers("floors")
    if placement.has("area"):
        given["area"] = box_of(placement, "area", frame)
    if placement.has("links"):
        given["links"] = tuple(
            read_links(path, note) for path in settings.files(placement, "links")
        )
    if placement.has("mounts"):
        path = settings.file(placement, "mounts")
        table = Files(site.crs, note).points(path, TableFormat(), "M", "--mounts-layer")
        note(f"{table.source}: mounting points; {table.account()}.")
        given["mounts"] = frame.points(table, frame.place(table.xy, table.system, table.source))
    elif placement.has("grid"):
        given["mounts"] = ()
    return given

"""The files that a draft is of: finding them, reading them, and noticing that they have changed."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.deployment.inventory import INVENTORY_FILE
from iwsn.deployment.recipe import Recipe
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_bytes
from iwsn.placement.remembering import names_heads_of
from iwsn.plan.model import Plan
from iwsn.report.link_quality import survey_on_channel
from iwsn.site.links_table import LinksTable
from iwsn.site.load import LoadedSite, read_site_files
from iwsn.site.model import Point, Site
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.points import Files
from iwsn.site.readers.sources import MAX_FILE_BYTES, is_drawing
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.settings.sections import SECTIONS, SETTINGS
from iwsn.site.site_file import Settings
from iwsn.workflows.save import installed_plan

SITE_FILE = "site.toml"
MAX_SENSORS = 5000


@dataclass(frozen=True)
class Source:
    """What was read when the editor opened, or last saved."""

    folder: Path
    recipe: Recipe
    # Where Save writes the site. It may not exist yet.
    site_file: Path
    # All of the site that the draft does not hold. A site with no sensors has a stand-in here.
    base: Site
    # None if there were no files to read the site from.
    loaded: LoadedSite | None
    has_sensors: bool
    # site.toml's content, or nothing.
    top: Fields
    mounts_file: Path | None
    # The folder's plan, and the same again if its nodes are mounted.
    previous: Plan | None
    mounted: Plan | None
    digests: Mapping[Path, str]

    @property
    def site_flags(self) -> dict[str, Any]:
        return _of_the_site(self.recipe)

    def changed_files(self) -> list[Path]:
        return [path for path, digest in self.digests.items() if digest_of(path) != digest]


def digest_of(path: Path) -> str:
    return hashlib.sha256(read_bytes(path)).hexdigest() if path.is_file() else ""


def read_source(folder: Path, recipe: Recipe, note: Note) -> Source:
    """From the recipe's files. With none, it is the site in the folder's plan, or an empty one."""
    path = recipe.source
    is_toml = path is not None and path.suffix.lower() == ".toml"
    site_file = path if path and is_toml else folder / SITE_FILE
    # A file that changes while it is read then counts as changed.
    digests = {p: digest_of(p) for p in (site_file, folder / PLAN_FILE, folder / INVENTORY_FILE)}
    mounted = installed_plan(folder)
    previous = mounted or _readable_plan(folder)
    loaded, has_sensors = _read_files(recipe, previous, note) if path else (None, bool(previous))
    base = loaded.site if loaded else previous.site if previous else Site((Point("S1", 0, 0),))
    if len(base.sensors) > MAX_SENSORS:
        raise InputError(
            f"the site has {len(base.sensors):,} sensors, and the editor takes {MAX_SENSORS:,}. "
            "Use iwsn plan, or split the site."
        )
    if previous and (names_heads_of(base, previous) if loaded else base.surveyed):
        mounted = previous
    if mounted and not loaded:
        base = replace(base, links=())  # The mounted plan remembers them, each with its age.
    top, mounts = Fields({}, str(site_file)), None
    if path and loaded:
        settings = Settings(path, _of_the_site(recipe), lambda text: None)
        top, placement = settings.top, settings.section("placement")
        mounts = settings.file(placement, "mounts") if placement.has("mounts") else None
        read = [loaded.sensors_file if has_sensors else None, mounts, loaded.layered_file]
        digests |= {file: digest_of(file) for file in read if file}
    return Source(
        folder,
        recipe,
        site_file,
        base,
        loaded,
        has_sensors,
        top,
        mounts,
        previous,
        mounted,
        digests,
    )


def _of_the_site(recipe: Recipe) -> dict[str, Any]:
    return {key: value for key, value in recipe.flags.items() if key in SETTINGS}


def _readable_plan(folder: Path) -> Plan | None:
    with contextlib.suppress(InputError):
        return Deployment(folder).plan
    return None


def _read_files(recipe: Recipe, previous: Plan | None, note: Note) -> tuple[LoadedSite, bool]:
    """The site, and whether its sensors are real. A drawing may have none that can be read."""
    assert recipe.source
    flags = _of_the_site(recipe)
    gateways, before = recipe.flags.get("gateways", ()), previous.site if previous else None
    try:
        return read_site_files(recipe.source, gateways, before, note, flags), True
    except InputError as error:
        if flags.get("layer") or not is_drawing(read_bytes(recipe.source, MAX_FILE_BYTES)):
            raise
        no_sensors = error
    with _corners_of(recipe.source, flags, no_sensors) as table:
        units = flags.get("drawing_units") or flags.get("units")
        flags = {key: value for key, value in flags.items() if key not in SECTIONS["sensors"]}
        flags |= {"image": recipe.source, "drawing_units": units, "any_size": True}
        loaded = read_site_files(table, (), None, lambda text: None, flags)
    note(f"The drawing is laid under the map with no sensors, since: {no_sensors}")
    return loaded, False


@contextlib.contextmanager
def _corners_of(drawing: Path, flags: Mapping[str, Any], error: InputError) -> Iterator[Path]:
    """A table of two stand-in sensors. A site needs some, and its drawing is cut around them."""
    files = Files(flags.get("crs"), lambda text: None)
    files.open(drawing, TableFormat())
    layers = files.layers(drawing)
    if not (layers and (sketch := layers.sketch()) and sketch.lines):
        raise error
    xy, units = np.vstack(sketch.lines), flags.get("drawing_units") or flags.get("units")
    system = files.system(layers.source, xy, layers.layers[0].evidence, units)
    # A title block or a stray line far away must not decide where the plant is.
    (x0, y0), (x1, y1) = np.percentile(xy, (2, 98), axis=0).tolist()
    with tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "corners.csv")
        headings = f"id,x ({system.unit}),y ({system.unit})"
        table.write_text(f"{headings}\nA,{x0:.4f},{y0:.4f}\nB,{x1:.4f},{y1:.4f}\n")
        yield table


def folder_survey(source: Source) -> LinksTable | None:
    """The survey of the folder's plan, if it has one that can be read."""
    with contextlib.suppress(InputError):
        return survey_on_channel(source.previous, source.folder) if source.previous else None
    return None

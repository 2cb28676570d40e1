"""Saving a draft. Its files are first read back on the side, and must give the draft's own site."""

import contextlib
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.deployment.recipe import Recipe
from iwsn.errors import InputError
from iwsn.files import read_bytes, write_atomic
from iwsn.interrupts import stop_request
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.site.layout import Layout
from iwsn.site.load import load_site
from iwsn.site.model import Point, Site, positions
from iwsn.site.settings.sections import SETTINGS
from iwsn.site.settings.sources import Source
from iwsn.text import counted
from iwsn.web.editor.draft import HEAD, SENSOR, Draft
from iwsn.web.editor.model import Model
from iwsn.web.editor.site_files import SiteFiles
from iwsn.workflows.changes import Changes, settings_rows
from iwsn.workflows.save import refuse_foreign_folder, save_plan

# Degrees are written to about a millimetre.
_SAME_PLACE_M = 0.005


@dataclass(frozen=True)
class Saving:
    """Files that are known to give the draft's site, and a plan that passes the check, if any."""

    model: Model
    draft: Draft
    files: SiteFiles
    plan: Plan | None

    @classmethod
    def prepare(cls, model: Model, draft: Draft, drafts: Path) -> "Saving":
        """Raises an InputError that says why the draft cannot be saved."""
        if draft.picture and not draft.picture.is_scaled:
            raise InputError("The picture has no scale yet. Scale it, or remove it.")
        expected = model.site(draft)
        if model.source.previous and not draft.having(HEAD):
            raise InputError("The folder has a plan, and the draft has no heads. Press Plan first.")
        _require_sound(model.plan(draft))
        refuse_foreign_folder(model.source.folder)
        try:
            files = SiteFiles(model, draft, drafts, in_place=True)
            site = _read_back(files, model, expected, draft)
        except InputError:  # The user's table is less plain than it looked.
            files = SiteFiles(model, draft, drafts, in_place=False)
            site = _read_back(files, model, expected, draft)
        site = replace(
            site, floor_plan=expected.floor_plan, drawing=site.drawing or expected.drawing
        )
        plan = model.plan(draft, site)
        _require_sound(plan)
        return cls(model, draft, files, plan)

    def consequences(self) -> list[tuple[str, str]]:
        """What becomes stale on a mounted network, as rows of a heading and its text."""
        old, new = self.model.source.mounted, self.plan
        if old is None or new is None:
            return []
        rows = settings_rows(old, new) + Changes.between(old, new).rows(new)
        return [(heading, text) for heading, text in rows if text != "none"]

    def write(self) -> Recipe:
        """Returns what the folder is now planned with."""
        source = self.model.source
        recipe = Recipe(source.site_file, self._search_flags(), self._pinned())
        with stop_request():
            # site.toml comes last, and so never names a table that is not there.
            for path, content in self.files.contents.items():
                if not (path.is_file() and read_bytes(path) == content):
                    write_atomic(path.resolve(), content)
        if self.plan:
            save_plan(self.plan, source.folder, recipe)
        return recipe

    def _search_flags(self) -> dict[str, Any]:
        """The flags for the site are in site.toml now."""
        source = self.model.source
        dropped = {*SETTINGS, "gateways", "model", "solver"}
        flags = {key: value for key, value in source.recipe.flags.items() if key not in dropped}
        if "assign" in flags or self.draft.assignment != "nearest":
            flags["assign"] = self.draft.assignment
        return flags

    def _pinned(self) -> tuple[str, ...]:
        return tuple(node.id for node in self.draft.having(HEAD) if node.pinned)


def _require_sound(plan: Plan | None) -> None:
    if plan and (faults := check_plan(plan)):
        raise InputError(
            f"Nothing was saved, because the plan has {counted(len(faults), 'fault')}. "
            "Mend it, or press Fix it. Your work is kept as a draft."
        )


def _read_back(files: SiteFiles, model: Model, expected: Site, draft: Draft) -> Site:
    source = model.source
    with _on_the_side(files.contents) as staged:
        overrides: dict[str, Any] = {key: staged[path] for key, path in files.written_for.items()}
        overrides["links"] = [staged[path] for path in files.links] or None
        try:
            site = load_site(staged[source.site_file], installed=source.base, **overrides)
        except InputError as error:
            raise InputError(_with_real_names(str(error), staged)) from error
    if wrong := next(_differences(expected, site, draft), None):
        raise InputError(
            f"Nothing was saved, because {source.site_file.name} and its tables would not give "
            f"the same {wrong} as the map shows. Your work is kept as a draft."
        )
    real = {str(side): str(path) for path, side in staged.items()}
    tables = tuple(replace(t, source=real.get(t.source, t.source)) for t in site.links)
    return replace(site, links=tables, sources=dict.fromkeys(site.sources, Source.FILE))


@contextlib.contextmanager
def _on_the_side(contents: dict[Path, bytes]) -> Iterator[dict[Path, Path]]:
    """Each file under a hidden name in its own folder, from which its relative paths hold."""
    prefix = f".saving-{secrets.token_hex(4)}-"
    staged = {path: path.with_name(prefix + path.name) for path in contents}
    try:
        for path, side in staged.items():
            write_atomic(side, contents[path], durable=False)
        yield staged
    finally:
        for side in staged.values():
            with contextlib.suppress(OSError):
                side.unlink()


def _with_real_names(message: str, staged: dict[Path, Path]) -> str:
    for path, side in staged.items():
        message = message.replace(side.name, path.name)
    return f"Nothing was saved: {message}"


def _differences(expected: Site, read: Site, draft: Draft) -> Iterator[str]:
    for name in ("sensors", "gateways", "mounts", "fixed_heads"):
        if not _same_points(getattr(expected, name), getattr(read, name)):
            yield name.replace("_", " ")
    if (expected.rules, expected.network) != (read.rules, read.network):
        yield "settings"
    if not np.allclose(_measures(expected.layout), _measures(read.layout), rtol=1e-3, atol=0.1):
        yield "walls and areas"
    for sensor in draft.having(SENSOR):
        wanted, found = (_settings(site, sensor.id) for site in (expected, read))
        # A new sensor takes the site's defaults, which the draft does not know.
        if not (found == wanted if sensor.origin else wanted.items() <= found.items()):
            yield f"settings for {sensor.id}"


def _same_points(a: Sequence[Point], b: Sequence[Point]) -> bool:
    a, b = (sorted(points, key=lambda point: point.id) for points in (a, b))
    same_ids = [point.id for point in a] == [point.id for point in b]
    return same_ids and np.allclose(positions(a), positions(b), rtol=0, atol=_SAME_PLACE_M)


def _measures(layout: Layout) -> list[float]:
    """Enough to tell that a shape is lost, doubled or of another material."""
    kinds = [
        [layout.boundary.length] if layout.boundary else [],
        [zone.shape.length for zone in layout.keep_out],
        [each.shape.length * (1 + each.range_factor) for each in layout.obstacles],
    ]
    return [figure for lengths in kinds for figure in (len(lengths), sum(lengths))]


def _settings(site: Site, sensor: str) -> dict[str, str]:
    given = site.settings_of(sensor).instrument.given
    return {key: repr(v.resolve() if isinstance(v, Path) else v) for key, v in given.items()}

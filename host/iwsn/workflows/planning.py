"""From what a user gives `iwsn plan` to a saved plan: for a new folder, or again for an old one."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

from iwsn.deployment.corrections import record_corrections
from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.deployment.recipe import FILE_KEYS, RECIPE_FILE, Recipe, read_recipe
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.placement.options import Listener, PlanOptions
from iwsn.placement.remembering import names_heads_of, with_names_from
from iwsn.placement.swarms.algorithms import Parameters
from iwsn.placement.swarms.evaluator import Weights
from iwsn.plan.model import Plan
from iwsn.site.amend import amend_site
from iwsn.site.disagreements import overridden_by_sensors
from iwsn.site.load import load_site
from iwsn.site.model import Site
from iwsn.site.readers.decoding import Note
from iwsn.site.settings.sections import SETTINGS
from iwsn.workflows.save import installed_plan, refuse_foreign_folder, save_plan
from iwsn.workflows.values import refuse_unknown_values, require_corrections

Flags = Mapping[str, Any]

# The flags for the search, with their names in PlanOptions. All others describe the site.
_OPTIONS = {"assign": "assignment"} | {
    key: key for key in ("model", "solver", "time_limit", "iterations", "seed")
}
_TUNING = {each.name for record in (Weights, Parameters) for each in fields(record)}
_FLAGS = (*SETTINGS, "gateways", *_OPTIONS, *_TUNING)


@dataclass(frozen=True)
class PlanJob:
    """A site that is ready to be planned into a folder."""

    folder: Path
    site: Site
    options: PlanOptions
    recipe: Recipe
    # The plan that the folder has now, if any.
    previous: Plan | None
    # The same, if its heads are mounted: boards were flashed from it, or a survey names them.
    installed: Plan | None
    is_fresh: bool
    # The sensors whose corrections are said to hold still.
    confirmed: tuple[str, ...] = ()

    def solve(self, listener: Listener | None = None) -> Plan:
        # It loads numba, which takes a while.
        from iwsn.placement.channels.choosing import plan_for_the_air

        earlier = None if self.is_fresh else self.previous
        return plan_for_the_air(
            self.site, self.options, installed=self.installed, earlier=earlier, listener=listener
        )

    def save(self, plan: Plan) -> Deployment:
        deployment = save_plan(plan, self.folder, self.recipe)
        if self.confirmed:
            record_corrections(deployment, confirmed=self.confirmed)
        return deployment


def folder_named_by(source: Path) -> Path | None:
    """The deployment that an input stands for, if it is a folder or a plan.json."""
    if source.is_dir():
        return source
    return source.parent if source.name == PLAN_FILE else None


def prepare(
    source: Path,
    folder: Path,
    flags: Flags,
    *,
    fresh: bool = False,
    confirmed: Sequence[str] = (),
    note: Note = lambda text: None,
) -> PlanJob:
    """Read the site. A flag that is None or empty counts as not given.

    `source` is a sensor table or a site.toml. Or it is a deployment, which stands for all that it
    was planned with; or a deployment's plan.json, which stands for the site as it was then read.
    """
    given = {key: value for key, value in flags.items() if value is not None and value != ()}
    refuse_foreign_folder(folder)
    if planned := folder_named_by(source):
        origin = _origin_in_folder(planned, given, note, reads_files=source.is_dir())
    else:
        origin = _Origin(Recipe(source, given))
    options = plan_options(origin.recipe.flags)
    installed = None if fresh else installed_plan(folder)
    previous = installed or _readable_plan(folder)
    site = origin.site(installed, note)
    if not installed and previous and site.links:
        site, installed = _with_surveyed_heads(site, previous, origin, fresh, note)
    if installed and origin.stored and site.links is origin.stored.links:
        site = replace(site, links=())  # The installed plan remembers them, each with its age.
    refuse_unknown_values(site, folder)
    require_corrections(site, confirmed)
    for sentence in overridden_by_sensors(site):
        note(sentence)
    recipe = replace(origin.recipe, pinned=tuple(head.id for head in site.fixed_heads))
    return PlanJob(folder, site, options, recipe, previous, installed, fresh, tuple(confirmed))


def plan_options(flags: Flags) -> PlanOptions:
    def tuned(record: Any) -> Any:
        return record(**{f.name: flags[f.name] for f in fields(record) if f.name in flags})

    chosen = {name: flags[key] for key, name in _OPTIONS.items() if key in flags}
    try:
        return PlanOptions(**chosen, weights=tuned(Weights), parameters=tuned(Parameters))
    except TypeError as error:
        raise InputError(
            "one of the search's flags is not a number. If recipe.json was edited, correct it."
        ) from error


@dataclass(frozen=True)
class _Origin:
    """Where a site comes from: the recipe's files, or else a `stored` site and its `amendments`."""

    recipe: Recipe
    stored: Site | None = None
    amendments: Flags | None = None
    # What to add to an error in the files.
    advice: str = ""

    def site(self, mounted: Plan | None, note: Note) -> Site:
        """A site in degrees takes over the local metres of the `mounted` plan."""
        if self.stored:
            return amend_site(self.stored, note, **_of_the_site(self.amendments or {}))
        assert self.recipe.source
        flags = _of_the_site(self.recipe.flags)
        try:
            return load_site(
                self.recipe.source, installed=mounted.site if mounted else None, note=note, **flags
            )
        except InputError as error:
            raise InputError(f"{error}{self.advice}") from error


def _of_the_site(flags: Flags) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if key not in {*_OPTIONS, *_TUNING}}


def _origin_in_folder(folder: Path, given: Flags, note: Note, *, reads_files: bool) -> _Origin:
    """The folder's files are read again if all are there, so that edits to them take effect."""
    plan = Deployment(folder).plan
    earlier = read_recipe(folder) or Recipe(None, _flags_recorded_in(plan))
    Fields(dict(earlier.flags), f"{folder / RECIPE_FILE}, flags").only(_FLAGS)
    recipe = replace(earlier, flags=earlier.flags_under(given))
    kept = {key: value for key, value in recipe.flags.items() if key not in given}
    with_flags = f", with {_as_typed(kept)}" if kept else ""
    missing = [path for path in _files_of(replace(recipe, flags=kept)) if not path.exists()]
    if recipe.source and reads_files and not missing:
        note(f"Planning again from {recipe.source}{with_flags}.")
        advice = f" To plan without the files, give {folder / PLAN_FILE} as INPUT."
        return _Origin(recipe, advice=advice)
    why = f"{missing[0]} is not there. " if missing else ""
    note(f"{why}Planning again from the site and the settings in {folder / PLAN_FILE}.")
    site = plan.site
    if recipe.pinned is not None:
        pinned = tuple(head for head in site.fixed_heads if head.id in recipe.pinned)
        # A grid that the planner chose follows the ranges.
        grid = site.grid if "grid" in site.sources or not recipe.source else None
        site = replace(site, fixed_heads=pinned, grid=grid)
    return _Origin(recipe, site, given)


def _flags_recorded_in(plan: Plan) -> dict[str, Any]:
    """What plan.json tells of the search, for a folder that has no recipe."""
    flags = {key: plan.search[key] for key in ("solver", "seed", *_TUNING) if key in plan.search}
    flags["model"] = plan.model
    # Nearest is also what the planner takes unasked.
    return flags | ({"assign": plan.assignment} if plan.assignment != "nearest" else {})


def _files_of(recipe: Recipe) -> list[Path]:
    named = [recipe.source] if recipe.source else []
    for key in recipe.flags.keys() & FILE_KEYS:
        paths = recipe.flags[key]
        named += map(Path, paths if isinstance(paths, list | tuple) else [paths])
    return named


def _as_typed(flags: Flags) -> str:
    def word(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(word, value))
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    words = []
    for key, value in flags.items():
        option = SETTINGS[key].option if key in SETTINGS else f"--{key.replace('_', '-')}"
        if key in ("gateways", "links") and isinstance(value, list):
            words += [f"{option.replace('gateways', 'gateway')} {word(each)}" for each in value]
        else:
            words.append(option if value is True else f"{option} {word(value)}")
    return " ".join(words)


def _readable_plan(folder: Path) -> Plan | None:
    """A plan that nothing was flashed from may be replaced even if it is damaged."""
    with contextlib.suppress(InputError):
        return Deployment(folder).plan
    return None


def _with_surveyed_heads(
    site: Site, previous: Plan, origin: _Origin, fresh: bool, note: Note
) -> tuple[Site, Plan | None]:
    """The site, and the previous plan too if the site's tables show that its heads are mounted."""
    is_mounted = names_heads_of(site, previous)
    if not (is_mounted or previous.site.former_heads):
        return site, None
    if site.crs:  # Degrees must give the metres that the heads were placed in.
        site = origin.site(previous, lambda text: None)
    if is_mounted and not fresh:
        return site, previous
    return with_names_from(site, previous, Listener(note)), None

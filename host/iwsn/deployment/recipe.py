"""recipe.json: the input and the flags that a folder was planned with, for `iwsn plan DIR`."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from iwsn.fields import Fields
from iwsn.files import read_versioned
from iwsn.site.settings.kinds import FILE, FILES
from iwsn.site.settings.sections import SETTINGS

FORMAT = 1
RECIPE_FILE = "recipe.json"
FILE_KEYS = tuple(key for key, each in SETTINGS.items() if each.kind in (FILE, FILES))

# A flag that is given now ends these earlier ones, which would otherwise win over it.
_ENDS = {
    "surroundings": ("sensor_range", "head_range"),
    "grid": ("mounts", "mounts_layer"),
    "mounts_layer": ("mounts",),
    "image": ("bounds",),
    "radio": ("channel",),
}


@dataclass(frozen=True)
class Recipe:
    """`flags` are by their keys. With no `source`, the site is the one in the folder's plan.json.

    Paths are from the working folder here. In the file they are from the deployment's, so that a
    project can be moved whole.
    """

    source: Path | None
    flags: Mapping[str, Any] = field(default_factory=dict)
    # The heads that the user fixed. A plan lists them together with those that were installed.
    pinned: tuple[str, ...] | None = None

    def flags_under(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its flags, overridden by those that are given now."""
        changed = [key for key in given if given[key] != self.flags.get(key)]
        ended = {earlier for key in changed for earlier in _ENDS.get(key, ())}
        return {key: value for key, value in self.flags.items() if key not in ended} | dict(given)

    def to_text(self, folder: Path) -> str:
        def stored(path: Path | str) -> str:
            try:
                return Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
            except ValueError:  # On Windows, it is on another drive.
                return str(Path(path).resolve())

        content = {
            "format": FORMAT,
            "input": self.source and stored(self.source),
            "flags": _with_paths(self.flags, stored),
            "pinned": self.pinned,
        }
        return json.dumps(content, indent=1) + "\n"


def read_recipe(folder: Path) -> Recipe | None:
    """None for a folder of an earlier release, or one that the library saved without a recipe."""
    path = folder / RECIPE_FILE
    if not path.exists():
        return None
    return recipe_in(Fields(read_versioned(path, FORMAT), str(path)), folder)


def recipe_in(top: Fields, folder: Path) -> Recipe:
    """From what `Recipe.to_text` wrote for this folder."""
    flags = top.table("flags")
    for key in filter(flags.has, FILE_KEYS):
        flags.get(key, _is_paths, "a path in quotes, or a list of them")
    if flags.has("gateways"):
        flags.items("gateways", lambda place: isinstance(place, list), "a list of [x, y]")

    def found(stored: Path | str) -> str:
        whole = (folder / stored).resolve()
        return str(whole.relative_to(here) if whole.is_relative_to(here := Path.cwd()) else whole)

    return Recipe(
        Path(found(top.text("input"))) if top.has("input") else None,
        _with_paths(flags.values, found),
        tuple(top.names("pinned")) if top.has("pinned") else None,
    )


def _is_paths(value: Any) -> bool:
    return all(isinstance(path, str) for path in (value if isinstance(value, list) else [value]))


def _with_paths(flags: Mapping[str, Any], convert: Callable[[Path | str], str]) -> dict[str, Any]:
    def converted(paths: Any) -> Any:
        return list(map(convert, paths)) if isinstance(paths, list | tuple) else convert(paths)

    return {key: converted(value) if key in FILE_KEYS else value for key, value in flags.items()}

"""DIR/.editor: the unsaved draft and its pictures. No other command reads it."""

import json
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from iwsn.deployment.recipe import Recipe, recipe_in
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic
from iwsn.web.editor.draft import Draft

FORMAT = 1
DRAFTS_FOLDER = ".editor"
_DRAFT_FILE, _STARTED_FILE, _LOCK_FILE = "draft.json", "started.json", "lock"


@dataclass(frozen=True)
class Unsaved:
    """A draft, with what it was opened from, and the site as it was then."""

    recipe: Recipe
    first: Draft
    draft: Draft


class Drafts:
    """One editor at a time holds a folder's drafts, until `close`."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / DRAFTS_FOLDER
        self._lock = FileLock(self.path / _LOCK_FILE, thread_local=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0)
        except Timeout as error:
            raise InputError(
                f"{folder} is open in another iwsn edit. Use its page, or end it with Ctrl-C."
            ) from error
        except OSError as error:
            raise InputError(
                f"{folder}: cannot write there ({error.strerror}). Choose another place."
            ) from error

    def close(self) -> None:
        self._lock.release()

    def read(self) -> Unsaved | None:
        path = self.path / _DRAFT_FILE
        if not path.exists():
            return None
        try:
            stored = read_versioned(path, FORMAT)
            recipe = recipe_in(Fields(stored, str(path)).table("recipe"), self.path.parent)
            return Unsaved(recipe, *(Draft.from_json(stored[key]) for key in ("first", "draft")))
        except (InputError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{path}: the unsaved draft cannot be read ({error}). Give --discard to drop it."
            ) from error

    def keep(self, unsaved: Unsaved) -> None:
        content = {
            "format": FORMAT,
            "recipe": json.loads(unsaved.recipe.to_text(self.path.parent)),
            "first": unsaved.first.to_json(),
            "draft": unsaved.draft.to_json(),
        }
        write_atomic(self.path / _DRAFT_FILE, json.dumps(content))

    def forget(self) -> None:
        (self.path / _DRAFT_FILE).unlink(missing_ok=True)

    def remove_pictures(self) -> None:
        """For when no draft, and no step to undo, has any of them."""
        for suffix in ("png", "jpeg", "svg"):
            for path in self.path.glob(f"*.{suffix}"):
                path.unlink()

    def was_started_from(self, digest: str) -> bool:
        """Whether the folder's site.toml was begun from an input with this content."""
        path = self.path / _STARTED_FILE
        return path.exists() and read_versioned(path, FORMAT).get("input") == digest

    def note_start(self, digest: str) -> None:
        write_atomic(self.path / _STARTED_FILE, json.dumps({"format": FORMAT, "input": digest}))

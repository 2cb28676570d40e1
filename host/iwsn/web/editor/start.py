"""What `iwsn edit` opens: an unsaved draft, the user's input, the folder's own site, or nothing."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from iwsn.deployment.folder import PLAN_FILE
from iwsn.deployment.recipe import Recipe, read_recipe
from iwsn.errors import InputError
from iwsn.files import read_bytes
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.sources import MAX_FILE_BYTES
from iwsn.web.editor.drafts import Drafts
from iwsn.web.editor.pictures import is_picture
from iwsn.web.editor.session import Session
from iwsn.web.editor.source import SITE_FILE, digest_of
from iwsn.workflows.save import refuse_foreign_folder


def open_session(
    given: Path | None,
    folder: Path,
    flags: Mapping[str, Any] | None = None,
    *,
    page: int = 1,
    discard: bool = False,
    note: Note = lambda text: None,
) -> Session:
    """`given` is a table, a site.toml, a drawing, a picture or a PDF. Close the session later."""
    flags = {key: value for key, value in (flags or {}).items() if value is not None}
    folder = folder.resolve()
    if given and given.is_dir():
        if given.resolve() != folder:
            raise InputError(f"{given} is a folder. To edit it, run: iwsn edit -o {given}")
        given = None
    content = read_bytes(given, MAX_FILE_BYTES) if given else b""
    picture, site = (given, None) if is_picture(content) else (None, given and given.resolve())
    refuse_foreign_folder(folder)
    drafts = Drafts(folder)
    try:
        if discard:
            drafts.forget()
        recipe = _recipe_for(site, folder, flags, drafts, note)
        if unsaved := drafts.read():
            recipe = _resumed(unsaved.recipe, recipe if site else None, flags, folder)
            note("Going on with the unsaved draft. To drop it, give --discard.")
        else:
            drafts.remove_pictures()
        session = Session(folder, recipe, drafts, unsaved, note)
        if picture:
            session.open_picture(content, picture.name, page)
    except BaseException:
        drafts.close()
        raise
    return session


def _recipe_for(
    given: Path | None, folder: Path, flags: dict[str, Any], drafts: Drafts, note: Note
) -> Recipe:
    own = _own_recipe(folder, note)
    if given is None or given == own.source:
        return replace(own, flags=own.flags_under(flags))
    site_file = folder / SITE_FILE
    if given.suffix.lower() == ".toml" or not site_file.exists():
        return Recipe(given, flags)
    # The folder has a site.toml already, whose walls and settings must not be lost.
    kept = own.flags if own.source == site_file else {}
    if drafts.was_started_from(digest_of(given)):
        note(f"{site_file} was made from {given.name}, and has your changes. Opening that.")
        return Recipe(site_file, kept)
    note(f"Opening {site_file}, with the sensors of {given.name} in place of its own.")
    return Recipe(site_file, {**kept, **flags, "file": str(given)})


def _own_recipe(folder: Path, note: Note) -> Recipe:
    recipe, site_file = read_recipe(folder) or Recipe(None), folder / SITE_FILE
    if recipe.source and recipe.source.exists():
        source = recipe.source.resolve()
        if source.suffix.lower() == ".toml" or not site_file.exists():
            return replace(recipe, source=source)
        note(f"{folder} was planned from {source.name}, but has a {SITE_FILE}. Opening that.")
    elif recipe.source and not site_file.exists():
        note(f"{recipe.source} is not there. Opening the site as {PLAN_FILE} has it.")
    return Recipe(site_file) if site_file.exists() else replace(recipe, source=None)


def _resumed(of_draft: Recipe, asked: Recipe | None, flags: dict[str, Any], folder: Path) -> Recipe:
    source = of_draft.source and of_draft.source.resolve()
    if asked and asked.source != source:
        raise InputError(
            f"{folder} has an unsaved draft of {source or 'another site'}. To go on with it, "
            "leave out INPUT. To drop it, give --discard."
        )
    return replace(of_draft, source=source, flags=of_draft.flags_under(flags))

"""One folder under edit: its draft, the steps that can be undone, and any running search."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.deployment.recipe import Recipe
from iwsn.errors import InputError, IwsnError, NoPlanError
from iwsn.fields import Fields
from iwsn.placement.budget import Budget
from iwsn.placement.by_hand import fix
from iwsn.placement.openings import Openings
from iwsn.placement.options import Listener
from iwsn.placement.planner import plan_site
from iwsn.placement.search.warming import compile_search
from iwsn.placement.steady import account
from iwsn.plan.model import Plan
from iwsn.site.readers.decoding import Note
from iwsn.text import counted, listing
from iwsn.web.editor.draft import HEAD, Draft, merged, rebased
from iwsn.web.editor.drafts import Drafts, Unsaved
from iwsn.web.editor.edits import KEEPING_LINKS, Edit
from iwsn.web.editor.model import Model, with_plan
from iwsn.web.editor.pictures import import_picture, with_picture
from iwsn.web.editor.saving import Saving
from iwsn.web.editor.scene import Scene
from iwsn.web.editor.source import digest_of, read_source
from iwsn.workflows.planning import plan_options

_log = logging.getLogger(__name__)

MOST_UNDO_STEPS = 500
_FIX_S = 30
# The page counts from a round place near the site, since browsers draw in single precision.
_ORIGIN_STEP_M = 2000


@dataclass
class Search:
    """Planning or fixing, on a thread of its own. `best` is the best draft that it has so far."""

    status: str
    fraction: float = 0.0
    best: Draft | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    done: threading.Event = field(default_factory=threading.Event)


class Session:
    """Every public method may be called from any thread."""

    def __init__(
        self, folder: Path, recipe: Recipe, drafts: Drafts, unsaved: Unsaved | None, note: Note
    ) -> None:
        self._folder, self._drafts = folder, drafts
        self._lock = threading.RLock()
        self._search: Search | None = None
        self._looking = threading.Event()
        self._undo: list[Draft] = []
        self._redo: list[Draft] = []
        self._revision = 0
        # What the last action had to say, and what went wrong with it.
        self._notes: list[str] = []
        self._error = ""
        self._troubled: tuple[str, ...] = ()

        def noted(text: str) -> None:
            note(text)
            self._notes += [text] * text.startswith(("warning", "The drawing"))

        self._read(recipe, noted)
        sensor = self._model.source.base.sensors[0]
        self._origin = np.round(np.array([sensor.x, sensor.y]) / _ORIGIN_STEP_M) * _ORIGIN_STEP_M
        self._draft = self._model.first
        if unsaved:
            self._draft = self._caught_up(unsaved.first, unsaved.draft)
            self._notes.append("This is your unsaved draft from last time.")

    def _read(self, recipe: Recipe, note: Note = lambda text: None) -> None:
        self._model = Model(read_source(self._folder, recipe, note))
        self._scene = Scene(self._model)
        self._changed_files: list[str] = []

    def _look_at_files(self) -> None:
        self._changed_files = [path.name for path in self._model.source.changed_files()]

    def _caught_up(self, first: Draft, draft: Draft) -> Draft:
        """A draft that was begun from `first`, on the files as they are now."""
        if first == self._model.first:
            return draft
        self._notes.append("The files had changed. Those changes are taken in, under your own.")
        return self._model.relinked(merged(first, draft, self._model.first))

    def close(self) -> None:
        """A search that is running ends, and its best plan goes into the draft."""
        self.stop()
        self.wait()
        with self._lock:
            self._drafts.close()

    # Looking.

    @property
    def is_unsaved(self) -> bool:
        return self._draft != self._model.first

    def state(self, *, look_at_files: bool = False) -> dict[str, Any]:
        """All that the page shows but the backdrop."""
        with self._lock:
            search, source = self._search, self._model.source
            shown = (search and search.best) or self._draft
            if look_at_files:
                self._look_at_files()
            return self._scene.of(shown, self._origin) | {
                "revision": self._revision,
                "name": self._folder.name,
                "unsaved": self.is_unsaved,
                "isNew": source.previous is None and source.recipe.source != source.site_file,
                "canUndo": bool(self._undo),
                "canRedo": bool(self._redo),
                "search": search and {"status": search.status, "fraction": search.fraction},
                "notes": list(self._notes),
                "error": self._error,
                "troubled": self._troubled,
                "changedFiles": self._changed_files,
            }

    def backdrop(self) -> dict[str, Any]:
        with self._lock:
            return self._scene.backdrop(self._draft, self._origin)

    def openings(self, head: str, *, judged: bool) -> dict[str, Any]:
        """Where a head keeps its links. If `judged`, also where it breaks no other rule."""
        with self._lock:
            plan = self._model.plan(self._draft)
            if plan is None or plan.roles.get(head) != HEAD:
                raise InputError(f"There is no head {head} any more.")
            self._looking.set()
            self._looking = stop = threading.Event()
        openings = Openings.of(plan, head)
        places = (openings.places[:, :2] - self._origin).round(2).tolist()
        sound = openings.sound(stop).tolist() if judged else None
        return {"step": openings.step, "places": places, "sound": None if stop.is_set() else sound}

    # Changing.

    def edit(self, request: Fields) -> None:
        self._looking.set()
        with self._lock:
            self._begin()
            if request.values.get("revision") != self._revision:
                raise InputError("Another window has changed the draft. Look at it, and try again.")
            draft = Edit(self._model, self._draft, self._origin, request).apply()
            if draft != self._draft and request.text("edit") not in KEEPING_LINKS:
                draft = self._model.relinked(draft)
            self._step_to(draft)

    def open_picture(self, content: bytes, name: str, page: int) -> None:
        with self._lock:
            notes = self._notes
            self._begin()
            if self._model.source.base.drawing and self._model.source.loaded:
                raise InputError("The site has a drawing under it already, and can have only one.")
            file, shape = import_picture(content, name, page, self._drafts.path)
            self._step_to(with_picture(self._draft, file, shape))
            self._notes = notes

    def undo(self) -> None:
        self._travel(self._undo, self._redo)

    def redo(self) -> None:
        self._travel(self._redo, self._undo)

    def _travel(self, to: list[Draft], back: list[Draft]) -> None:
        with self._lock:
            self._begin()
            if to:
                draft = self._draft
                self._show(to[-1])
                back.append(draft)
                to.pop()

    def revert(self) -> None:
        """Go back to what is saved. That too can be undone."""
        with self._lock:
            self._begin()
            self._step_to(self._model.first)

    def take_in_changes(self) -> None:
        with self._lock:
            self._begin()
            first, was_unsaved = self._model.first, self.is_unsaved
            self._read(self._model.source.recipe)
            self._undo.clear()
            self._redo.clear()
            self._show(self._caught_up(first, self._draft) if was_unsaved else self._model.first)

    def _begin(self) -> None:
        if self._search:
            raise InputError("Wait for the search to end, or stop it.")
        self._notes, self._error, self._troubled = [], "", ()

    def _step_to(self, draft: Draft) -> None:
        if draft != (before := self._draft):
            self._show(draft)
            self._undo[:] = [*self._undo[1 - MOST_UNDO_STEPS :], before]
            self._redo.clear()

    def _show(self, draft: Draft) -> None:
        """The draft is on the disk before the page hears of it."""
        if draft == self._model.first:
            self._drafts.forget()
        else:
            self._drafts.keep(Unsaved(self._model.source.recipe, self._model.first, draft))
        self._draft = draft
        self._revision += 1

    # Saving.

    def save(self, *, confirmed: bool) -> dict[str, Any]:
        """Returns what the user must first hear of or agree to. Nothing is then saved yet."""
        with self._lock:
            self._begin()
            source = self._model.source
            self._look_at_files()
            if self._changed_files:
                return {"changedFiles": self._changed_files}
            saving = Saving.prepare(self._model, self._draft, self._drafts.path)
            if not confirmed and (rows := saving.consequences()):
                return {"consequences": rows}
            recipe = saving.write()
            started_from = source.recipe.flags.get("file") or source.recipe.source
            if started_from and started_from != source.site_file:
                self._drafts.note_start(digest_of(Path(started_from)))
            # An earlier step that left a setting as the files had it must now name that value.
            rules, network = self._model.settings(self._model.first)
            was = {key: (vars(rules) | vars(network))[key] for key in self._draft.settings}
            self._undo[:] = [replace(s, settings={**was, **s.settings}) for s in self._undo]
            self._read(recipe)
            # Earlier steps are told apart from the files by what those were, and must be so again.
            self._undo[:] = [rebased(step, self._draft, self._model.first) for step in self._undo]
            self._redo.clear()
            self._show(replace(self._model.first, tags=self._draft.tags))
            names = listing([path.name for path in saving.files.contents])
            plan = (
                f", and the plan in {self._folder.name}" if saving.plan else ". It has no plan yet"
            )
            self._notes = [f"Saved {names}{plan}."]
            _log.debug("saved %s", source.site_file)
            return {}

    # Searching.

    def plan(self) -> None:
        """Begin to place the fewest heads."""

        def solve(listener: Listener) -> Plan:
            source = self._model.source
            options = plan_options(source.recipe.flags)
            # Nearest is what the planner tries unasked, and it may then fall back on balanced.
            is_chosen = options.assignment or draft.assignment != "nearest"
            options = replace(
                options,
                model="field",
                solver="search",
                assignment=draft.assignment if is_chosen else None,
            )
            site = self._model.site(draft)
            earlier = self._model.plan(draft) if site.gateways else None
            plan = plan_site(
                site, options, installed=source.mounted, earlier=earlier, listener=listener
            )
            bound = "the fewest possible" if len(plan.heads) == plan.lower_bound else ""
            bound = bound or f"and no plan has fewer than {plan.lower_bound}"
            self._notes.insert(0, f"Planned {counted(len(plan.heads), 'head')}, {bound}.")
            return plan

        with self._lock:
            draft = self._draft
            self._start("Starting", solve)

    def fix(self) -> None:
        """Begin to mend the plan with the fewest changes."""

        def solve(listener: Listener) -> Plan:
            broken = self._model.plan(draft)
            if broken is None:
                raise InputError("There is no plan to fix yet. Press Plan.")
            mended = fix(broken, Budget(_FIX_S, stop=listener.stop), self._model.source.mounted)
            listener.note(f"Fixed. {account(broken, mended)}")
            return replace(mended, search={"edited": True})

        with self._lock:
            draft = self._draft
            self._start("Looking for the smallest change", solve)

    def stop(self) -> None:
        if search := self._search:
            search.stop.set()

    def wait(self) -> None:
        """Until any search has ended."""
        if search := self._search:
            search.done.wait()

    def _start(self, status: str, solve: Callable[[Listener], Plan]) -> None:
        self._begin()
        if self._draft.picture and not self._draft.picture.is_scaled:
            raise InputError("The picture has no scale yet. Scale it, or remove it.")
        self._search = Search(status)
        threading.Thread(target=self._run, args=(self._search, solve), daemon=True).start()

    def _run(self, search: Search, solve: Callable[[Listener], Plan]) -> None:
        def progress(status: str, fraction: float) -> None:
            search.status, search.fraction = status[:1].upper() + status[1:], min(fraction, 1)

        def note(text: str) -> None:
            self._notes.append(text.replace("Use --gateway to put each", "Drag each to"))

        def found(plan: Plan) -> None:
            search.best = with_plan(self._draft, plan)

        try:
            compile_search()
            found(solve(Listener(note, progress, found, search.stop)))
            with self._lock:
                self._step_to(search.best or self._draft)
        except IwsnError as error:
            self._error = str(error)[:1].upper() + str(error)[1:]
            self._troubled = error.sensors if isinstance(error, NoPlanError) else ()
        except Exception as error:
            _log.exception("the search failed")
            self._error = f"The search failed ({error!r}). Your draft is as it was."
        finally:
            self._search = None
            search.done.set()

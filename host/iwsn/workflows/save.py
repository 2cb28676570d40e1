"""Writing a deployment folder, so that a failure or Ctrl-C leaves the old one whole."""

import hashlib
import time
from dataclasses import replace
from functools import cache
from pathlib import Path

from iwsn.deployment.corrections import record_corrections
from iwsn.deployment.folder import NODES_FOLDER, PLAN_FILE, Deployment
from iwsn.deployment.identity import ADDRESSES_FILE, AddressBook
from iwsn.deployment.inventory import read_inventory
from iwsn.deployment.keys import open_secret
from iwsn.deployment.recipe import RECIPE_FILE, Recipe
from iwsn.deployment.registers import read_registers
from iwsn.errors import InputError, IwsnError
from iwsn.files import read_bytes, write_atomic
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.release.measurement import checked_source
from iwsn.report.documents import DOCUMENTS, replace_files, with_registers
from iwsn.site.pictures import picture_type
from iwsn.text import listing


def installed_plan(path: Path | str) -> Plan | None:
    """The plan in a deployment folder, if any board has been flashed from it."""
    return Deployment(path).plan if read_inventory(Path(path)) else None


def refuse_foreign_folder(path: Path) -> None:
    """Raise if saving here would replace files that are not a deployment's."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder for the deployment.")
    ours = (path / PLAN_FILE).exists() or (path / ADDRESSES_FILE).exists()
    if not ours and (taken := [n for n in (NODES_FOLDER, *DOCUMENTS) if (path / n).exists()]):
        raise InputError(
            f"{path} is not a deployment, and holds {listing(taken)}. Name another folder."
        )


def save_plan(plan: Plan, path: Path | str, recipe: Recipe | None = None) -> Deployment:
    """Write a sound plan with its configs, maps and reports. Keys, addresses and boards stay.

    With no `recipe`, `iwsn plan DIR` will start from the site in this plan.
    """
    path = Path(path)
    refuse_foreign_folder(path)
    for fault in check_plan(plan):
        raise IwsnError(f"the plan was not saved, because it fails the check: {fault}.")
    read_registers(path)  # A damaged record must stop this before anything has changed.
    _remember_the_old_plan(path)
    plan = _with_own_files(plan, path)
    # Addresses only accumulate and a key is only made once, so the old plan is not harmed.
    if plan.model == "field" and not read_inventory(path):
        AddressBook.open(path, plan.roles)
        open_secret(path)
    records = {RECIPE_FILE: recipe.to_text(path)} if recipe else {}
    replace_files(plan, path, {PLAN_FILE: plan_to_json(plan)} | records, with_configs=True)
    if not recipe:
        (path / RECIPE_FILE).unlink(missing_ok=True)
    deployment = Deployment(path, plan)
    record_corrections(deployment, time.time())
    return with_registers(deployment)


def _remember_the_old_plan(path: Path) -> None:
    """The flashed boards go on running it, so their values go on meaning what it says."""
    try:
        old = installed_plan(path)
    except InputError:  # A plan that is damaged beyond reading is being replaced.
        return
    if old:
        deployment = Deployment(path, old)
        deployment.remember_meanings()
        record_corrections(deployment)


def _with_own_files(plan: Plan, path: Path) -> Plan:
    """The plan with its floor plan and its measurements copied in, so that the folder is whole."""

    @cache
    def copied(source: Path, kind: str, suffix: str) -> Path:
        content = checked_source(source) if suffix == "py" else read_bytes(source)
        copy = path / f"{kind}-{hashlib.sha256(content).hexdigest()[:8]}.{suffix}"
        write_atomic(copy, content)
        return copy

    picture = plan.site.floor_plan
    if picture:
        picture = replace(
            picture, image=copied(picture.image, "floor", picture_type(picture.image))
        )
    instruments = {
        sensor: replace(instrument, measurement=copied(instrument.measurement, "measure", "py"))
        if isinstance(instrument.measurement, Path)
        else instrument
        for sensor, instrument in plan.site.instruments.items()
    }
    if not picture and instruments == plan.site.instruments:
        return plan
    return replace(plan, site=replace(plan.site, floor_plan=picture, instruments=instruments))

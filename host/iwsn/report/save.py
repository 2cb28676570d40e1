"""Writing a deployment folder, so that a failure or Ctrl-C leaves the old one whole."""

import hashlib
import shutil
import tempfile
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from iwsn.deployment.configs import config_text, node_configs
from iwsn.deployment.folder import NODES_FOLDER, PLAN_FILE, Deployment
from iwsn.deployment.identity import ADDRESSES_FILE, AddressBook
from iwsn.deployment.inventory import read_inventory
from iwsn.deployment.keys import open_secret
from iwsn.deployment.registers import assign_registers, read_registers
from iwsn.deployment.tags import declared_tags
from iwsn.errors import InputError, IwsnError
from iwsn.files import read_bytes, replace_file, write_atomic
from iwsn.interrupts import stop_request
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.release.measurement import checked_source
from iwsn.report import exports
from iwsn.report.heads_dxf import can_write_dxf, heads_dxf
from iwsn.report.link_quality import SURVEY_FILE, LinkQuality
from iwsn.report.report import install_sheet, report_page
from iwsn.site.drawing import DRAWING_FILE
from iwsn.site.pictures import picture_type
from iwsn.text import file_stem, listing

_DOCUMENTS = (
    "map.svg",
    "map.png",
    "signal.png",
    "report.html",
    "install.html",
    "heads.csv",
    "heads.geojson",
    "heads.kml",
    "heads.dxf",
    DRAWING_FILE,
)


@dataclass(frozen=True)
class Changes:
    """What it takes to get from one plan to the next."""

    heads_to_add: list[str]
    nodes_to_remove: list[str]
    new_nodes: list[str]
    nodes_to_reflash: list[str]

    @classmethod
    def between(cls, old: Plan, new: Plan) -> "Changes":
        before, after = node_configs(old), node_configs(new)
        added = [node for node in after if node not in before]
        return cls(
            [node for node in added if new.roles[node] == "head"],
            [node for node in before if node not in after],
            [node for node in added if new.roles[node] != "head"],
            [node for node in after if before.get(node, after[node]) != after[node]],
        )


def installed_plan(path: Path | str) -> Plan | None:
    """The plan in a deployment folder, if any board has been flashed from it."""
    return Deployment(path).plan if read_inventory(Path(path)) else None


def refuse_foreign_folder(path: Path) -> None:
    """Raise if saving here would replace files that are not a deployment's."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Name a folder for the deployment.")
    ours = (path / PLAN_FILE).exists() or (path / ADDRESSES_FILE).exists()
    if not ours and (taken := [n for n in (NODES_FOLDER, *_DOCUMENTS) if (path / n).exists()]):
        raise InputError(
            f"{path} is not a deployment, and holds {listing(taken)}. Name another folder."
        )


def save_plan(plan: Plan, path: Path | str) -> Deployment:
    """Write a sound plan with its configs, maps and reports. Keys, addresses and boards stay."""
    path = Path(path)
    refuse_foreign_folder(path)
    for fault in check_plan(plan):
        raise IwsnError(f"the plan was not saved, because it fails the check: {fault}.")
    read_registers(path)  # A damaged record must stop this before anything has changed.
    plan = _with_own_files(plan, path)
    # Addresses only accumulate and a key is only made once, so the old plan is not harmed.
    if plan.model == "field" and not read_inventory(path):
        AddressBook.open(path, plan.roles)
        open_secret(path)
    _replace_files(plan, path, {PLAN_FILE: plan_to_json(plan)}, with_configs=True)
    return _with_registers(Deployment(path, plan))


def write_documents(deployment: Deployment) -> list[Path]:
    """Make the maps, the reports and the exports again, as after editing plan.json."""
    deployment.require_known_names()
    _with_registers(deployment)
    return _replace_files(deployment.plan, deployment.path, {}, with_configs=False)


def _with_registers(deployment: Deployment) -> Deployment:
    if deployment.plan.model == "field":
        assign_registers(deployment.path, declared_tags(deployment))
    return deployment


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


def _replace_files(
    plan: Plan, path: Path, last: dict[str, str], *, with_configs: bool
) -> list[Path]:
    """Make everything on the side, then move it in, with Ctrl-C held off for that moment."""
    from iwsn.report.map import draw_map  # matplotlib takes most of a second to import.

    survey, stored = path / SURVEY_FILE, path / PLAN_FILE
    replanned = PLAN_FILE in last or (survey.exists() and _modified(stored) > _modified(survey))
    quality = LinkQuality.in_folder(plan, path, plan_is_newer=replanned)
    svg, png = draw_map(plan, quality)
    files: dict[str, str | bytes] = {
        "map.svg": svg,
        "map.png": png,
        "report.html": report_page(plan, quality),
        "install.html": install_sheet(plan),
        "heads.csv": exports.heads_csv(plan),
        "heads.geojson": exports.heads_geojson(plan),
    }
    if plan.site.crs:
        files["heads.kml"] = exports.heads_kml(plan)
    if (drawing := plan.site.drawing) and drawing.packed:
        files[DRAWING_FILE] = drawing.packed
    if drawing and can_write_dxf():
        files["heads.dxf"] = heads_dxf(plan)
    if quality.plot:
        files["signal.png"] = quality.plot
    # If a document is held open and cannot be replaced, the old plan is still whole.
    files |= last
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".saving-", dir=path) as scratch:
            staged = Path(scratch)
            for name, content in files.items():
                write_atomic(staged / name, content, durable=name in last)
            if with_configs and plan.model == "field":
                (staged / NODES_FOLDER).mkdir()
                for node, config in node_configs(plan).items():
                    (staged / NODES_FOLDER / f"{file_stem(node)}.json").write_bytes(
                        config_text(config).encode()
                    )
            with stop_request():
                _move_in(staged, path, list(files), with_configs)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write there ({error.strerror}). Choose another place."
        ) from error
    return [path / name for name in files]


def _modified(path: Path) -> float:
    return path.stat().st_mtime if path.exists() else 0.0


def _move_in(staged: Path, path: Path, names: list[str], with_configs: bool) -> None:
    for name in names:
        replace_file(staged / name, path / name)
    for name in set(_DOCUMENTS) - set(names):
        (path / name).unlink(missing_ok=True)
    if with_configs and (path / NODES_FOLDER).exists():
        shutil.move(path / NODES_FOLDER, staged / "old")
    if (staged / NODES_FOLDER).exists():
        replace_file(staged / NODES_FOLDER, path / NODES_FOLDER)

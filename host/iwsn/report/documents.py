"""Writing a folder's maps, sheets and exports, so that a failure leaves the old ones whole."""

import shutil
import tempfile
from pathlib import Path

from iwsn.deployment.configs import config_text, node_configs
from iwsn.deployment.folder import NODES_FOLDER, PLAN_FILE, Deployment
from iwsn.deployment.registers import assign_registers
from iwsn.deployment.tags import declared_tags
from iwsn.errors import InputError
from iwsn.files import replace_file, write_atomic
from iwsn.interrupts import stop_request
from iwsn.plan.model import Plan
from iwsn.report import exports
from iwsn.report.air_record import AIR_FILE, air_record
from iwsn.report.heads_dxf import can_write_dxf, heads_dxf
from iwsn.report.install_sheet import install_sheet, nodes_csv, parts_csv
from iwsn.report.link_quality import SURVEY_FILE, LinkQuality
from iwsn.report.mounted import MOUNTED_FILE, Mounted
from iwsn.report.report import report_page
from iwsn.report.work import work_to_do
from iwsn.site.drawing import DRAWING_FILE
from iwsn.text import file_stem

DOCUMENTS = (
    "map.svg",
    "map.png",
    "signal.png",
    "report.html",
    "install.html",
    "install.csv",
    "parts.csv",
    "heads.csv",
    "heads.geojson",
    "heads.kml",
    "heads.dxf",
    DRAWING_FILE,
    MOUNTED_FILE,
    AIR_FILE,
)


def write_documents(deployment: Deployment) -> list[Path]:
    """Make the maps, the reports and the exports again, as after editing plan.json."""
    deployment.require_known_names()
    with_registers(deployment)
    return replace_files(deployment.plan, deployment.path, {}, with_configs=False)


def with_registers(deployment: Deployment) -> Deployment:
    if deployment.plan.model == "field":
        instruments = deployment.plan.site.instruments
        descriptions = {sensor: each.description or "" for sensor, each in instruments.items()}
        assign_registers(deployment.path, declared_tags(deployment), descriptions=descriptions)
    return deployment


def replace_files(
    plan: Plan, path: Path, last: dict[str, str], *, with_configs: bool
) -> list[Path]:
    """Make everything on the side, then move it in, with Ctrl-C held off for that moment."""
    from iwsn.report.map import draw_map  # matplotlib takes most of a second to import.

    survey, stored = path / SURVEY_FILE, path / PLAN_FILE
    replanned = PLAN_FILE in last or (survey.exists() and _modified(stored) > _modified(survey))
    quality = LinkQuality.in_folder(plan, path, plan_is_newer=replanned)
    air = air_record(quality, path, plan_is_newer=replanned)
    svg, png = draw_map(plan, quality)
    mounted = Mounted.in_folder(path, plan)
    tasks = work_to_do(mounted, plan)
    files: dict[str, str | bytes] = {
        "map.svg": svg,
        "map.png": png,
        "report.html": report_page(plan, quality, tasks, air),
        "install.html": install_sheet(plan, quality, tasks, png),
        "install.csv": nodes_csv(plan),
        "parts.csv": parts_csv(plan),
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
    if air:
        files[AIR_FILE] = air.to_json()
    if mounted and tasks:
        files[MOUNTED_FILE] = mounted.to_json()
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
    for name in set(DOCUMENTS) - set(names):
        (path / name).unlink(missing_ok=True)
    if with_configs and (path / NODES_FOLDER).exists():
        shutil.move(path / NODES_FOLDER, staged / "old")
    if (staged / NODES_FOLDER).exists():
        replace_file(staged / NODES_FOLDER, path / NODES_FOLDER)

"""A run of drills from start to end: its network, its log, its record and its acceptance report."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import count
from pathlib import Path

from iwsn.deployment.drill_record import DrillRecord
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import is_virtual
from iwsn.events import Verdict
from iwsn.files import write_atomic
from iwsn.monitor.feed import Feed
from iwsn.monitor.sharing import attach
from iwsn.operations.drill import run_drills
from iwsn.outputs.console import Notices
from iwsn.outputs.logs import Log
from iwsn.report.acceptance import DrillRun, acceptance_report
from iwsn.virtual.simulator.rehearsal import Conditions, rehearse

DRILLS_FOLDER = "drills"


@dataclass(frozen=True)
class Audience:
    """Who hears of a run as it goes. The acceptance `report` goes to DIR/drills by default."""

    note: Callable[[str], None]
    verdict: Callable[[Verdict], None]
    report: Path | None = None


def drill_boards(
    deployment: Deployment,
    ports: Sequence[str],
    nodes: Sequence[str],
    audience: Audience,
    *,
    manual: bool = False,
) -> DrillRun:
    """Drill through these gateways' ports, and log the traffic beside the report."""
    deployment.require_network()
    boards = "virtual boards in the lab" if any(map(is_virtual, deployment.boards())) else "boards"
    method = "power cut by hand" if manual else "silenced by command"
    run = DrillRun(deployment, nodes, f"{boards}, through {', '.join(ports)}; {method}")
    report = _new_report_path(deployment)
    traffic = report.with_suffix(".jsonl")
    with (
        Feed(Log(traffic), note=audience.note) as log,
        Feed(Notices(audience.note, ports=False)) as notices,
        attach(deployment, ports, [log.put, notices.put]) as network,
    ):
        audience.note(f"The traffic, with every reading, goes to {traffic}.")
        _follow(
            run, run_drills(network, nodes, manual=manual, note=audience.note), audience, report
        )
    return run


def drill_in_simulator(
    deployment: Deployment, nodes: Sequence[str], audience: Audience, conditions: Conditions
) -> DrillRun:
    """Rehearse the drills. The folder keeps their verdicts, but never takes them for proof."""
    deployment.require_network()
    run = DrillRun(
        deployment, nodes, conditions.in_words(deployment, audience.note), rehearsal=True
    )
    record = DrillRecord(deployment)
    verdicts = rehearse(deployment, nodes, conditions, audience.note)
    _follow(run, verdicts, audience, _new_report_path(deployment))
    record.add({node: node not in run.failed for node in run.drilled}, rehearsal=True)
    return run


def _follow(run: DrillRun, verdicts: Iterable[Verdict], audience: Audience, default: Path) -> None:
    """Pass each verdict on, and write the report even if the run is broken off."""
    try:
        for verdict in verdicts:
            run.verdicts.append(verdict)
            audience.verdict(verdict)
    finally:
        if run.verdicts:
            path = audience.report or default
            write_atomic(path, acceptance_report(run))
            audience.note(f"The acceptance report is {path}.")


def _new_report_path(deployment: Deployment) -> Path:
    """A name that no earlier drill's report or traffic has."""
    folder, moment = deployment.path / DRILLS_FOLDER, f"{datetime.now():%Y%m%d-%H%M%S}"
    stems = (moment if number == 1 else f"{moment}-{number}" for number in count(1))
    return next(folder / f"{stem}.html" for stem in stems if not any(folder.glob(f"{stem}.*")))

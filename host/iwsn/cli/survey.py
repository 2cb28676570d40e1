"""iwsn survey"""

import shlex
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.output import progress, say, show, show_json
from iwsn.cli.site_options import PATH, SECONDS
from iwsn.errors import InputError, IwsnError
from iwsn.text import counted, listing

if TYPE_CHECKING:
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.source import Network
    from iwsn.operations.survey.result import Survey
    from iwsn.plan.link_faults import BadLink


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--port", "ports", multiple=True, metavar="PORT", help="A gateway's. Repeat for several."
)
@click.option(
    "--simulate", is_flag=True, help="Run the same node code in virtual time, with no boards."
)
@click.option(
    "--longest-sleep",
    type=SECONDS,
    metavar="SECONDS",
    help="Leave out sensors that sleep for longer at a time.  [default: 3600]",
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object.")
@click.option(
    "--air",
    "air_file",
    type=PATH,
    metavar="FILE",
    help="With --simulate: a links table of what the air really does.",
)
@click.option(
    "--shadowing",
    type=float,
    metavar="DB",
    help="With --simulate: scatter each link's signal by this SD, such as 6.",
)
@click.option("--seed", type=int, metavar="N", help="With --simulate.  [default: 0]")
def survey(
    folder: Path,
    ports: tuple[str, ...],
    simulate: bool,
    longest_sleep: float | None,
    as_json: bool,
    air_file: Path | None,
    shadowing: float | None,
    seed: int | None,
) -> None:
    """Measure the links between the mounted nodes, and write DIR/links.csv.

    A simulated survey writes links-simulated.csv instead, if real boards measured links.csv.
    Readings keep flowing, and a monitor may hold the port. It exits with 0 if every planned link is
    good, and with 1 if one is bad or could not be measured.
    """
    from iwsn.deployment.folder import Deployment

    if bool(ports) == simulate:
        raise click.UsageError("Give one of --port and --simulate.")
    if ports and {air_file, shadowing, seed} != {None}:
        raise click.UsageError("--air, --shadowing and --seed go with --simulate.")
    deployment = Deployment(folder)
    deployment.require_network()
    if simulate:
        from iwsn.virtual.air import Air
        from iwsn.virtual.simulator.simulator import Simulation

        air = Air(deployment.plan, air_file, shadowing_db=shadowing or 0.0, seed=seed or 0)
        say(f"This survey is simulated, with no boards, on {air.description}.")
        found = measure(Simulation(deployment, seed=seed or 0, air=air), longest_sleep)
    else:
        from iwsn.monitor.sharing import attach

        _refuse_version_1(deployment)
        with attach(deployment, ports) as network:
            found = measure(network, longest_sleep)
    path = found.save(deployment)
    if as_json:
        show_json(_as_json(found, path))
    else:
        show(in_words(found))
        show(f"Links: {path}\nReport: {folder / 'report.html'}")
    where = ["--simulate"] if simulate else [word for port in ports for word in ("--port", port)]
    where += ["--air", str(air_file)] if air_file else []
    where += ["--shadowing", f"{shadowing:g}", "--seed", str(seed or 0)] if shadowing else []
    (say if as_json else show)(_next_step(found, path, where))
    if not found.passed:
        raise IwsnError(f"the plan fails the survey: {_shortfall(found)}.")


def _refuse_version_1(deployment: "Deployment") -> None:
    from iwsn.deployment.first_release import old_boards

    if old := old_boards(deployment):
        raise InputError(
            f"{listing(old)}: the first release's firmware cannot survey, and holds the others "
            "back. Flash these boards once more with iwsn flash."
        )


def measure(network: "Network", longest_sleep_s: float | None = None) -> "Survey":
    from iwsn.operations.survey.rounds import LONGEST_SLEEP_S, run_survey

    longest = LONGEST_SLEEP_S if longest_sleep_s is None else longest_sleep_s
    with progress() as update:
        return run_survey(network, longest_sleep_s=longest, progress=update)


def in_words(found: "Survey") -> str:
    plan = found.plan
    took_part = f"{len(plan.roles) - len(found.absent):,} of {counted(len(plan.roles), 'node')}"
    lines = [f"{took_part} took part, in {found.seconds:.0f} s."]
    absent = defaultdict(list)
    for node, why in found.absent.items():
        absent[why].append(node)
    lines += [f"Left out, {why}: {', '.join(nodes)}" for why, nodes in absent.items()]
    lines += [f"Bad: {link}. {_risk(link)}" for link in found.bad_links]
    verdict = "all are good" if found.passed else _shortfall(found)
    links = counted(len(plan.planned_links), "planned link")
    return "\n".join([*lines, f"Of {links}, {verdict}. Good is {plan.links.thresholds}."])


def _risk(link: "BadLink") -> str:
    if not link.sensors:
        return f"It is a {'working link' if link.working else 'backup'} that no readings cross yet."
    names = listing(link.sensors, 5)
    if link.working:
        return f"It carries the readings of {names}."
    return f"It is the backup for the readings of {names}."


def _shortfall(found: "Survey") -> str:
    parts = {"bad": len(found.bad_links), "not measured": len(found.unmeasured)}
    return " and ".join(
        f"{count:,} {'is' if count == 1 else 'are'} {what}"
        for what, count in parts.items()
        if count
    )


def _next_step(found: "Survey", path: Path, where: list[str]) -> str:
    folder = str(path.parent)
    if found.bad_links:
        return f"Next: {_typed(['iwsn', 'plan', folder, '--links', str(path), '-o', folder])}"
    if found.absent:
        again = _typed(["iwsn", "survey", folder, *where])
        return f"Next, once the nodes that were left out have power and a head in reach: {again}"
    return f"Next: {_typed(['iwsn', 'drill', folder, *where, '--all'])}"


def _typed(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _as_json(found: "Survey", path: Path) -> dict[str, object]:
    return {
        "event": "survey",
        "passed": found.passed,
        "seconds": found.seconds,
        "simulated": found.simulated,
        "file": str(path),
        "bad_links": [vars(link) for link in found.bad_links],
        "unmeasured": sorted(found.unmeasured),
        "absent": found.absent,
    }

"""iwsn survey"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import progress, say, show, show_json
from iwsn.cli.site_options import PATH, SECONDS
from iwsn.errors import IwsnError
from iwsn.interrupts import stop_request
from iwsn.text import command_line

if TYPE_CHECKING:
    from iwsn.monitor.source import Network
    from iwsn.operations.survey.result import Survey


def _channels(text: str) -> list[int] | str:
    try:
        return "all" if text.lower() == "all" else [int(number) for number in text.split(",")]
    except ValueError:
        raise ValueError(f"{text!r} is neither all nor numbers such as 1,6,11.") from None


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--port", "ports", multiple=True, metavar="PORT", help="A gateway's. Repeat for several."
)
@click.option(
    "--simulate", is_flag=True, help="Run the same node code in virtual time, with no boards."
)
@click.option(
    "--channels",
    type=click.types.FuncParamType(_channels),
    metavar="all|N,N,...",
    help="Measure these too, besides the working channel.",
)
@click.option(
    "--hours", type=SECONDS, metavar="H", help="Measure again and again for so long, such as 6."
)
@click.option(
    "--longest-sleep",
    type=SECONDS,
    metavar="SECONDS",
    help="Leave out sensors that sleep for longer at a time.  "
    "[default: 3600, but all of them with --channels or --hours]",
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
    channels: list[int] | str | None,
    hours: float | None,
    longest_sleep: float | None,
    as_json: bool,
    air_file: Path | None,
    shadowing: float | None,
    seed: int | None,
) -> None:
    """Measure the links between the mounted nodes, and write DIR/links.csv.

    A simulated survey writes links-simulated.csv instead, if real boards measured links.csv.
    Readings keep flowing, and a monitor may hold the port. Ctrl-C keeps the rounds that are done.
    It exits with 0 if every planned link is good on the working channel, and with 1 if one is bad
    or could not be measured.
    """
    from iwsn.deployment.folder import Deployment
    from iwsn.operations.survey import wording
    from iwsn.operations.survey.result import SurveyFile
    from iwsn.operations.survey.rounds import channels_to_sweep
    from iwsn.workflows.survey import boards_to_survey, simulation_to_survey

    if bool(ports) == simulate:
        raise click.UsageError("Give one of --port and --simulate.")
    if ports and {air_file, shadowing, seed} != {None}:
        raise click.UsageError("--air, --shadowing and --seed go with --simulate.")
    deployment = Deployment(folder)
    deployment.require_network()
    swept = channels_to_sweep(deployment.plan, channels or ())
    if simulate:
        opened = simulation_to_survey(deployment, air_file, shadowing or 0.0, seed or 0, say)
    else:
        opened = boards_to_survey(deployment, ports)
    file = SurveyFile(deployment)
    with opened as network:
        found = measure(
            network,
            channels=swept,
            hours=hours or 0.0,
            longest_sleep_s=longest_sleep,
            keep=file.write,
        )
    path = file.finish(found)
    if as_json:
        show_json(wording.as_json(found, path))
    else:
        show(wording.in_words(found))
        show(f"Links: {path}\nReport: {folder / 'report.html'}")
    where = ["--simulate"] if simulate else [word for port in ports for word in ("--port", port)]
    where += ["--air", str(air_file)] if air_file else []
    where += ["--shadowing", f"{shadowing:g}", "--seed", str(seed or 0)] if shadowing else []
    (say if as_json else show)(_next_step(found, path, where))
    if not found.passed:
        raise IwsnError(f"the plan fails the survey: {wording.shortfall(found)}.")


def measure(network: "Network", **options: Any) -> "Survey":
    """With a progress bar, and with Ctrl-C as the request to stop and keep what there is."""
    from iwsn.operations.survey.rounds import run_survey

    with progress() as update, stop_request() as stop:
        return run_survey(network, progress=update, stop=stop, **options)


def _next_step(found: "Survey", path: Path, where: list[str]) -> str:
    from iwsn.operations.survey.rounds import SLEEPS_THROUGH

    folder = str(path.parent)
    if found.bad_links:
        planning = ["iwsn", "plan", folder, "--links", str(path), "-o", folder]
        choosing = ["--channel", "auto"] if len(found.by_channel) > 1 else []
        return f"Next: {command_line(*planning, *choosing)}"
    if found.unmeasured or found.absent:
        again = command_line("iwsn", "survey", folder, *where)
        if found.absent and set(found.absent.values()) == {SLEEPS_THROUGH}:
            return f"Next, to measure the sleepers on the working channel: {again}"
        return f"Next, once the nodes that were left out have power and a head in reach: {again}"
    return f"Next: {command_line('iwsn', 'drill', folder, *where, '--all')}"

"""iwsn plan"""

import importlib
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.help_groups import Grouped, Topic, group
from iwsn.cli.output import progress, say, show_rows
from iwsn.cli.site_options import PATH, site_options
from iwsn.cli.swarm_options import swarm_options

if TYPE_CHECKING:
    from iwsn.deployment.folder import Deployment
    from iwsn.plan.model import Plan
    from iwsn.workflows.planning import PlanJob


@click.command(cls=Grouped)
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    metavar="DIR",
    help="The deployment folder.  [default: INPUT, if that is one]",
)
@click.option(
    "--time-limit", type=float, metavar="SECONDS", help="[default: 20, and more past 8,000 sensors]"
)
@click.option("--fresh", is_flag=True, help="Start over, although boards have been flashed.")
@click.option(
    "--confirm",
    "confirmed",
    multiple=True,
    metavar="ID",
    help="This sensor's correction holds also for its new board or range. Repeatable.",
)
@group(
    Topic.SEARCH,
    click.option(
        "--solver",
        type=click.Choice(["search", "ampbpso", "dbpso", "ga"]),
        help="The others are the paper's.  [default: search]",
    ),
    click.option(
        "--iterations",
        type=int,
        metavar="N",
        help="Moves for the search. With a seed, this repeats exactly.",
    ),
)
@site_options
@swarm_options
def plan(
    source: Path, folder: Path | None, fresh: bool, confirmed: tuple[str, ...], **flags: Any
) -> None:
    """Place the fewest heads, and write the deployment folder.

    INPUT is a sensor table or a site.toml. Or it is a deployment, which is planned again with all
    that it was planned with. Ctrl-C keeps the best plan so far. If boards have been flashed from
    DIR, or --links names its heads, they stay and as few nodes as possible change.
    """
    from iwsn.workflows.changes import Changes, settings_rows
    from iwsn.workflows.planning import folder_named_by, prepare

    if not (folder := folder or folder_named_by(source)):
        raise click.UsageError("Missing option '-o' / '--output'.")
    job = prepare(source, folder, flags, fresh=fresh, confirmed=confirmed, note=say)
    made = _solve(job)
    deployment = job.save(made)

    fitness = job.options.weights.objective(len(made.heads), made.load_sd)
    rows = [("Fitness", f"{fitness:.2f}"), ("Stopped", made.search["stopped"])]
    changes = None
    if job.previous:
        rows += settings_rows(job.previous, made)
        if made.model == job.previous.model == "field" and (job.installed or deployment.boards()):
            changes = Changes.between(job.previous, made).by_the_boards(deployment)
            rows += changes.rows(made)
    show_plan(deployment, rows)
    if changes and (changes.nodes_to_reflash or changes.new_nodes or changes.heads_to_add):
        say(f"Flash any new nodes, then run iwsn update {folder} --port PORT for the others.")


def _solve(job: "PlanJob") -> "Plan":
    from iwsn.placement.options import Listener

    # The search's inner loops leave Python idle, which is time enough to load matplotlib.
    loading = threading.Thread(target=importlib.import_module, args=["iwsn.report.map"])
    with progress() as update:

        def report(status: str, fraction: float) -> None:
            if fraction and loading.ident is None:
                loading.start()
            update(status, fraction)

        made = job.solve(Listener(say, report))
    if loading.ident:
        loading.join()
    return made


def show_plan(deployment: "Deployment", more_rows: list[tuple[str, str]]) -> None:
    from iwsn.plan.summary import summary
    from iwsn.plan.warnings import plan_warnings
    from iwsn.workflows.values import correction_rows, value_warnings

    folder = deployment.path
    files = [("Map", str(folder / "map.png")), ("Report", str(folder / "report.html"))]
    show_rows(summary(deployment.plan) + correction_rows(deployment) + more_rows + files)
    for warning in plan_warnings(deployment.plan) + value_warnings(deployment):
        say(f"warning: {warning}")

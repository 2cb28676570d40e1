"""iwsn plan"""

import importlib
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.help_groups import Grouped, Topic, group
from iwsn.cli.output import progress, say, show_rows
from iwsn.cli.site_options import PATH, site_options
from iwsn.cli.swarm_options import swarm_options, take_swarm_options

if TYPE_CHECKING:
    from iwsn.plan.model import Plan


@click.command(cls=Grouped)
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    required=True,
    metavar="DIR",
    help="The deployment folder.",
)
@click.option(
    "--time-limit", type=float, metavar="SECONDS", help="[default: 20, and more past 8,000 sensors]"
)
@click.option("--fresh", is_flag=True, help="Start over, although boards have been flashed.")
@group(
    Topic.SEARCH,
    click.option(
        "--solver",
        type=click.Choice(["search", "ampbpso", "dbpso", "ga"]),
        default="search",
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
    source: Path,
    folder: Path,
    model: str,
    assign: str | None,
    solver: str,
    time_limit: float | None,
    iterations: int | None,
    seed: int,
    fresh: bool,
    **flags: Any,
) -> None:
    """Place the fewest heads, and write the deployment folder.

    INPUT is a sensor table or a site.toml. Ctrl-C keeps the best plan so far. If boards have been
    flashed from DIR, or --links names its heads, they stay and as few nodes as possible change.
    """
    from iwsn.placement.options import Listener, PlanOptions
    from iwsn.workflows.planning import site_and_installed
    from iwsn.workflows.save import refuse_foreign_folder

    weights, parameters = take_swarm_options(flags)
    options = PlanOptions(
        model=model,
        assignment=assign,
        solver=solver,
        time_limit=time_limit,
        iterations=iterations,
        seed=seed,
        weights=weights,
        parameters=parameters,
    )
    refuse_foreign_folder(folder)
    site, installed = site_and_installed(source, flags, folder, fresh, say)

    from iwsn.placement.planner import plan_site

    # The search's inner loops leave Python idle, which is time enough to load matplotlib.
    loading = threading.Thread(target=importlib.import_module, args=["iwsn.report.map"])
    with progress() as update:

        def report(status: str, fraction: float) -> None:
            if fraction and loading.ident is None:
                loading.start()
            update(status, fraction)

        made = plan_site(site, options, installed=installed, listener=Listener(say, report))
    if loading.ident:
        loading.join()
    fitness = weights.objective(len(made.heads), made.load_sd)
    rows = [("Fitness", f"{fitness:.2f}"), ("Stopped", made.search["stopped"])]
    save_and_show(made, folder, rows + (_changes(installed, made) if installed else []))
    if installed and made.choices != installed.choices:
        say(f"Flash any new nodes, then run iwsn update {folder} --port PORT for the others.")


def save_and_show(plan: "Plan", folder: Path, more_rows: list[tuple[str, str]]) -> None:
    from iwsn.plan.capacity import capacity_warnings
    from iwsn.plan.summary import summary
    from iwsn.workflows.save import save_plan

    save_plan(plan, folder)
    files = [("Map", str(folder / "map.png")), ("Report", str(folder / "report.html"))]
    show_rows(summary(plan) + more_rows + files)
    for warning in capacity_warnings(plan):
        say(f"warning: {warning}")


def _changes(old: "Plan", new: "Plan") -> list[tuple[str, str]]:
    from iwsn.plan.summary import whereabouts
    from iwsn.workflows.save import Changes

    changes = Changes.between(old, new)
    heads = [
        ("Head to add", f"{head} at {whereabouts(new, head)}") for head in changes.heads_to_add
    ]
    lists = {
        "New nodes": changes.new_nodes,
        "Nodes to update": changes.nodes_to_reflash,
        "Nodes to remove": changes.nodes_to_remove,
    }
    rows = [
        (heading, f"{len(ids)}: {', '.join(ids)}" if ids else "none")
        for heading, ids in lists.items()
    ]
    return (heads or [("Heads to add", "none")]) + rows

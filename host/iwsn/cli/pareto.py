"""iwsn pareto"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.help_groups import Grouped
from iwsn.cli.output import console, progress, say, table
from iwsn.cli.plan import show_plan
from iwsn.cli.site_options import PATH, site_options
from iwsn.errors import InputError
from iwsn.files import write_atomic

if TYPE_CHECKING:
    from iwsn.plan.model import Plan


@click.command(cls=Grouped)
@click.option(
    "--plot", type=PATH, default="pareto.png", metavar="FILE", help="[default: pareto.png]"
)
@click.option(
    "--steps",
    type=click.IntRange(0, 100),
    default=8,
    help="Head counts beyond the fewest.  [default: 8]",
)
@click.option(
    "--iterations", type=int, metavar="N", help="Moves for the search.  [default: 600000]"
)
@click.option(
    "--pick",
    type=click.IntRange(1),
    metavar="POINT",
    help="Write this point of the table as a plan.",
)
@click.option(
    "-o", "--output", "folder", type=PATH, metavar="DIR", help="The deployment folder for --pick."
)
@site_options
def pareto(
    source: Path,
    plot: Path,
    steps: int,
    iterations: int | None,
    pick: int | None,
    folder: Path | None,
    model: str | None,
    assign: str | None,
    seed: int | None,
    **flags: Any,
) -> None:
    """Show the trade between head count, load balance and hops.

    The same flags give the same table, so run it again with --pick and -o to write a point.
    """
    from iwsn.placement.options import Listener, PlanOptions
    from iwsn.site.load import load_site
    from iwsn.study.pareto import draw_front, pareto_front
    from iwsn.workflows.save import installed_plan, save_plan

    if (pick is None) != (folder is None):
        raise click.UsageError("--pick and -o go together.")
    if folder and installed_plan(folder):
        raise InputError(f"boards have been flashed from {folder}. Name another folder.")
    model = model or "field"
    options = PlanOptions(model=model, assignment=assign, iterations=iterations, seed=seed or 0)
    site = load_site(source, note=say, **flags)
    with progress() as update:
        front = pareto_front(site, options, steps, Listener(say, update))
    _show_front(front, with_hops=model == "field")
    write_atomic(plot, draw_front(front))
    say(f"The plot is {plot}.")
    if pick and folder:
        if pick > len(front):
            raise InputError(f"there is no point {pick}. Pick one from 1 to {len(front)}.")
        show_plan(save_plan(front[pick - 1], folder), [])


def _show_front(front: "list[Plan]", *, with_hops: bool) -> None:
    from iwsn.study.pareto import objectives

    headings = ["Point", "Heads", "Load SD", "Most load"]
    if with_hops:
        headings.append("Most hops")
    rows = []
    for number, plan in enumerate(front, 1):
        heads, load_sd, most_hops = objectives(plan)
        row = (number, heads, f"{load_sd:.3f}", max(plan.loads.values()), most_hops)
        rows.append(row[: len(headings)])
    console().print(table(headings, rows))

"""iwsn reproduce"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import console, progress, say, table
from iwsn.cli.site_options import PATH
from iwsn.cli.swarm_options import swarm_options, take_swarm_options

if TYPE_CHECKING:
    from iwsn.study.reproduce import Result

_HEADINGS = (
    "Case",
    "Algorithm",
    "Best",
    "Mean",
    "SD",
    "p1/p2/p3",
    "Success",
    "t-test",
    "Paper: best",
    "mean",
    "SD",
    "success",
    "t-test",
    "Mean vs paper",
)


@click.command()
@click.option(
    "-o", "--output", "folder", type=PATH, default="study", metavar="DIR", help="[default: study]"
)
@click.option("--quick", is_flag=True, help="Three runs, on the benchmark and the 200 m fields.")
@click.option(
    "--runs", type=click.IntRange(2, 1000), help="For each algorithm and case.  [default: 10]"
)
@click.option(
    "--case",
    "cases",
    multiple=True,
    metavar="NAME",
    help="Only this case, such as field-400-0.5. Repeatable.",
)
@click.option(
    "--fields",
    type=PATH,
    metavar="DIR",
    help="Take each field's sensors from NAME.csv in this folder.",
)
@click.option(
    "--assign",
    type=click.Choice(["nearest", "balanced"]),
    default="balanced",
    help="[default: balanced]",
)
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the first run.  [default: 0]")
@swarm_options
def reproduce(
    folder: Path,
    quick: bool,
    runs: int | None,
    cases: tuple[str, ...],
    fields: Path | None,
    assign: str,
    seed: int,
    **flags: Any,
) -> None:
    """Run the 2012 paper's study again, and set its figures beside ours."""
    from iwsn.study import reproduce as study
    from iwsn.study.cases import chosen_cases

    chosen = chosen_cases(cases, quick=quick)
    runs = runs or (study.QUICK_RUNS if quick else study.PAPERS_RUNS)
    settings = study.Settings(runs, assign, seed, *take_swarm_options(flags))
    sites = study.sites_of(chosen, fields, settings)
    with progress() as update:
        results = study.reproduce(sites, settings, update)
    console().print(table(_HEADINGS, [_row(result) for result in results]))
    say("Success: the proved optimum on the benchmark, a feasible placement on the fields.")
    say("t-test: + where AMPBPSO is better at 95% confidence, - where worse, ~ where neither.")
    for path in study.save_results(results, settings, folder):
        say(f"Wrote {path}.")


def _row(result: "Result") -> list[str]:
    (_, mean, _), (_, published_mean, _) = result.figures, result.published
    return [
        result.case,
        result.algorithm.upper(),
        *(f"{figure:.2f}" for figure in result.figures),
        "/".join(f"{penalty:g}" for penalty in result.penalties.values()),
        f"{result.success:.0%}",
        result.t_test,
        *(f"{figure:.2f}" for figure in result.published),
        "" if result.published_success is None else f"{result.published_success:.0%}",
        "+" if result.t_test else "",  # The paper found AMPBPSO better in every comparison.
        f"{mean / published_mean - 1:+.1%}",
    ]

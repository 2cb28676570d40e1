"""iwsn reproduce"""

from pathlib import Path
from typing import Any

import click

from iwsn.cli.output import console, progress, say, table
from iwsn.cli.site_options import PATH
from iwsn.cli.swarm_options import swarm_options, take_swarm_options
from iwsn.errors import InputError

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
    from iwsn.fields import suggestion
    from iwsn.placement.swarms.algorithms import refuse_if_too_large
    from iwsn.study import reproduce as study
    from iwsn.study.cases import PUBLISHED, case_site

    for case in set(cases) - set(PUBLISHED):
        raise InputError(f"there is no case {case!r}. {suggestion(case, PUBLISHED)}")
    settings = study.Settings(
        runs or (3 if quick else 10), assign, seed, *take_swarm_options(flags)
    )
    sites = {
        case: case_site(case, fields) for case in cases or list(PUBLISHED)[: 3 if quick else None]
    }
    for site in sites.values():
        refuse_if_too_large(4 * len(site.sensors), settings.parameters)
    with progress() as update:
        results = study.reproduce(sites, settings, update)
    rows = [
        (
            result.case,
            result.algorithm.upper(),
            *(f"{figure:.2f}" for figure in result.figures),
            "/".join(f"{penalty:g}" for penalty in result.penalties.values()),
            f"{result.success:.0%}",
            result.t_test,
            *(f"{figure:.2f}" for figure in result.published),
            "" if result.published_success is None else f"{result.published_success:.0%}",
            "+" if result.t_test else "",
            f"{result.figures[1] / result.published[1] - 1:+.1%}",
        )
        for result in results
    ]
    console().print(table(_HEADINGS, rows))
    say("Success: the proved optimum on the benchmark, a feasible placement on the fields.")
    say("t-test: + where AMPBPSO is better at 95% confidence, - where worse, ~ where neither.")
    for path in study.save_results(results, settings, folder):
        say(f"Wrote {path}.")

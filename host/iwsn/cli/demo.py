"""iwsn demo"""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.drill import require_pass, show_verdict
from iwsn.cli.output import console, progress, say, show, show_rows
from iwsn.cli.site_options import PATH
from iwsn.parts.radios import DEFAULT_RADIO, RADIOS
from iwsn.text import command_line

if TYPE_CHECKING:
    from iwsn.workflows.demo import Outcome


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    metavar="DIR",
    help="A new folder.  [default: a temporary one, which is kept]",
)
@click.option(
    "--radio",
    type=click.Choice(list(RADIOS)),
    default=DEFAULT_RADIO.name,
    help=f"[default: {DEFAULT_RADIO.name}]",
)
def demo(folder: Path | None, radio: str) -> None:
    """Take a small site from its plan to its alarms and drills, with no hardware."""
    from iwsn.cli.live_table import network_table
    from iwsn.plan.summary import summary
    from iwsn.workflows.demo import Screen, run_demo

    screen = Screen(
        note=say,
        result=show,
        plan=lambda plan: show_rows(summary(plan)),
        network=lambda view, now: console().print(network_table(view, now)),
        verdict=show_verdict,
        progress=progress,
    )
    outcome = run_demo(folder or Path(tempfile.mkdtemp(prefix="iwsn-demo-")), radio, screen)
    show(outcome.drills.conclusion())
    require_pass(outcome.drills)
    _show_what_next(outcome)


def _show_what_next(outcome: "Outcome") -> None:
    folder = outcome.deployment.path
    tries = [("Move a head", ["edit", "-o", folder])]
    if outcome.has_store:
        tries.append(("List the alarms", ["alarms", folder, "--since", "1d"]))
        tries.append(("Export readings", ["readings", folder, "--wide", "--every", "10s"]))
    tries.append(("Drill on bad air", ["drill", folder, "--simulate", "--all", "--loss", "0.1"]))
    show("\nTry next. In the checkout, you can write python3 run.py for iwsn.")
    show_rows((what, command_line("iwsn", *words)) for what, words in tries)
    show_rows([("Your own plant", "Follow docs/guide/README.md.")])
    show("\nOpen these. In the report, click a head to see how the network does without it.")
    show(f"Report: {folder / 'report.html'}")
    show(f"Install sheet: {folder / 'install.html'}")
    show(f"Map: {folder / 'map.png'}")

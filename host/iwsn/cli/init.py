"""iwsn init"""

from pathlib import Path
from typing import Any

import click

from iwsn.cli.help_groups import Grouped
from iwsn.cli.output import say, show
from iwsn.cli.site_options import PATH, flags_of


@click.command(cls=Grouped)
@click.argument("sensors", type=PATH, required=False)
@click.option(
    "-o",
    "--output",
    "path",
    type=PATH,
    default="site.toml",
    metavar="FILE",
    help="[default: site.toml]",
)
@flags_of("sensors", "coordinates", "drawing", "floor_plan")
def init(sensors: Path | None, path: Path, **flags: Any) -> None:
    """Write a commented site.toml for the table SENSORS, and say and draw how it reads."""
    from iwsn.workflows.start import report_on_site_file, write_site_file

    path = write_site_file(path, sensors, flags)
    show(str(path))
    if sensors:
        report_on_site_file(path, say)
    say(f"Edit it, then run: iwsn plan {path} -o DIR")

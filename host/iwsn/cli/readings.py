"""iwsn readings"""

import io
import sys
from pathlib import Path

import click

from iwsn.cli.output import say
from iwsn.cli.site_options import PATH


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--node", "nodes", multiple=True, metavar="ID", help="Only this sensor. Repeatable.")
@click.option(
    "--since",
    metavar="TIME",
    help="From this time: 2026-03-01, 2026-03-01T14:30Z, yesterday, or 2h for so long ago.",
)
@click.option("--until", metavar="TIME", help="Up to this time, but not at it.")
@click.option("--wide", is_flag=True, help="Local time, and a column for each tag.")
@click.option("--every", metavar="DURATION", help="The means of each 15m, 1h, 1d or the like.")
@click.option(
    "--json", "as_json", is_flag=True, help="The reading and gap events, in place of CSV."
)
def readings(
    folder: Path,
    nodes: tuple[str, ...],
    since: str | None,
    until: str | None,
    wide: bool,
    every: str | None,
    as_json: bool,
) -> None:
    """Print the stored readings, the oldest first. It works while a monitor runs."""
    from iwsn.workflows.readings import export_readings

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Windows would write a file in its code page.
    remarks = export_readings(
        folder,
        sys.stdout,
        nodes or None,
        since=since,
        until=until,
        wide=wide,
        every=every,
        as_json=as_json,
    )
    sys.stdout.flush()
    for remark in remarks:
        say(remark)

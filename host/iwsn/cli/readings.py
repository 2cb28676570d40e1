"""iwsn readings"""

import io
import json
import sys
from collections.abc import Iterable
from pathlib import Path

import click

from iwsn.cli.output import say
from iwsn.cli.site_options import PATH
from iwsn.text import counted


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--node", "nodes", multiple=True, metavar="ID", help="Only this sensor. Repeatable.")
@click.option(
    "--since",
    metavar="TIME",
    help="From this time: 2026-03-01, 2026-03-01T14:30Z, Unix seconds, or 2h for so long ago.",
)
@click.option("--until", metavar="TIME", help="Up to this time, but not at it.")
@click.option(
    "--json", "as_json", is_flag=True, help="The reading and gap events, in place of CSV."
)
def readings(
    folder: Path, nodes: tuple[str, ...], since: str | None, until: str | None, as_json: bool
) -> None:
    """Print the stored readings, the oldest first. It works while a monitor runs."""
    from iwsn.events import to_plain
    from iwsn.outputs.readings_csv import write_csv
    from iwsn.store.history import History
    from iwsn.store.times import parse_span

    def planned() -> Iterable[str]:
        # Loading a plan takes longer than a day's readings, so it is done only if need be.
        from iwsn.deployment.folder import Deployment

        return Deployment(folder).plan.roles

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # Windows would write a file in its code page.
    span = parse_span(since, until)
    with History(folder) as history:
        chosen = history.choose(nodes or None, planned)
        events = history.between(chosen, *span)
        if as_json:
            sys.stdout.writelines(json.dumps(to_plain(event)) + "\n" for event in events)
        else:
            quantities = [quantity for node in chosen for quantity in history.quantities(node)]
            written, lost = write_csv(sys.stdout, events, quantities)
            if lost:
                say(f"Gaps here lack {counted(lost, 'reading')}. --json lists them.")
            elif not written:
                say("There are no such readings in the store. iwsn monitor puts them there.")
    sys.stdout.flush()

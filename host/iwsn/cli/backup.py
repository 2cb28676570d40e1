"""iwsn backup"""

from pathlib import Path

import click

from iwsn.cli.output import say
from iwsn.cli.site_options import PATH
from iwsn.text import counted


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "-o", "--output", "copy", required=True, type=PATH, metavar="COPY", help="The folder to make."
)
def backup(folder: Path, copy: Path) -> None:
    """Copy the whole folder, with its keys and readings. It is safe while a monitor runs."""
    from iwsn.workflows.backup import back_up

    made = back_up(folder, copy)
    say(
        f"{copy} has {counted(made.files, 'file')} and {counted(made.readings, 'reading')}. "
        "It holds any keys of the network, so keep it as safe as the folder."
    )

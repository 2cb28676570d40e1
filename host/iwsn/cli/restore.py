"""iwsn restore"""

from pathlib import Path

import click

from iwsn.cli.output import say
from iwsn.cli.site_options import PATH
from iwsn.text import counted


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--from",
    "source",
    required=True,
    type=PATH,
    metavar="COPY",
    help="A backup's folder, or a store that was set aside.",
)
def restore(folder: Path, source: Path) -> None:
    """Add the readings that DIR lacks from another store. It is safe while a monitor runs."""
    from iwsn.deployment.folder import Deployment
    from iwsn.store.restore import restore_readings

    restored = restore_readings(Deployment(folder).path, source)
    say(f"Added {counted(restored.added, 'reading')}. {restored.present:,} were there already.")
    if restored.unreadable:
        say(f"Up to {restored.unreadable:,} could not be read, because {source} is damaged.")

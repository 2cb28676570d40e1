"""iwsn report"""

from pathlib import Path

import click

from iwsn.cli.output import show
from iwsn.cli.site_options import PATH


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
def report(folder: Path) -> None:
    """Make the maps, the report and the exports again from plan.json."""
    from iwsn.deployment.folder import Deployment
    from iwsn.report.documents import write_documents

    for path in write_documents(Deployment(folder)):
        show(str(path))

"""iwsn ports"""

from pathlib import Path

import click

from iwsn.cli.output import console, say, table
from iwsn.cli.site_options import PATH


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, required=False)
@click.option(
    "--port", "named", multiple=True, metavar="PORT", help="Ask the board on this port. Repeatable."
)
@click.option(
    "--ports",
    "ports_file",
    type=PATH,
    metavar="FILE",
    help="Ask the boards on the ports in this file.",
)
@click.option(
    "--watch", metavar="PATTERN", help="Listen on these devices, in place of all USB ports."
)
def ports(
    folder: Path | None, named: tuple[str, ...], ports_file: Path | None, watch: str | None
) -> None:
    """List the serial ports, and which node is on each.

    Only ports that you name are written to. Others are listened to if they look like ESP32 boards.
    With DIR, each node is also compared with that deployment.
    """
    from iwsn.boards.listing import list_ports
    from iwsn.boards.ports import PortInfo, attached, read_ports_file
    from iwsn.deployment.folder import Deployment

    deployment = Deployment(folder) if folder else None
    asked = [*named, *(read_ports_file(ports_file).values() if ports_file else ())]
    found = [PortInfo(device) for device in dict.fromkeys(asked)] or attached(watch)
    rows = list_ports(found, deployment, ask=bool(asked))
    console().print(table(("Port", "Device", "Node", "Role", "Board", "State"), rows))
    if not found:
        say("No USB serial port is attached. Check that the cable carries data, or name a --port.")

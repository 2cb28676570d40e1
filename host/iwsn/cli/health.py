"""iwsn health"""

from pathlib import Path

import click

from iwsn.cli.output import show, show_json
from iwsn.cli.site_options import PATH, SECONDS, gateway_ports
from iwsn.errors import IwsnError
from iwsn.text import counted


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@gateway_ports
@click.option(
    "--timeout",
    type=SECONDS,
    metavar="SECONDS",
    help="To wait for every node.  [default: two status intervals]",
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object.")
def health(folder: Path, ports: tuple[str, ...], timeout: float | None, as_json: bool) -> None:
    """Exit with 0 if the network is as planned, and with 1 if not.

    It takes no readings away from the sensors, and works while a monitor holds the port.
    """
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor import source
    from iwsn.monitor.sharing import attach

    deployment = Deployment(folder)
    with attach(deployment, ports, confirm=False) as network:
        drift = source.health(network, timeout)
    if as_json:
        show_json({"event": "health", "healthy": not drift, "drift": drift})
    else:
        lines = [f"{node}: {', '.join(flags)}" for node, flags in drift.items()]
        show("\n".join(lines) or f"Healthy: all {len(deployment.plan.roles)} nodes are as planned.")
    if drift:
        raise IwsnError(
            f"{counted(len(drift), 'node')} not as planned. Watch them with iwsn monitor."
        )

"""iwsn lab"""

from pathlib import Path
from typing import Any

import click

from iwsn.cli.output import say
from iwsn.cli.site_options import PATH
from iwsn.interrupts import stop_request
from iwsn.text import counted


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--ports",
    "ports_file",
    type=PATH,
    required=True,
    metavar="FILE",
    help="Gets each node's port, as JSON, once all are up.",
)
@click.option(
    "--blank", metavar="CHIP", help="Boards of this chip, such as esp32c3, with no MicroPython."
)
@click.option("--chip", metavar="CHIP", help="Boards of this chip, with MicroPython.")
@click.option(
    "--native-usb", is_flag=True, help="Ports that vanish when the chip resets or sleeps."
)
@click.option("--air", type=PATH, metavar="FILE", help="A links table: what the air really does.")
@click.option(
    "--shadowing",
    type=float,
    default=0.0,
    metavar="DB",
    help="Make air from a path-loss model, with this much spread.",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, metavar="N", help="For shadowing and losses."
)
@click.option(
    "--heap",
    "heap_kb",
    type=click.IntRange(64, 8192),
    default=160,
    metavar="KB",
    help="For each board.  [default: 160]",
)
@click.option(
    "--flash",
    "flash_mb",
    type=int,
    default=4,
    metavar="MB",
    help="For each board: 4, 8 or 16.  [default: 4]",
)
def lab(
    folder: Path, ports_file: Path, air: Path | None, shadowing: float, seed: int, **boards: Any
) -> None:
    """Run a virtual board for each node, until interrupted.

    Type "off NODE" or "on NODE" to switch a board's power. Killing its process switches it off too.
    Type "replace NODE" for a new board in its place. Type "set NODE NUMBER" to hold an instrument's
    value, "break NODE" to break its wire, and "mend NODE" to mend that.
    """
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.folder_watch import FolderWatch
    from iwsn.virtual.air import Air
    from iwsn.virtual.lab.lab import Lab
    from iwsn.workflows.lab import AttendedLab

    watch = FolderWatch(folder)
    deployment = Deployment(folder)
    deployment.require_network()
    truth = Air(deployment.plan, air, shadowing_db=shadowing, seed=seed, note=say)
    with (
        stop_request() as stop,
        Lab(deployment, air=truth, seed=seed, note=say, **boards) as running,
        AttendedLab(running, folder, ports_file, say) as attended,
    ):
        if air or shadowing:
            say(f"Simulating {truth.description}.")
        for gateway in deployment.plan.site.gateways:
            say(f"The gateway {gateway.id} is on {running.ports[gateway.id]}.")
        say(
            f"{counted(len(running.ports), 'virtual board')} up. Next: "
            f"iwsn flash {folder} --ports {ports_file}"
        )
        attended.run(watch, stop)

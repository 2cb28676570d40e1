"""iwsn lab"""

import contextlib
import json
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import say
from iwsn.cli.site_options import PATH
from iwsn.errors import InputError, IwsnError
from iwsn.files import write_atomic
from iwsn.interrupts import stop_request
from iwsn.text import counted, listing

if TYPE_CHECKING:
    from iwsn.virtual.lab.lab import Lab

_LOOK_S = 0.5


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

    watch = FolderWatch(folder)
    deployment = Deployment(folder)
    deployment.require_network()
    truth = Air(deployment.plan, air, shadowing_db=shadowing, seed=seed, note=say)
    with (
        stop_request() as stop,
        Lab(deployment, air=truth, seed=seed, note=say, **boards) as running,
    ):
        _write_ports(running, ports_file)
        try:
            if air or shadowing:
                say(f"Simulating {truth.description}.")
            for gateway in deployment.plan.site.gateways:
                say(f"The gateway {gateway.id} is on {running.ports[gateway.id]}.")
            say(
                f"{counted(len(running.ports), 'virtual board')} up. Next: "
                f"iwsn flash {folder} --ports {ports_file}"
            )
            # In the background, reading the terminal must fail and not stop the lab.
            if sys.platform != "win32":
                signal.signal(signal.SIGTTIN, signal.SIG_IGN)
            threading.Thread(target=_obey_commands, args=(running, ports_file), daemon=True).start()
            while not stop.wait(_LOOK_S):
                if watch.has_changed():
                    _follow(running, folder, ports_file)
        finally:
            # The system gives these ports to the next terminal that opens.
            ports_file.unlink(missing_ok=True)


def _write_ports(running: "Lab", ports_file: Path) -> None:
    write_atomic(ports_file, json.dumps(running.ports, indent=1) + "\n")


def _follow(running: "Lab", folder: Path, ports_file: Path) -> None:
    from iwsn.deployment.folder import Deployment

    before = set(running.ports)
    try:
        running.follow(Deployment(folder))
    except InputError as error:
        say(f"warning: the lab stays as it is: {error}")
    if added := [node for node in running.ports if node not in before]:
        _write_ports(running, ports_file)
        where = [f"{node} on {running.ports[node]}" for node in added]
        say(f"The new plan adds {listing(where)}. Flash with the ports in {ports_file}.")


def _obey_commands(running: "Lab", ports_file: Path) -> None:
    from iwsn.virtual.lab.console import obey

    # Unbuffered, because Python cannot exit while a thread holds the lock of sys.stdin.
    with (
        contextlib.suppress(OSError, AttributeError),
        open(sys.stdin.fileno(), "rb", 0, closefd=False) as typed,
    ):
        for line in typed:
            try:
                ports = running.ports
                answer = obey(running, line.decode(errors="replace"))
                if running.ports != ports:
                    _write_ports(running, ports_file)
                say(answer)
            except IwsnError as error:
                say(f"error: {error}")

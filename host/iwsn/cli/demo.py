"""iwsn demo"""

import tempfile
from importlib.resources import as_file, files
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.drill import drill_live, run_and_show
from iwsn.cli.output import console, progress, say, show, show_rows
from iwsn.cli.site_options import PATH
from iwsn.errors import InputError, IwsnError

if TYPE_CHECKING:
    from iwsn.deployment.folder import Deployment
    from iwsn.network.source import Network

_DRILL = "\n4. Drill: silence the two busiest heads in turn."


@click.command()
@click.option(
    "-o",
    "--output",
    "folder",
    type=PATH,
    metavar="DIR",
    help="A new folder.  [default: a temporary one, which is kept]",
)
@click.option(
    "--radio", type=click.Choice(["espnow", "xbee"]), default="espnow", help="[default: espnow]"
)
def demo(folder: Path | None, radio: str) -> None:
    """Plan, flash, monitor and drill a small site, on virtual boards or in the simulator."""
    from iwsn.lab.processor import micropython_folder
    from iwsn.placement.options import Listener, PlanOptions
    from iwsn.placement.planner import plan_site
    from iwsn.plan.summary import summary
    from iwsn.report.save import installed_plan, save_plan
    from iwsn.site.load import load_site

    folder = folder or Path(tempfile.mkdtemp(prefix="iwsn-demo-"))
    if installed_plan(folder):
        raise InputError(f"boards have been flashed from {folder}. Name another folder.")

    say("1. Plan: a small water works, with a boiler house wall, two tanks and a hazardous zone.")
    with as_file(files("iwsn") / "demo_site") as source, progress() as update:
        site = load_site(source / "site.toml", radio=radio)
        plan = plan_site(site, PlanOptions(iterations=80_000), listener=Listener(say, update))
    deployment = save_plan(plan, folder)
    show_rows(summary(plan))

    busiest = sorted(plan.loads, key=lambda head: -plan.loads[head])[:2]
    try:
        micropython_folder()
    except InputError as no_lab:
        say(f"\n2. Flash: left out, since {no_lab}\nThe rest runs in the simulator.")
        _in_the_simulator(deployment, busiest)
    else:
        _in_the_lab(deployment, busiest)
    show(f"Map: {folder / 'map.png'}")


def _in_the_lab(deployment: "Deployment", heads: list[str]) -> None:
    from iwsn.boards.flash import flash_boards
    from iwsn.lab.lab import Lab
    from iwsn.network.sharing import attach

    count = len(deployment.plan.points)
    say(f"\n2. Flash: {count} virtual boards, each a real MicroPython behind a serial port.")
    with Lab(deployment) as lab:
        for result in flash_boards(deployment, lab.ports):
            if result.error:
                raise IwsnError(f"{result.node}: {result.error}")
        gateway = [lab.ports[deployment.plan.site.gateways[0].id]]
        with attach(deployment, gateway) as network:
            _monitor(network)
        say(_DRILL)
        drill_live(deployment, gateway, heads)


def _in_the_simulator(deployment: "Deployment", heads: list[str]) -> None:
    from iwsn.simulation.simulator import Simulation

    network = Simulation(deployment)
    _monitor(network)
    say(_DRILL)
    how = "the simulator, with no boards"
    run_and_show(deployment, network, heads, how, report=None, as_json=False)


def _monitor(network: "Network") -> None:
    from iwsn.cli.live_table import network_table
    from iwsn.network.source import health

    say("\n3. Monitor, through the gateway.")
    health(network)
    console().print(network_table(network.view, network.now))

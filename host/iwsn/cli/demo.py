"""iwsn demo"""

import tempfile
from importlib.resources import as_file, files
from pathlib import Path

import click

from iwsn.cli.drill import drill_live
from iwsn.cli.output import console, progress, say, show, show_rows
from iwsn.cli.site_options import PATH
from iwsn.errors import InputError, IwsnError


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
    """Plan, flash, monitor and drill a small site, on virtual boards."""
    from iwsn.boards.flash import flash_boards
    from iwsn.cli.live_table import network_table
    from iwsn.lab.lab import Lab
    from iwsn.lab.processor import micropython_folder
    from iwsn.network.sharing import attach
    from iwsn.network.source import health
    from iwsn.placement.options import Listener, PlanOptions
    from iwsn.placement.planner import plan_site
    from iwsn.plan.summary import summary
    from iwsn.report.save import installed_plan, save_plan
    from iwsn.site.load import load_site

    micropython_folder()
    folder = folder or Path(tempfile.mkdtemp(prefix="iwsn-demo-"))
    if installed_plan(folder):
        raise InputError(f"boards have been flashed from {folder}. Name another folder.")

    say("1. Plan: a small water works, with a boiler house wall, two tanks and a hazardous zone.")
    with as_file(files("iwsn") / "demo_site") as source, progress() as update:
        site = load_site(source / "site.toml", radio=radio)
        plan = plan_site(site, PlanOptions(iterations=80_000), listener=Listener(say, update))
    deployment = save_plan(plan, folder)
    show_rows(summary(plan))

    say(
        "\n2. Flash: "
        f"{len(plan.points)} virtual boards, each a real MicroPython behind a serial port."
    )
    with Lab(deployment) as lab:
        for result in flash_boards(deployment, lab.ports):
            if result.error:
                raise IwsnError(f"{result.node}: {result.error}")
        gateway = [lab.ports[plan.site.gateways[0].id]]

        say("\n3. Monitor, through the gateway's port.")
        with attach(deployment, gateway) as network:
            health(network)
            console().print(network_table(network.view, network.now))

        say("\n4. Drill: silence the two busiest heads in turn.")
        drill_live(deployment, gateway, sorted(plan.loads, key=lambda head: -plan.loads[head])[:2])
    show(f"Map: {folder / 'map.png'}")

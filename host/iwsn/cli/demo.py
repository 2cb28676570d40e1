"""iwsn demo"""

import tempfile
from dataclasses import replace
from importlib.resources import as_file, files
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.drill import require_pass, show_verdict
from iwsn.cli.output import console, progress, say, show, show_rows
from iwsn.cli.site_options import PATH
from iwsn.cli.survey import measure
from iwsn.errors import InputError, IwsnError
from iwsn.parts.radios import DEFAULT_RADIO, RADIOS

if TYPE_CHECKING:
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.source import Network
    from iwsn.plan.model import Plan
    from iwsn.virtual.air import Air

_ITERATIONS = 80_000
_DRILL = "\n6. Drill: silence the two busiest heads in turn."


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
    "--radio",
    type=click.Choice(list(RADIOS)),
    default=DEFAULT_RADIO.name,
    help=f"[default: {DEFAULT_RADIO.name}]",
)
def demo(folder: Path | None, radio: str) -> None:
    """Plan, flash, survey, mend and drill a small site, on virtual boards or in the simulator."""
    from iwsn.placement.options import Listener, PlanOptions
    from iwsn.placement.planner import plan_site
    from iwsn.plan.summary import summary
    from iwsn.site.load import load_site
    from iwsn.virtual.lab.processor import micropython_folder
    from iwsn.workflows.save import installed_plan, save_plan

    folder = folder or Path(tempfile.mkdtemp(prefix="iwsn-demo-"))
    if installed_plan(folder):
        raise InputError(f"boards have been flashed from {folder}. Name another folder.")

    say("1. Plan: a small water works, with a boiler house wall, two tanks and a hazardous zone.")
    with as_file(files("iwsn") / "demo_site") as source, progress() as update:
        site = load_site(source / "site.toml", radio=radio)
        plan = plan_site(site, PlanOptions(iterations=_ITERATIONS), listener=Listener(say, update))
    deployment = save_plan(plan, folder)
    show_rows(summary(plan))

    air = _with_a_bad_link(plan)
    try:
        micropython_folder()
    except InputError as no_lab:
        say(f"\n2. Flash: left out, since {no_lab}\nThe rest runs in the simulator.")
        _in_the_simulator(deployment, air)
    else:
        _in_the_lab(deployment, air)
    show(f"Map: {folder / 'map.png'}")


def _with_a_bad_link(plan: "Plan") -> "Air":
    """One sensor's backup loses half its frames. Another head could take its place."""
    from iwsn.plan.check import check_plan
    from iwsn.virtual.air import Air

    def could_use(sensor: str, head: str) -> bool:
        choices = {**plan.choices, sensor: (plan.choices[sensor][0], head)}
        return not check_plan(replace(plan, choices=choices, assignment="balanced"))

    sensor = next(
        sensor.id
        for sensor in plan.site.sensors
        if any(
            could_use(sensor.id, h.id) for h in plan.heads if h.id not in plan.choices[sensor.id]
        )
    )
    air, backup = Air(plan), plan.choices[sensor][1]
    air.hearers[sensor][backup] = air.hearers[sensor][backup]._replace(delivery=0.5)
    return air


def _in_the_lab(deployment: "Deployment", air: "Air") -> None:
    from iwsn.boards.flash import flash_boards
    from iwsn.monitor.sharing import attach
    from iwsn.virtual.lab.lab import Lab
    from iwsn.workflows.drill import Audience, drill_boards

    count = len(deployment.plan.points)
    say(f"\n2. Flash: {count} virtual boards, each a real MicroPython behind a serial port.")
    with Lab(deployment, air=air) as lab:
        for result in flash_boards(deployment, lab.ports):
            if result.error:
                raise IwsnError(f"{result.node}: {result.error}")
        gateway = [lab.ports[deployment.plan.site.gateways[0].id]]
        with attach(deployment, gateway) as network:
            deployment = _survey_and_mend(deployment, network)
        say(_DRILL)
        run = drill_boards(
            deployment, gateway, _busiest(deployment.plan), Audience(say, show_verdict)
        )
    show(run.conclusion())
    require_pass(run)


def _in_the_simulator(deployment: "Deployment", air: "Air") -> None:
    from iwsn.virtual.simulator.rehearsal import Conditions
    from iwsn.virtual.simulator.simulator import Simulation
    from iwsn.workflows.drill import Audience, drill_in_simulator

    network = Simulation(deployment, air=air)
    deployment = _survey_and_mend(deployment, network)
    say(_DRILL)
    heads = _busiest(deployment.plan)
    run = drill_in_simulator(deployment, heads, Audience(say, show_verdict), Conditions())
    show(run.conclusion())
    require_pass(run)


def _survey_and_mend(deployment: "Deployment", network: "Network") -> "Deployment":
    from iwsn.cli.live_table import network_table
    from iwsn.monitor.source import health
    from iwsn.operations.survey.wording import in_words
    from iwsn.operations.update.fleet import update_nodes
    from iwsn.placement.options import PlanOptions
    from iwsn.placement.planner import plan_site
    from iwsn.site.readers.tables.links import read_links
    from iwsn.workflows.save import save_plan

    say("\n3. Monitor, through the gateway.")
    health(network)
    console().print(network_table(network.view, network.now))

    say("\n4. Survey: the air has one bad link, which the radios' own retries have hidden so far.")
    found = measure(network)
    table = read_links(found.save(deployment))
    show(in_words(found))

    say("\n5. Mend: plan again from the measurements, and update the nodes by radio.")
    old = deployment.plan
    new = plan_site(
        replace(old.site, links=(table,)), PlanOptions(iterations=_ITERATIONS), installed=old
    )
    deployment = save_plan(new, deployment.path)
    for result in update_nodes(network, deployment):
        if result.outcome == "updated":
            show(f"{result.node}: updated, to use {' and then '.join(new.choices[result.node])}.")
        elif result.outcome != "current":
            raise IwsnError(f"{result.node}: {result.outcome}: {result.reason}")
    return deployment


def _busiest(plan: "Plan") -> list[str]:
    return sorted(plan.loads, key=lambda head: -plan.loads[head])[:2]

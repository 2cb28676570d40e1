"""The demo: a small water works from its plan to its alarms, with no hardware."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path
from typing import Protocol

from iwsn.boards.flash import flash_boards
from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError, IwsnError
from iwsn.events import Alarm, Plain, Verdict, from_plain
from iwsn.files import write_atomic
from iwsn.monitor.alarms.kinds import Kind
from iwsn.monitor.sharing import attach
from iwsn.monitor.source import Network, health, wait_until
from iwsn.monitor.view import View
from iwsn.operations.survey.rounds import run_survey
from iwsn.operations.survey.wording import in_words
from iwsn.operations.update.fleet import update_nodes
from iwsn.outputs.notify.messages import log_line
from iwsn.placement.options import Listener
from iwsn.placement.search.warming import is_cold
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.report.acceptance import DrillRun
from iwsn.virtual.air import Air
from iwsn.virtual.lab.lab import Lab
from iwsn.virtual.lab.processor import micropython_folder
from iwsn.virtual.simulator.rehearsal import Conditions
from iwsn.virtual.simulator.simulator import Simulation
from iwsn.workflows.drill import Audience, drill_boards, drill_in_simulator
from iwsn.workflows.planning import Flags, prepare
from iwsn.workflows.save import installed_plan, refuse_foreign_folder

# The site is copied into the deployment, so that it can be edited and planned again afterwards.
SITE_FOLDER = "demo-site"
_SITE_FILES = ("site.toml", "sensors.csv")
# A fixed number of moves gives the same plan on every computer.
_SEARCH_MOVES = 80_000
# The boiler drum's pressure has a high limit of 20 bar in the site's table.
_BOILER, _NORMAL_BAR, _TOO_HIGH_BAR = "PT-301", 14.0, 22.0
_BAD_LINK_DELIVERY = 0.5
_PATIENCE_S = 90


@dataclass(frozen=True)
class Screen:
    """How the demo is shown. `note` gets the story, and the others get its results."""

    note: Callable[[str], None]
    result: Callable[[str], None]
    plan: Callable[[Plan], None]
    network: Callable[[View, float], None]
    verdict: Callable[[Verdict], None]
    progress: Callable[[], AbstractContextManager[Callable[[str, float], None]]]


@dataclass(frozen=True)
class Outcome:
    """What the demo leaves behind. Only a run in the lab has stored its readings and alarms."""

    deployment: Deployment
    drills: DrillRun
    has_store: bool


def run_demo(folder: Path, radio: str, screen: Screen) -> Outcome:
    """Plan, flash, monitor, raise alarms, survey, mend and drill, into a new deployment."""
    refuse_foreign_folder(folder)
    if installed_plan(folder):
        raise InputError(f"boards have been flashed from {folder}. Name another folder.")
    screen.note(
        "1. Plan: a small water works, with a boiler house wall, two tanks and a hazardous zone."
    )
    deployment = plan_the_site(folder, radio, screen)
    screen.plan(deployment.plan)

    with _plant(deployment, _air_with_a_bad_link(deployment.plan), screen) as plant:
        with plant.network() as network:
            screen.note("\n3. Monitor, through the gateway.")
            plant.hold(_BOILER, _NORMAL_BAR)
            health(network)
            screen.network(network.view, network.now)
            _raise_alarms(plant, network, screen)
            links = _survey(deployment, network, screen)
            deployment = _mend(deployment, links, network, screen)
        screen.note("\n7. Drill: silence the busiest head, and prove that nothing is lost.")
        audience = Audience(screen.note, screen.verdict)
        drills = plant.drill(deployment, [_busiest_head(deployment.plan)], audience)
    return Outcome(deployment, drills, has_store=isinstance(plant, _InTheLab))


def plan_the_site(folder: Path, radio: str, screen: Screen) -> Deployment:
    """Copy the bundled site into the folder, and plan it there."""
    for name in _SITE_FILES:
        text = (files("iwsn") / "demo_site" / name).read_text(encoding="utf-8")
        write_atomic(folder / SITE_FOLDER / name, text)
    # Left to itself, a first run plans without the compiled search, and compiles it meanwhile.
    flags = {"radio": radio, "iterations": None if is_cold() else _SEARCH_MOVES}
    return _plan(folder / SITE_FOLDER / "site.toml", folder, flags, screen, fresh=True)


def _plan(
    source: Path, folder: Path, flags: Flags, screen: Screen, *, fresh: bool = False
) -> Deployment:
    job = prepare(source, folder, flags, fresh=fresh)
    with screen.progress() as update:
        plan = job.solve(Listener(screen.note, update))
    return job.save(plan)


def _air_with_a_bad_link(plan: Plan) -> Air:
    """One sensor's backup loses half its frames. Another head could take its place."""

    def has_another_backup(sensor: str) -> bool:
        working = plan.choices[sensor][0]
        others = (head.id for head in plan.heads if head.id not in plan.choices[sensor])
        changed = ({**plan.choices, sensor: (working, head)} for head in others)
        plans = (replace(plan, choices=choices, assignment="balanced") for choices in changed)
        return any(not check_plan(other) for other in plans)

    sensor = next(each.id for each in plan.site.sensors if has_another_backup(each.id))
    air, backup = Air(plan), plan.choices[sensor][1]
    air.hearers[sensor][backup] = air.hearers[sensor][backup]._replace(delivery=_BAD_LINK_DELIVERY)
    return air


def _raise_alarms(plant: "_Plant", network: Network, screen: Screen) -> None:
    head = network.view.plan.choices[_BOILER][0]
    screen.note(f"\n4. Alarms: the boiler's pressure rises, just as its head {head} loses power.")
    expected = {(head, Kind.DEAD), (_BOILER, Kind.HIGH)}
    plant.switch(head, on=False)
    plant.hold(_BOILER, _TOO_HIGH_BAR)
    _show_alarms(network, lambda standing: expected <= standing, screen)
    screen.note("The power returns, and the pressure falls.")
    plant.switch(head, on=True)
    plant.hold(_BOILER, _NORMAL_BAR)
    _show_alarms(network, expected.isdisjoint, screen)


def _show_alarms(
    network: Network, is_done: Callable[[set[tuple[str, Kind]]], bool], screen: Screen
) -> None:
    """Show each start and end of an alarm, until `is_done` accepts those that stand."""

    def standing() -> set[tuple[str, Kind]]:
        return {(alarm.node, Kind(alarm.condition)) for alarm in network.view.alarms.values()}

    def show(event: Plain) -> None:
        if event["event"] == "alarm" and isinstance(alarm := from_plain(event), Alarm):
            screen.result(log_line(alarm))

    if not wait_until(network, lambda: is_done(standing()), _PATIENCE_S, show):
        raise IwsnError(
            f"the alarms did not follow within {_PATIENCE_S} s. The computer may be too busy."
        )


def _survey(deployment: Deployment, network: Network, screen: Screen) -> Path:
    screen.note("\n5. Survey: the air has one bad link, which the radios' retries have hidden.")
    with screen.progress() as update:
        found = run_survey(network, progress=update)
    screen.result(in_words(found))
    return found.save(deployment)


def _mend(deployment: Deployment, links: Path, network: Network, screen: Screen) -> Deployment:
    screen.note("\n6. Mend: plan again from the measurements, and update the nodes by radio.")
    flags = {"links": [links], "iterations": _SEARCH_MOVES}
    mended = _plan(deployment.path, deployment.path, flags, screen)
    for result in update_nodes(network, mended):
        if result.outcome == "updated":
            heads = " and then ".join(mended.plan.choices[result.node])
            screen.result(f"{result.node}: updated, to use {heads}.")
        elif result.outcome != "current":
            raise IwsnError(f"{result.node}: {result.outcome}: {result.reason}")
    return mended


def _busiest_head(plan: Plan) -> str:
    return max(plan.loads, key=lambda head: plan.loads[head])


class _Plant(Protocol):
    """The running boards, and what the demo does to them."""

    def network(self) -> AbstractContextManager[Network]:
        """What the gateway hears, for the length of a block."""

    def switch(self, node: str, *, on: bool) -> None:
        """Give a board power, or take it away."""

    def hold(self, sensor: str, value: float) -> None:
        """Make an instrument measure this value."""

    def drill(self, deployment: Deployment, heads: list[str], audience: Audience) -> DrillRun:
        """Drill the heads, and write the acceptance report."""


@contextlib.contextmanager
def _plant(deployment: Deployment, air: Air, screen: Screen) -> Iterator[_Plant]:
    """Flashed boards in the lab; or simulated ones, where there is no lab."""
    try:
        micropython_folder()
    except InputError as no_lab:
        screen.note(f"\n2. Flash: left out, since {no_lab}\nThe rest runs in the simulator.")
        yield _InTheSimulator(Simulation(deployment, air=air))
        return
    count = len(deployment.plan.points)
    screen.note(
        f"\n2. Flash: {count} virtual boards, each a real MicroPython behind a serial port."
    )
    with Lab(deployment, air=air) as lab:
        for result in flash_boards(deployment, lab.ports):
            if result.error:
                raise IwsnError(f"{result.node}: {result.error}")
        yield _InTheLab(lab, deployment)


class _InTheLab:
    def __init__(self, lab: Lab, deployment: Deployment) -> None:
        self._lab, self._deployment = lab, deployment
        self._ports = [lab.ports[gateway.id] for gateway in deployment.plan.site.gateways]

    def network(self) -> AbstractContextManager[Network]:
        return attach(self._deployment, self._ports)

    def switch(self, node: str, *, on: bool) -> None:
        (self._lab.power_on if on else self._lab.power_off)(node)

    def hold(self, sensor: str, value: float) -> None:
        self._lab.call(lambda: self._lab.instrument(sensor).set(value))

    def drill(self, deployment: Deployment, heads: list[str], audience: Audience) -> DrillRun:
        return drill_boards(deployment, self._ports, heads, audience)


class _InTheSimulator:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation

    def network(self) -> AbstractContextManager[Network]:
        return contextlib.nullcontext(self._simulation)

    def switch(self, node: str, *, on: bool) -> None:
        (self._simulation.power_on if on else self._simulation.power_off)(node)

    def hold(self, sensor: str, value: float) -> None:
        self._simulation.instrument(sensor).set(value)

    def drill(self, deployment: Deployment, heads: list[str], audience: Audience) -> DrillRun:
        return drill_in_simulator(deployment, heads, audience, Conditions())

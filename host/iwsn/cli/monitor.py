"""iwsn monitor"""

import contextlib
import math
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from threading import Event as Flag
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import console, say
from iwsn.cli.site_options import PATH, SECONDS
from iwsn.errors import IwsnError
from iwsn.interrupts import stop_request

if TYPE_CHECKING:
    from rich.console import RenderableType

    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.feed import Feed, Output
    from iwsn.monitor.view import View
    from iwsn.outputs.plant.services import Service

_REDRAW_S = 0.5
_SPEAKS_WITHIN_S = 10


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--port",
    "ports",
    multiple=True,
    metavar="PORT",
    help="A gateway's, or any node's. Repeat for several gateways.",
)
@click.option(
    "--json", "as_json", is_flag=True, help="One JSON object for each event, in place of the table."
)
@click.option("--duration", type=SECONDS, metavar="SECONDS", help="Stop after this long.")
@click.option(
    "--keep", type=SECONDS, metavar="DAYS", help="Delete older readings.  [default: keep all]"
)
@click.option(
    "--log", type=PATH, metavar="FILE", help="Append the events to a .jsonl or .csv file."
)
@click.option(
    "--replay", type=PATH, metavar="FILE", help="Take the events from a log, in place of --port."
)
@click.option(
    "--speed", type=SECONDS, metavar="X", help="With --replay: times real time.  [default: at once]"
)
@click.option(
    "--web",
    is_flag=False,
    flag_value="8080",
    metavar="[[HOST:]PORT]",
    help="Serve the live page.  [default: 127.0.0.1:8080]",
)
@click.option(
    "--mqtt", metavar="URL", help="mqtt:// or mqtts://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]"
)
@click.option(
    "--mqtt-ca", type=PATH, metavar="FILE", help="The certificate that signed the broker's."
)
@click.option("--modbus", metavar="[HOST:]PORT", help="Serve Modbus TCP, as in DIR/modbus.csv.")
@click.option("--modbus-swap", is_flag=True, help="Put the low word of 32 bits first.")
@click.option("--opcua", metavar="[HOST:]PORT", help="Serve OPC UA.")
@click.option("--opcua-encrypt", is_flag=True, help="Only encrypted, with a certificate in DIR.")
@click.option(
    "--opcua-user",
    metavar="NAME",
    help="Only encrypted, and to this user. The password is in IWSN_OPCUA_PASSWORD.",
)
def monitor(
    folder: Path,
    ports: tuple[str, ...],
    as_json: bool,
    duration: float | None,
    keep: float | None,
    log: Path | None,
    replay: Path | None,
    speed: float | None,
    web: str | None,
    mqtt: str | None,
    mqtt_ca: Path | None,
    **plant: Any,
) -> None:
    """Show the live network, and keep its readings in DIR/readings.db."""
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.feed import Feed
    from iwsn.outputs.console import JsonLines, Notices
    from iwsn.outputs.logs import Log
    from iwsn.outputs.mqtt import MqttOutput
    from iwsn.outputs.plant.process import PlantOutput

    if bool(ports) == bool(replay):
        raise click.UsageError("Give --port or --replay.")
    if log and replay and log.resolve() == replay.resolve():
        raise click.UsageError("--log and --replay are the same file.")
    services = _services(**plant)
    if services and replay:
        raise click.UsageError("--modbus and --opcua serve only a live network. Give --port.")
    deployment = Deployment(folder)
    if ports:
        deployment.require_network()
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(stop_request())
        feeds: list[Feed] = []

        def feed(output: "Output") -> None:
            feeds.append(stack.enter_context(Feed(output, None if replay else folder, _tell)))

        feed(Notices(_tell, ports=not as_json))
        if log:
            feed(Log(log))
        if mqtt:
            feed(MqttOutput(mqtt, mqtt_ca, _tell))
        for service in services:
            feed(PlantOutput(service, folder, _tell))
        if as_json:
            feed(JsonLines(sys.stdout.fileno()))
        if replay:
            _replay(deployment, replay, speed, feeds, stop, web, as_json)
        else:
            _watch(deployment, ports, duration or math.inf, keep, feeds, stop, web, as_json)


def _services(
    modbus: str | None,
    modbus_swap: bool,
    opcua: str | None,
    opcua_encrypt: bool,
    opcua_user: str | None,
) -> "list[Service]":
    from iwsn.outputs.plant.services import PASSWORD_VARIABLE, Address, Modbus, OpcUa

    services: list[Service] = []
    login = None if opcua_user is None else (opcua_user, os.environ.get(PASSWORD_VARIABLE, ""))
    if login and not all(login):
        raise click.UsageError(f"--opcua-user needs a name, and a password in {PASSWORD_VARIABLE}.")
    encrypt = opcua_encrypt or bool(login)
    if modbus is not None:
        services.append(Modbus(Address.parse(modbus, "--modbus"), modbus_swap))
    elif modbus_swap:
        raise click.UsageError("--modbus-swap goes with --modbus.")
    if opcua is not None:
        services.append(OpcUa(Address.parse(opcua, "--opcua"), encrypt, login))
    elif encrypt:
        raise click.UsageError("--opcua-encrypt and --opcua-user go with --opcua.")
    return services


def _tell(text: str) -> None:
    with contextlib.suppress(OSError):  # The messages may go to the very disk that is full.
        say(text)


@contextlib.contextmanager
def _screens(
    view: "View",
    draw: "Callable[[float, int | None], RenderableType]",
    web: str | None,
    folder: Path | None,
    as_json: bool,
) -> Iterator[Callable[[float], None]]:
    """A function to call with the time, as often as one likes. The last table is printed whole."""
    from rich.live import Live

    from iwsn.web.live.server import LiveMap

    terminal = console()
    drawn = -math.inf
    latest = view.started
    picture: RenderableType = ""
    with contextlib.ExitStack() as stack:
        live_map = LiveMap(view, web, folder) if web else None
        if live_map:
            stack.callback(live_map.close)
            say(f"The live map is at {live_map.url}")
            if live_map.warning:
                say(live_map.warning)
        animated = terminal.is_terminal and not as_json
        if animated:  # It paints in a thread of its own, so a paused terminal holds up nothing.
            stack.enter_context(
                Live(
                    console=terminal,
                    get_renderable=lambda: picture,
                    refresh_per_second=1 / _REDRAW_S,
                    transient=True,
                )
            )

        def refresh(now: float) -> None:
            nonlocal drawn, latest, picture
            latest = now
            if time.monotonic() - drawn >= _REDRAW_S:
                drawn = time.monotonic()
                if animated:
                    picture = draw(now, max(1, terminal.height - 5))
                if live_map:
                    live_map.refresh(now)

        yield refresh
    if not as_json:
        terminal.print(draw(latest, None))


def _watch(
    deployment: "Deployment",
    ports: tuple[str, ...],
    seconds: float,
    keep_days: float | None,
    feeds: "list[Feed]",
    stop: Flag,
    web: str | None,
    as_json: bool,
) -> None:
    from iwsn.cli.live_table import assignments, network_table
    from iwsn.monitor.monitor import Monitor
    from iwsn.monitor.sharing import shared
    from iwsn.store.database import is_on_a_share

    def draw(now: float, rows: int | None) -> "RenderableType":
        return (
            network_table(network.view, now, rows)
            if network.on_gateway
            else assignments(network.boards.values())
        )

    if is_on_a_share(deployment.path):
        say(f"{deployment.path} is on a network share. Readings are safer on a local disk.")
    advice = "Check that the board is flashed and running, and reset it."
    with (
        # --json has its own subscription. A second would use up what is owed to another monitor.
        Monitor(deployment, ports, keep_days=keep_days, catch_up=not as_json) as network,
        shared(network, deployment, ports),
        _screens(network.view, draw, web, deployment.path, as_json) as refresh,
    ):
        network.listeners += [feed.put for feed in feeds]
        network.subscribers += [name for feed in feeds for name in feed.subscribers]
        started = time.monotonic()
        unheard = set(ports)
        warned = False
        while not stop.is_set() and (elapsed := time.monotonic() - started) < seconds:
            network.poll(min(0.2, seconds - elapsed))
            refresh(network.now)
            unheard -= set(network.boards)
            if unheard and elapsed > _SPEAKS_WITHIN_S and not warned:
                warned = True
                say(f"{', '.join(sorted(unheard))}: no node has spoken yet. {advice}")
    if network.view.store_fault:
        raise IwsnError(f"{network.view.store_fault} The sensors keep what was not confirmed.")
    if unheard and not stop.is_set():
        raise IwsnError(f"{', '.join(sorted(unheard))}: no node spoke. {advice}")


def _replay(
    deployment: "Deployment",
    path: Path,
    speed: float | None,
    feeds: "list[Feed]",
    stop: Flag,
    web: str | None,
    as_json: bool,
) -> None:
    from iwsn.cli.live_table import network_table
    from iwsn.monitor.view import View
    from iwsn.outputs.logs import read_log

    view, clock = View(deployment.plan, 0.0), 0.0
    with _screens(view, partial(network_table, view), web, None, as_json) as refresh:
        for event in read_log(path, say):
            now = event.received or clock
            if stop.wait(max(0, now - clock) / speed if speed and clock else 0):
                break
            clock = now
            view.update(event)
            for feed in feeds:
                feed.wait_for_room(stop)
                feed.put([event])
            refresh(now)

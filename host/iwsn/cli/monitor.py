"""iwsn monitor"""

import contextlib
import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.notify_options import heartbeat_option, is_on_the_command_line, notify_option
from iwsn.cli.output import say
from iwsn.cli.site_options import PATH, SECONDS
from iwsn.interrupts import stop_request

if TYPE_CHECKING:
    from iwsn.outputs.plant.services import Service


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--port",
    "ports",
    multiple=True,
    metavar="PORT",
    help="A gateway's or any node's, or socket://HOST:PORT or rfc2217://HOST:PORT. Repeatable.",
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
    "--web-control",
    is_flag=True,
    help="Let other computers acknowledge and shelve alarms, with the token in IWSN_WEB_TOKEN.",
)
@notify_option
@heartbeat_option
@click.option(
    "--mqtt", metavar="URL", help="mqtt:// or mqtts://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX]"
)
@click.option(
    "--mqtt-ca", type=PATH, metavar="FILE", help="The certificate that signed the broker's."
)
@click.option(
    "--mqtt-cert", type=PATH, metavar="FILE", help="A client certificate, if the broker wants one."
)
@click.option("--mqtt-key", type=PATH, metavar="FILE", help="That certificate's private key.")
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
    web_control: bool,
    notify: tuple[str, ...],
    heartbeat: str | None,
    mqtt: str | None,
    mqtt_ca: Path | None,
    mqtt_cert: Path | None,
    mqtt_key: Path | None,
    **plant: Any,
) -> None:
    """Show the live network, and keep its readings in DIR/readings.db."""
    from iwsn.cli.live_table import monitor_table, network_table
    from iwsn.cli.screens import PageOptions, screens
    from iwsn.deployment.folder import Deployment
    from iwsn.outputs.mqtt.broker import Broker
    from iwsn.workflows.monitor import OutputOptions, live_network, replayed_network, watch

    if bool(ports) == bool(replay):
        raise click.UsageError("Give --port or --replay.")
    if log and replay and log.resolve() == replay.resolve():
        raise click.UsageError("--log and --replay are the same file.")
    if (mqtt_cert or mqtt_key) and not mqtt:
        raise click.UsageError("--mqtt-cert and --mqtt-key go with --mqtt.")
    if web_control and not web:
        raise click.UsageError("--web-control goes with --web.")
    if replay and any(map(is_on_the_command_line, ("notify", "heartbeat"))):
        raise click.UsageError("--notify and --heartbeat are for a live network. Give --port.")
    page = PageOptions(web, web_control) if web else None
    services = _services(**plant)
    if services and replay:
        raise click.UsageError("--modbus and --opcua serve only a live network. Give --port.")
    deployment = Deployment(folder)
    outputs = OutputOptions(
        json_to=sys.stdout.fileno() if as_json else None,
        log=log,
        mqtt=Broker.parse(mqtt, mqtt_ca, mqtt_cert, mqtt_key) if mqtt else None,
        services=services,
        notify=notify,
        heartbeat=heartbeat,
    )
    if replay:
        with (
            stop_request() as stop,
            replayed_network(deployment, outputs, _tell) as past,
            screens(past.view, partial(network_table, past.view), page, None, as_json) as refresh,
        ):
            past.play(replay, speed, stop, refresh)
        return
    with (
        stop_request() as stop,
        live_network(deployment, ports, outputs, _tell, keep_days=keep) as network,
        screens(network.view, partial(monitor_table, network), page, folder, as_json) as refresh,
    ):
        fault = watch(network, duration, stop, refresh, _tell)
    if fault:
        raise fault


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

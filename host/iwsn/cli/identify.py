"""iwsn identify"""

import math
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.output import say, show, show_json
from iwsn.cli.site_options import PATH, SECONDS, gateway_ports
from iwsn.errors import IwsnError
from iwsn.interrupts import stop_request

if TYPE_CHECKING:
    from iwsn.operations.identify import LinkSignal, Sighting


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@gateway_ports
@click.option("--node", required=True, metavar="ID", help="The node to blink.")
@click.option("--duration", type=SECONDS, metavar="SECONDS", help="[default: until Ctrl-C]")
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each answer.")
def identify(
    folder: Path, ports: tuple[str, ...], node: str, duration: float | None, as_json: bool
) -> None:
    """Blink one node's LED by radio, and show its links' signal until stopped."""
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.sharing import attach
    from iwsn.operations.identify import identify_node

    deployment = Deployment(folder)
    deployment.require_network()
    deployment.require_node(node)
    if deployment.plan.site.settings_of(node).network.led_pin is None:
        say(f"{node} has no led_pin, so it cannot blink. Set one in site.toml, plan and update.")
    with attach(deployment, ports) as network, stop_request() as stop:
        if (rhythm := network.view.rhythm(node)).sleep:
            say(f"{node} sleeps. It answers at its next wake, within {rhythm.send_s:g} s.")
        say(f"Calling {node}. Ctrl-C stops.")
        deadline = network.now + (math.inf if duration is None else duration)
        answered = identify_node(
            network,
            deployment,
            node,
            _show_as_json if as_json else _show_in_words,
            lambda: stop.is_set() or network.now >= deadline,
        )
    if not answered:
        raise IwsnError(f"{node} did not answer. Check its power, and that a head is in reach.")


def _show_as_json(sighting: "Sighting") -> None:
    show_json({"event": "identify", **asdict(sighting)})


def _show_in_words(sighting: "Sighting") -> None:
    state = "blinking" if sighting.blinking else "heard" if sighting.heard else "NO ANSWER"
    parts = [f"{datetime.now():%H:%M:%S} {sighting.node} {state}", *map(_link, sighting.links)]
    show(" | ".join(parts))


def _link(link: "LinkSignal") -> str:
    if link.rssi is None:
        return f"{link.parent}: NOT HEARD"
    use = " (in use)" if link.in_use else ""
    quality = "good" if link.good else "WEAK"
    return f"{link.parent}{use}: {link.rssi} dBm, {link.loss:.0%} lost, {quality}"

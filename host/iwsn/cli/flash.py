"""iwsn flash"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import console, progress_of_nodes, say, table, warn
from iwsn.cli.site_options import PATH
from iwsn.interrupts import stop_request
from iwsn.text import counted, printable

if TYPE_CHECKING:
    from iwsn.boards.flash import FlashOptions, FlashResult
    from iwsn.deployment.folder import Deployment


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--node", metavar="ID", help="The node to put on the board at --port.")
@click.option("--port", metavar="PORT")
@click.option(
    "--ports", "ports_file", type=PATH, metavar="FILE", help="A JSON object of node id to port."
)
@click.option("--guided", is_flag=True, help="Each board that is plugged in becomes the next node.")
@click.option(
    "--watch", metavar="PATTERN", help="With --guided: devices to watch, in place of all USB ports."
)
@click.option(
    "--micropython", type=PATH, metavar="IMAGE", help="Install this MicroPython .bin first."
)
@click.option(
    "--read",
    "measurement",
    type=PATH,
    metavar="FILE",
    help="The file with read(): for --node, or else for every sensor. 'none' takes it back.",
)
@click.option("--replace", is_flag=True, help="Let a node that has a board go on another.")
@click.option("--overwrite", is_flag=True, help="Let a board that is another node become this one.")
@click.option(
    "--erase", is_flag=True, help="With --micropython: erase the whole flash, even if it runs."
)
@click.option("--no-reset", is_flag=True, help="The board was put in its loader by hand.")
@click.option(
    "--jobs",
    type=click.IntRange(1, 64),
    default=6,
    metavar="N",
    help="Boards at once.  [default: 6]",
)
def flash(
    folder: Path,
    node: str | None,
    port: str | None,
    ports_file: Path | None,
    guided: bool,
    watch: str | None,
    measurement: Path | None,
    **settings: Any,
) -> None:
    """Put each node's firmware and config on its board, and see it come up."""
    from iwsn.boards.flash import FlashOptions
    from iwsn.boards.ports import read_ports_file
    from iwsn.deployment.folder import Deployment
    from iwsn.workflows.flash import prepare_flash, require_flashed
    from iwsn.workflows.values import measurement_warnings

    modes = [bool(node or port), bool(ports_file), guided]
    if modes.count(True) != 1 or bool(node) != bool(port) or (watch and not guided):
        raise click.UsageError("Give --node with --port, or --ports, or --guided.")
    deployment = Deployment(folder)
    options = FlashOptions(**settings)
    deployment.require_network()
    ports = {node: port} if node and port else {}
    if ports_file:
        ports = read_ports_file(ports_file)
    prepare_flash(deployment, ports, measurement, warn, only_sensor=node)
    if guided:
        results = _guided(deployment, options, watch)
    else:
        results = _all_at_once(deployment, ports, options)
    for warning in measurement_warnings(deployment):
        warn(warning)
    _show_results(deployment, results)
    require_flashed(results)


def _show_results(deployment: "Deployment", results: "list[FlashResult]") -> None:
    rows = [(r.node, deployment.plan.roles[r.node], r.port, r.mac, r.outcome) for r in results]
    console().print(table(("Node", "Role", "Port", "Board", "Result"), rows))
    counts = Counter(result.outcome for result in results)
    tally = ", ".join(f"{count} {outcome}" for outcome, count in counts.items())
    say(tally or "Nothing was flashed.")


def _all_at_once(
    deployment: "Deployment", ports: dict[str, str], options: "FlashOptions"
) -> "list[FlashResult]":
    from iwsn.boards.flash import PRESS_RESET, flash_boards

    with stop_request() as stop, progress_of_nodes(ports) as show_progress:

        def report(node: str, step: str, fraction: float) -> None:
            if step == PRESS_RESET:
                say(f"{node} on {ports[node]}: {step}")
            else:
                show_progress(node, step, fraction)

        return flash_boards(deployment, ports, options, report, stop)


def _guided(
    deployment: "Deployment", options: "FlashOptions", pattern: str | None
) -> "list[FlashResult]":
    from iwsn.boards.guided import arrivals, node_already_on, nodes_to_flash
    from iwsn.plan.summary import whereabouts

    waiting = nodes_to_flash(deployment)
    results = []
    ports = arrivals(
        pattern,
        lambda: say(f"Plug in a board for {waiting[0]}; {len(waiting)} to go. Ctrl-C ends."),
    )
    try:
        while waiting:
            port = next(ports)
            question = printable(f"Use {port.device} {port.description}".strip() + "?")
            if not click.confirm(question, default=port.likely_board, err=True):
                continue
            node = node_already_on(port.device, deployment) or waiting[0]
            (result,) = _all_at_once(deployment, {node: port.device}, options)
            results.append(result)
            if result.error:
                say(f"{node} failed: {result.error}")
                continue
            waiting = [other for other in waiting if other != node]
            say(
                f"Write {node} on this board. It is a {deployment.plan.roles[node]}, "
                f"and goes at {whereabouts(deployment.plan, node)}."
            )
    except (KeyboardInterrupt, click.Abort):
        say(f"\nStopped with {counted(len(waiting), 'node')} to go.")
    return results

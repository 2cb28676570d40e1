"""iwsn flash"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from iwsn.cli.output import console, progress, say, table
from iwsn.cli.site_options import PATH
from iwsn.errors import IwsnError
from iwsn.interrupts import stop_request
from iwsn.text import counted, listing, printable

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
    from iwsn.plan.check import check_plan
    from iwsn.workflows.values import give_read_file, measurement_warnings

    if (
        [bool(node or port), bool(ports_file), guided].count(True) != 1
        or bool(node) != bool(port)
        or (watch and not guided)
    ):
        raise click.UsageError("Give --node with --port, or --ports, or --guided.")
    deployment = Deployment(folder)
    options = FlashOptions(**settings)
    deployment.require_network()
    ports = read_ports_file(ports_file) if ports_file else {node: port} if node and port else {}
    for name in ports:
        deployment.require_node(name, "sensor" if node and measurement else None)
    if measurement:
        give_read_file(deployment, measurement, [node] if node else [])
    # An engineer may know better than the model, and the drill has the last word.
    if faults := check_plan(deployment.plan):
        say(
            f"warning: the plan has {counted(len(faults), 'fault')}, such as {faults[0]}. "
            "See iwsn check."
        )
    if edited := [
        name for name in ports or deployment.plan.roles if deployment.edited_config(name)
    ]:
        say(f"warning: the configs of {listing(edited)} were edited, and are flashed as they are.")

    results = (
        _guided(deployment, options, watch) if guided else _all_at_once(deployment, ports, options)
    )
    for warning in measurement_warnings(deployment):
        say(f"warning: {warning}")
    rows = [(r.node, deployment.plan.roles[r.node], r.port, r.mac, r.outcome) for r in results]
    console().print(table(("Node", "Role", "Port", "Board", "Result"), rows))
    say(
        ", ".join(
            f"{count} {outcome}" for outcome, count in Counter(r.outcome for r in results).items()
        )
        or "Nothing was flashed."
    )
    if failed := [result for result in {r.node: r for r in results}.values() if result.error]:
        lines = "".join(f"\n  {result.node}: {result.error}" for result in failed)
        raise IwsnError(
            f"{counted(len(failed), 'node')} not flashed. A rerun skips the others.{lines}"
        )


def _all_at_once(
    deployment: "Deployment", ports: dict[str, str], options: "FlashOptions"
) -> "list[FlashResult]":
    from iwsn.boards.flash import PRESS_RESET, flash_boards

    done = dict.fromkeys(ports, 0.0)
    with stop_request() as stop, progress() as update:

        def report(node: str, step: str, fraction: float) -> None:
            if step == PRESS_RESET:
                say(f"{node} on {ports[node]}: {step}")
                return
            done[node] = fraction
            update(
                f"{sum(f == 1 for f in done.values())} of {len(done)} done; {node}: {step}",
                sum(done.values()) / len(done),
            )

        return flash_boards(deployment, ports, options, report, stop)


def _guided(
    deployment: "Deployment", options: "FlashOptions", pattern: str | None
) -> "list[FlashResult]":
    from iwsn.boards.guided import arrivals, nodes_to_flash
    from iwsn.boards.state import identify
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
            if not click.confirm(
                printable(f"Use {port.device} {port.description}".strip() + "?"),
                default=port.likely_board,
                err=True,
            ):
                continue
            # A board that is one of our nodes already stays that node.
            try:
                state = identify(port.device, ask=True)
            except IwsnError:
                state = None  # Flashing it will say what is wrong.
            ours = (
                state
                and state["network"] == deployment.book.network
                and state["node"] in deployment.plan.roles
            )
            node = state["node"] if state and ours else waiting[0]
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

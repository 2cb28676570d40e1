"""iwsn update"""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from iwsn.cli.output import console, progress, say, show_json, table
from iwsn.cli.site_options import PATH, SECONDS
from iwsn.errors import IwsnError
from iwsn.text import counted, listing

if TYPE_CHECKING:
    from iwsn.operations.update.rollout import UpdateResult


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option(
    "--port",
    "ports",
    multiple=True,
    required=True,
    metavar="PORT",
    help="A gateway's. Repeat for several.",
)
@click.option("--node", "nodes", multiple=True, metavar="ID", help="Only this node. Repeatable.")
@click.option(
    "--read",
    "measurement",
    type=PATH,
    metavar="FILE",
    help="The file with read(): for each --node, or else for every sensor.",
)
@click.option("--rekey", is_flag=True, help="Shut out the boards that have left the plan.")
@click.option(
    "--without",
    multiple=True,
    metavar="ID",
    help="Leave this node as it is, even if a new channel or key cuts it off. Repeatable.",
)
@click.option(
    "--wait",
    type=SECONDS,
    metavar="SECONDS",
    help="Wait this much longer, for sensors that still sleep longer than the plan says.",
)
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each node.")
def update(
    folder: Path,
    ports: tuple[str, ...],
    nodes: tuple[str, ...],
    measurement: Path | None,
    rekey: bool,
    without: tuple[str, ...],
    wait: float | None,
    as_json: bool,
) -> None:
    """Bring every stale node to current by radio: config, read() and firmware.

    A node goes back to its old release unless the new one works. It can be stopped and run again
    at any moment, and works while a monitor holds the port.
    """
    from iwsn.deployment.folder import Deployment
    from iwsn.monitor.sharing import attach
    from iwsn.operations.update.fleet import update_nodes
    from iwsn.plan.check import check_plan

    if rekey and nodes:
        raise click.UsageError("--rekey is for all nodes at once. Leave out --node.")
    deployment = Deployment(folder)
    deployment.require_network()
    for node in nodes:
        deployment.require_node(node, "sensor" if measurement else None)
    for node in without:
        deployment.require_node(node)
    if measurement:
        deployment.set_measurement(measurement, nodes or None)
    if faults := check_plan(deployment.plan):
        say(
            f"warning: the plan has {counted(len(faults), 'fault')}, such as {faults[0]}. "
            "See iwsn check."
        )
    done: dict[str, float] = {}
    with attach(deployment, ports) as network, progress() as show_progress:

        def report(node: str, step: str, fraction: float) -> None:
            done[node] = fraction
            finished = sum(each == 1 for each in done.values())
            show_progress(
                f"{finished} of {len(done)} done; {node}: {step}", sum(done.values()) / len(done)
            )

        results = update_nodes(
            network,
            deployment,
            nodes,
            rekey=rekey,
            without=without,
            wait_s=wait or 0.0,
            progress=report,
        )
    if as_json:
        for r in results:
            fields = {"node": r.node, "outcome": r.outcome, "reason": r.reason, "files": r.files}
            show_json({"event": "update", **fields})
    else:
        rows = [(r.node, deployment.plan.roles[r.node], r.outcome, _detail(r)) for r in results]
        console().print(table(("Node", "Role", "Result", ""), rows))
    _conclude(results)


def _detail(result: "UpdateResult") -> str:
    modules = sum("/" in name for name in result.files)
    names = [name for name in result.files if "/" not in name]
    return result.reason or ", ".join(names + [counted(modules, "firmware module")] * bool(modules))


def _conclude(results: "list[UpdateResult]") -> None:
    say(
        "; ".join(f"{outcome}: {n:,}" for outcome, n in Counter(r.outcome for r in results).items())
    )
    advice = []
    if failed := [r.node for r in results if r.outcome == "failed"]:
        advice.append(f"{listing(failed)}: not updated. A rerun skips the others.")
    if cabled := [r.node for r in results if r.outcome == "needs a cable"]:
        advice.append(f"Use iwsn flash for {listing(cabled)}.")
    if advice:
        raise IwsnError(" ".join(advice))

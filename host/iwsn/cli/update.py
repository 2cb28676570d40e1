"""iwsn update"""

from pathlib import Path

import click

from iwsn.cli.output import console, progress_of_nodes, say, show_json, table, warn
from iwsn.cli.site_options import PATH, SECONDS, gateway_ports


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@gateway_ports
@click.option("--node", "nodes", multiple=True, metavar="ID", help="Only this node. Repeatable.")
@click.option(
    "--read",
    "measurement",
    type=PATH,
    metavar="FILE",
    help="The file with read(): for each --node, or else for all. 'none' takes it back.",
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
    from iwsn.monitor.sharing import attach
    from iwsn.operations.update.fleet import update_nodes
    from iwsn.operations.update.results import require_success, tally
    from iwsn.workflows.update import prepare_update

    if rekey and nodes:
        raise click.UsageError("--rekey is for all nodes at once. Leave out --node.")

    deployment = prepare_update(folder, nodes, without, measurement, warn)
    with attach(deployment, ports) as network, progress_of_nodes() as report:
        results = update_nodes(
            network,
            deployment,
            nodes,
            rekey=rekey,
            without=without,
            wait_s=wait or 0.0,
            progress=report,
            warn=warn,
        )
    if as_json:
        for r in results:
            fields = {"node": r.node, "outcome": r.outcome, "reason": r.reason, "files": r.files}
            show_json({"event": "update", **fields})
    else:
        rows = [(r.node, deployment.plan.roles[r.node], r.outcome, r.detail) for r in results]
        console().print(table(("Node", "Role", "Result", ""), rows))
    say(tally(results))
    require_success(results)

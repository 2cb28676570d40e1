"""iwsn status"""

from collections import Counter
from pathlib import Path

import click

from iwsn.cli.output import console, say, show_json, table
from iwsn.cli.site_options import PATH


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each node.")
def status(folder: Path, as_json: bool) -> None:
    """List the nodes as unflashed, stale or current. No board is touched."""
    from iwsn.deployment.folder import Deployment
    from iwsn.deployment.inventory import BoardRecord

    deployment = Deployment(folder)
    deployment.require_network()
    boards = {record.node: (mac, record) for mac, record in deployment.boards().items()}
    states = deployment.status()
    states |= {node: "not in the plan" for node in boards if node not in states}
    rows = [
        (node, deployment.plan.roles.get(node, ""), state, mac, record.micropython, record.flashed)
        for node, state in states.items()
        for mac, record in [boards.get(node, ("", BoardRecord(node)))]
    ]
    if as_json:
        for row in rows:
            show_json(
                dict(
                    zip(
                        ("node", "role", "status", "mac", "micropython", "flashed"),
                        row,
                        strict=True,
                    )
                )
            )
    else:
        console().print(table(("Node", "Role", "Status", "Board", "MicroPython", "Flashed"), rows))
    say(", ".join(f"{count:,} {state}" for state, count in Counter(states.values()).items()))
    if "stale" in states.values():
        say(f"iwsn update {folder} --port PORT brings the stale ones to current by radio.")

"""iwsn status"""

from collections import Counter
from pathlib import Path

import click

from iwsn.cli.output import console, say, show_json, table
from iwsn.cli.site_options import PATH

_HEADINGS = ("Node", "Role", "Status", "Board", "MicroPython", "Flashed", "Drill")


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--json", "as_json", is_flag=True, help="One JSON object for each node.")
def status(folder: Path, as_json: bool) -> None:
    """List the nodes as unflashed, stale or current, and each head's last drill.

    No board is touched.
    """
    from iwsn.deployment.drill_record import DrillRecord
    from iwsn.deployment.folder import Deployment
    from iwsn.workflows.status import node_statuses

    deployment = Deployment(folder)
    deployment.require_network()
    drills = DrillRecord(deployment)
    nodes = node_statuses(deployment, drills)
    if as_json:
        for node in nodes:
            show_json(node.as_json())
    else:
        rows = [
            (n.node, n.role, n.status, n.mac, n.micropython, n.flashed, n.drill_in_words)
            for n in nodes
        ]
        console().print(table(_HEADINGS, rows))
    counts = Counter(node.status for node in nodes)
    say(", ".join(f"{count:,} {state}" for state, count in counts.items()))
    if counts["stale"]:
        say(f"iwsn update {folder} --port PORT brings the stale ones to current by radio.")
    if not counts["unflashed"]:
        say(drills.summary())
        if drills.untested():
            say(f"iwsn drill {folder} --port PORT --untested drills just those.")

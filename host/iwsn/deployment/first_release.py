"""Boards of the first release, which speak version 1 of the wire and share one key.

keys.json lists the nodes that still have one. All else that a folder knows of them is here.
"""

import json

from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import OLD_KEY_FILE, read_key
from iwsn.errors import IwsnError
from iwsn.release.build import bridge_files
from iwsn.text import listing
from iwsn_node.startup import AIRS_FILE


def old_boards(deployment: Deployment) -> list[str]:
    """The planned nodes whose boards need a cable before any other can be surveyed or updated."""
    planned = deployment.plan.roles
    if (old := deployment.keyring.version_1_nodes(planned)) is not None:
        return old
    # No board has been flashed since the first release, so all that were flashed are its.
    flashed = {record.node for record in deployment.boards().values() if record.stamp}
    return [node for node in planned if node in flashed]


def known_link_keys(deployment: Deployment) -> list[bytes]:
    """The folder's links' keys, the latest first, and then any key that its old boards shared."""
    path = deployment.path / OLD_KEY_FILE
    return deployment.keyring.link_keys() + ([read_key(path)] if path.exists() else [])


def files_for_a_mixed_network(deployment: Deployment, node: str) -> dict[str, bytes]:
    """What a newly flashed board needs to speak version 1, for as long as any other board does."""
    if not (old := old_boards(deployment)):
        return {}
    config = deployment.board_config(node)
    if "sleep" in config or len(config.get("values", ())) > 0:
        raise IwsnError(
            f"{node} sleeps or names its values, which the first release's boards cannot "
            f"carry. Flash {listing(old)} without that, and then add it with iwsn update."
        )
    new = {"radio": config["radio"], "key": config["key"]}
    first = new | {"wire": 1, "key": read_key(deployment.path / OLD_KEY_FILE).hex()}
    return {AIRS_FILE: json.dumps({"format": 1, "airs": [first, new]}).encode()} | bridge_files()

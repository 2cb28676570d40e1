"""What goes on a board by cable and never by radio: its key, and any bridge to old boards."""

import json
from dataclasses import dataclass

from iwsn.deployment.first_release import files_for_a_mixed_network
from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import Keyring
from iwsn_node.startup import KEY_FILE


@dataclass(frozen=True)
class Outfit:
    """`files` go beside the release's, in its folder on the board."""

    key_id: str
    files: dict[str, bytes]


def outfit(
    deployment: Deployment, keyring: Keyring, node: str, mac: str = "", held: str = ""
) -> Outfit:
    """For the board with this MAC, which has `held` the key with that id."""
    key_id = keyring.issue(node, deployment.plan.roles, mac, held)
    key = keyring.node_key(deployment.book.addresses[node], key_id)
    files = {KEY_FILE: json.dumps({"format": 1, "id": key_id, "key": key.hex()}).encode()}
    return Outfit(key_id, files | files_for_a_mixed_network(deployment, node))

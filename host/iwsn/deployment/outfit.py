"""What goes on a board by cable and never by radio: its key, and any bridge to old boards."""

import json
from dataclasses import dataclass

from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import OLD_KEY_FILE, Keyring, read_key
from iwsn.errors import IwsnError
from iwsn.release.build import bridge_files
from iwsn.text import listing
from iwsn_node.startup import AIRS_FILE, KEY_FILE


@dataclass(frozen=True)
class Outfit:
    """`files` go beside the release's, in its folder on the board."""

    key_id: str
    files: dict[str, bytes]


def outfit(
    deployment: Deployment, keyring: Keyring, node: str, mac: str = "", held: str = ""
) -> Outfit:
    """For the board with this MAC, which has `held` the key with that id."""
    planned = deployment.plan.roles
    key_id = keyring.issue(node, planned, mac, held)
    key = keyring.node_key(deployment.book.addresses[node], key_id)
    files = {KEY_FILE: json.dumps({"format": 1, "id": key_id, "key": key.hex()}).encode()}
    if old := keyring.version_1_nodes(planned):
        config = deployment.board_config(node)
        if "sleep" in config or len(config.get("values", ())) > 0:
            raise IwsnError(
                f"{node} sleeps or names its values, which the first release's boards cannot "
                f"carry. Flash {listing(old)} without that, and then add it with iwsn update."
            )
        new = {"radio": config["radio"], "key": config["key"]}
        first = new | {"wire": 1, "key": read_key(deployment.path / OLD_KEY_FILE).hex()}
        files[AIRS_FILE] = json.dumps({"format": 1, "airs": [first, new]}).encode()
        files |= bridge_files()
    return Outfit(key_id, files)

"""The links' key never goes backward.

A folder knows its present key and those that it has retired. A network that runs on any other got
that key from another copy of the folder, or from this one before it was restored. To give it this
folder's key could let in a board that has been shut out.
"""

from collections.abc import Iterable

from iwsn.deployment.first_release import known_link_keys
from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import KEYS_FILE
from iwsn.errors import IwsnError
from iwsn.parts.radios import RADIOS
from iwsn_node import tuning

_CHANNELS = sorted({channel for radio in RADIOS.values() for channel in radio.channels})
_PAN_IDS = range(1 << 16)


class NewerKeyError(IwsnError):
    """The network runs on a key that the folder never had."""


def require_known_key(deployment: Deployment, gateway: str, fingerprint: bytes) -> None:
    """`fingerprint` is that of the gateway's settings in use: a key, a channel and any PAN id."""
    radio = deployment.board_config(gateway)["radio"]
    keys = known_link_keys(deployment)
    if _fits(fingerprint, keys, [radio.get("pan_id", 0)]):
        return
    # The PAN id may be changing too. That search is long, so only the latest keys get it.
    if "pan_id" in radio and _fits(fingerprint, keys[:2], _PAN_IDS):
        return
    raise NewerKeyError(
        f"{gateway} runs on a links' key that {deployment.path / KEYS_FILE} does not know. The "
        "network was rekeyed from another copy of the folder, or after this one's backup was made. "
        "Nothing has been changed. Use that newer copy; or run iwsn update --rekey, which moves "
        "all nodes on to a new key."
    )


def _fits(fingerprint: bytes, keys: list[bytes], pan_ids: Iterable[int]) -> bool:
    texts = [key.hex() for key in keys]
    return any(
        tuning.fingerprint({"key": key, "radio": {"channel": channel, "pan_id": pan_id}})
        == fingerprint
        for pan_id in pan_ids
        for key in texts
        for channel in _CHANNELS
    )

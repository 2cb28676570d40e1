"""What a board has read from its flash at its start, and where. `booting` does the reading."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.hardware import Hardware
    from iwsn_node.radio import Radio

CONFIG_FORMAT = 2
BOOTS_FILE = "/iwsn-boots.txt"
# The boot's number is followed by this once the boot has ended in good order.
CLOSED = b" closed"
TRIAL_FILE = "/iwsn-trial.txt"  # It is main.py's, and is there while this release is on trial.
# These lie in a release's folder, and are no part of the release.
KEY_FILE = "key.json"
AIRS_FILE = "airs.json"


class Board:
    """What a node is told of the board that it runs on."""

    KEPT = "free_kb:i"

    config: "dict[str, Any]"
    key: bytes
    key_id: str
    # Each has the radio's settings and the links' key. There are two during a change of them.
    radio_settings: "list[dict[str, Any]]"
    on_trial: bool
    entropy: bytes
    boots: int
    stamp: bytes  # It is a digest of the files that the board booted from.
    closed = False  # The boot before this one ended in good order.
    woke = False  # It woke from deep sleep, into the same boot.
    # The driver keeps these up to date.
    radio: "Radio"
    free_kb = 0
    radio_errors = 0
    radio_fault = ""

    def __init__(self, hardware: "Hardware", folder: str) -> None:
        self.hardware = hardware
        self.folder = folder

    def close(self) -> None:
        """Note that this boot has lost nothing."""
        try:  # noqa: SIM105
            self.hardware.files.write(BOOTS_FILE, str(self.boots).encode() + CLOSED)
        except OSError:
            pass  # The host will then allow for a loss.

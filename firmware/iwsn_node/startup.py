"""What a board reads from its flash when it starts."""

import binascii
import hashlib
import json

from iwsn_node.messages import UNCOUNTED

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.hardware import Files, Hardware
    from iwsn_node.radio import Radio

CONFIG_FORMAT = 2
BOOTS_FILE = "/iwsn-boots.txt"
TRIAL_FILE = "/iwsn-trial.txt"  # main.py's: it is there while this release is on trial
# These lie in a release's folder, and are no part of the release.
KEY_FILE = "key.json"
AIRS_FILE = "airs.json"
_CLOSED = b" closed"


class Board:
    """What a node is told of the board that it runs on."""

    boots = 0
    closed = False  # whether the boot before this one ended in good order
    woke = False  # from deep sleep, into the same boot
    stamp = b""  # a digest of the files that it booted from
    entropy = b""
    # The driver keeps these up to date.
    radio: "Radio"
    free_kb = 0
    radio_errors = 0
    radio_fault = ""

    def __init__(self, hardware: "Hardware", folder: str) -> None:
        self.hardware = hardware
        self.folder = folder
        self.reset_cause = hardware.reset_cause
        self.config: dict[str, Any] = self._json("config.json")
        if self.config["format"] != CONFIG_FORMAT:
            raise ValueError("config.json is for another release: flash this board again")
        self.on_trial = hardware.files.size(TRIAL_FILE) > 0
        key = self._json(KEY_FILE)
        self.key_id: str = key["id"]
        self.key = binascii.unhexlify(key["key"])
        # The settings of the radio and its key. While the network is changing them there are two.
        self.radio_settings: list[dict[str, Any]] = [self.config]
        if hardware.files.size(folder + "/" + AIRS_FILE) > 0:
            self.radio_settings = self._json(AIRS_FILE)["airs"]

    def count_boot(self) -> None:
        """The one write to flash that a healthy node makes. Nonces rest on it."""
        files = self.hardware.files
        try:
            text = files.read(BOOTS_FILE)
            self.closed = text.endswith(_CLOSED)
            self.boots = int(text.split()[0]) + 1 & 0xFFFFFF
        except (OSError, ValueError, IndexError):
            self._draw_boot()
        try:
            files.write(BOOTS_FILE, str(self.boots).encode())
        except OSError:  # A full or worn flash must not stop the node.
            self._draw_boot()
        self.stamp = digest(files, self.folder)[:4]

    def close(self) -> None:
        """Note that this boot has lost nothing."""
        try:  # noqa: SIM105
            self.hardware.files.write(BOOTS_FILE, str(self.boots).encode() + _CLOSED)
        except OSError:
            pass  # The host will then allow for a loss.

    def _draw_boot(self) -> None:
        self.boots = UNCOUNTED | int.from_bytes(self.entropy[:3], "big")

    def _json(self, name: str) -> "Any":
        return json.loads(self.hardware.files.read(self.folder + "/" + name))


def release_names(files: "Files", folder: str) -> "list[str]":
    """A release's files, in the order of `iwsn.release.build`."""
    names = ["iwsn_node/" + name for name in files.names(folder + "/iwsn_node")]
    return names + [n for n in ("config.json", "read.py") if files.size(folder + "/" + n) >= 0]


def digest(files: "Files", folder: str, names: "list[str] | None" = None) -> bytes:
    """The SHA-256 of files' names and contents: by default, of the whole release."""
    state = hashlib.sha256()
    for name in release_names(files, folder) if names is None else names:
        state.update(name.encode())
        for offset in range(0, files.size(folder + "/" + name), 1024):
            state.update(files.read(folder + "/" + name, offset, 1024))
    return state.digest()

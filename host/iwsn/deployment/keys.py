"""The host's secret, the keys that come from it, and keys.json: which key is on which board.

A board holds its own key and the links' key, and never the secret. Each key has an id, which is
drawn when a board first becomes a node. So a replacement does not share the old board's key.
"""

import json
import re
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import cache
from pathlib import Path

from iwsn.deployment.inventory import INVENTORY_FILE, is_virtual, read_inventory
from iwsn.deployment.locks import locked
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_bytes, read_versioned, write_atomic
from iwsn_node.sealing import derive

FORMAT = 1
SECRET_FILE = "secret.key"
KEYS_FILE = "keys.json"
# The one key that all boards of the first release hold.
OLD_KEY_FILE = "network.key"
# The patterns take in any key that a user keeps in the folder, such as a broker's client key.
_PRIVATE_KEYS = (SECRET_FILE, OLD_KEY_FILE, "opcua-key.pem", "*.key", "*key.pem")
_KEPT_FROM_GIT = (*_PRIVATE_KEYS, ".monitors/", "readings.db*")


@dataclass
class Issued:
    """The content of keys.json. Nothing in it is secret."""

    secret: str  # its fingerprint
    links: str  # the id of the links' key
    # Each node's key ids: its board's, and those of any flash that has not been seen to finish.
    nodes: dict[str, list[str]] = field(default_factory=dict)
    # The nodes whose boards speak only version 1. None until the first new board is flashed.
    version_1: list[str] | None = None
    # The ids of the links' keys that came before, the latest first.
    retired_links: list[str] = field(default_factory=list)


class Keyring:
    """A deployment's keys. With `in_memory`, for a simulation, no change reaches the folder."""

    def __init__(self, folder: Path, *, in_memory: bool = False) -> None:
        self._folder, self._in_memory = folder, in_memory
        self._secret = open_secret(folder)
        self._derive = cache(lambda purpose: derive(self._secret, purpose.encode()))
        self._read_at: tuple[int, int] | None = None
        self._issued = self._read()
        if in_memory:
            self._issued.nodes, self._issued.version_1 = {}, []

    @property
    def link_key(self) -> bytes:
        return self.link_keys()[0]

    def link_keys(self) -> list[bytes]:
        """The present key of the links, and then those that it has retired."""
        ids = self._issued.links, *self._issued.retired_links
        return [self._derive(f"links {key_id}")[:16] for key_id in ids]

    def node_key(self, address: int, key_id: str) -> bytes:
        return self._derive(f"node {address} {key_id}")

    def ids(self, node: str) -> list[str]:
        return self._issued.nodes.get(node, [])

    def refresh(self) -> None:
        """Take in what another command has written."""
        if not self._in_memory and self._read_at != self._file_facts():
            self._issued = self._read()

    def version_1_nodes(self, planned: Collection[str]) -> list[str] | None:
        """The planned nodes that still have an old board. None if no board is known to be new."""
        old = self._issued.version_1
        return None if old is None else [node for node in old if node in planned]

    def issue(self, node: str, planned: Collection[str], mac: str = "", held: str = "") -> str:
        """The id of the key for a board that is being flashed. One that it has `held` is kept."""
        with self._changing() as issued:
            if issued.version_1 is None:
                issued.version_1 = _flashed_by_first_release(self._folder, is_virtual(mac))
            issued.version_1 = [old for old in issued.version_1 if old in planned]
            ids = issued.nodes.setdefault(node, [])
            if held not in ids:
                ids.append(held := secrets.token_hex(8))
        return held

    def confirm(self, node: str, key_id: str) -> None:
        """A board has been seen to run with this key. The node's other keys are void."""
        with self._changing() as issued:
            issued.nodes[node] = [key_id]
            issued.version_1 = [old for old in issued.version_1 or () if old != node]

    def rekey(self) -> None:
        """Draw a new key for the links."""
        with self._changing() as issued:
            issued.retired_links.insert(0, issued.links)
            issued.links = secrets.token_hex(8)

    def void_all_but(self, planned: Collection[str]) -> None:
        """Believe no more of the boards whose nodes have left the plan."""
        with self._changing() as issued:
            issued.nodes = {node: ids for node, ids in issued.nodes.items() if node in planned}

    @contextmanager
    def _changing(self) -> Iterator[Issued]:
        if self._in_memory:
            yield self._issued
            return
        with locked(self._folder, KEYS_FILE):
            issued = self._read()
            before = asdict(issued)
            yield issued
            if asdict(issued) != before:
                _write(self._folder, issued)
            self._issued = issued

    def _file_facts(self) -> tuple[int, int] | None:
        try:
            facts = (self._folder / KEYS_FILE).stat()
        except OSError:
            return None
        return facts.st_mtime_ns, facts.st_size

    def _read(self) -> Issued:
        self._read_at = self._file_facts()
        issued = _read(self._folder)
        if issued.secret != _fingerprint(self._secret):
            raise InputError(
                f"{self._folder / SECRET_FILE} is not the secret that {KEYS_FILE} was made with. "
                "Restore both from one backup."
            )
        return issued


def open_secret(folder: Path) -> bytes:
    """The folder's secret. It gets a new one only where no board can depend on an old."""
    if not all((folder / name).exists() for name in (SECRET_FILE, KEYS_FILE)):
        with locked(folder, KEYS_FILE):
            _create(folder)
    return read_key(folder / SECRET_FILE)


def read_key(path: Path) -> bytes:
    key = read_versioned(path, FORMAT).get("key")
    # Not through Fields, which would quote the value.
    if not isinstance(key, str) or not re.fullmatch("[0-9a-f]{64}", key):
        raise InputError(f"{path}: the key is damaged. Restore the file from a backup.")
    return bytes.fromhex(key)


def _create(folder: Path) -> None:
    missing = [name for name in (SECRET_FILE, KEYS_FILE) if not (folder / name).exists()]
    first_release = len(missing) == 2 and (folder / OLD_KEY_FILE).exists()
    if missing and read_inventory(folder) and not first_release:
        raise InputError(
            f"{folder / missing[0]} is missing, and the flashed boards depend on it. Restore it; "
            f"or delete {INVENTORY_FILE} to get a new one, and flash every board again."
        )
    keep_from_git(folder)
    if SECRET_FILE in missing:
        content = json.dumps({"format": FORMAT, "key": secrets.token_hex(32)}) + "\n"
        write_atomic(folder / SECRET_FILE, content, private=True)
    if missing:
        _write(folder, Issued(_fingerprint(read_key(folder / SECRET_FILE)), secrets.token_hex(8)))


def keep_from_git(folder: Path) -> None:
    """Add to the folder's .gitignore whatever it lacks of the keys and the store."""
    ignore = folder / ".gitignore"
    present = read_bytes(ignore) if ignore.exists() else b""
    if missing := [name for name in _KEPT_FROM_GIT if name.encode() not in present.split()]:
        kept = present.rstrip(b"\n") + b"\n" if present else b""
        write_atomic(ignore, kept + "".join(f"{name}\n" for name in missing).encode())


def _flashed_by_first_release(folder: Path, virtual: bool) -> list[str]:
    """A rehearsal in the lab leaves no old board in the plant, nor the reverse."""
    boards = read_inventory(folder) if (folder / OLD_KEY_FILE).exists() else {}
    return sorted({r.node for mac, r in boards.items() if r.stamp and is_virtual(mac) == virtual})


def _fingerprint(secret: bytes) -> str:
    return derive(secret, b"fingerprint")[:8].hex()


def _read(folder: Path) -> Issued:
    path = folder / KEYS_FILE
    top = Fields(read_versioned(path, FORMAT), str(path))
    nodes = top.table("nodes", required=True)

    def is_id(value: object) -> bool:
        return isinstance(value, str) and bool(re.fullmatch("[0-9a-f]{16}", value))

    return Issued(
        top.name("secret"),
        top.name("links"),
        {node: list(nodes.items(node, is_id, "what iwsn flash wrote")) for node in nodes.values},
        list(top.names("version_1")) if top.has("version_1") else None,
        list(top.names("retired_links")) if top.has("retired_links") else [],
    )


def _write(folder: Path, issued: Issued) -> None:
    content = {"format": FORMAT} | asdict(issued)
    write_atomic(folder / KEYS_FILE, json.dumps(content, indent=1) + "\n")

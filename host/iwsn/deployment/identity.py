"""What makes a network itself: its name, its nodes' radio addresses and its key."""

import json
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_bytes, read_versioned, write_atomic

FORMAT = 1
ADDRESSES_FILE = "addresses.json"
KEY_FILE = "network.key"
# 802.15.4 reserves the two above this, and the protocol uses 0 for nobody.
MAX_ADDRESS = 0xFFFD
_KEPT_FROM_GIT = (KEY_FILE, ".monitors/", "readings.db*")


@dataclass(frozen=True)
class AddressBook:
    """An address is never changed or given out again: the board that has it may still be on."""

    network: str
    addresses: dict[str, int]

    @classmethod
    def open(cls, folder: Path, nodes: Iterable[str]) -> "AddressBook":
        """The folder's book, made or extended so that each of the nodes is in it."""
        path = folder / ADDRESSES_FILE
        book = cls._read(path) if path.exists() else cls(secrets.token_hex(4), {})
        if new := [node for node in nodes if node not in book.addresses]:
            first = max(book.addresses.values(), default=0) + 1
            book.addresses.update({node: first + n for n, node in enumerate(new)})
            write_atomic(path, json.dumps({"format": FORMAT} | vars(book), indent=1) + "\n")
        return book

    @classmethod
    def _read(cls, path: Path) -> "AddressBook":
        top = Fields(read_versioned(path, FORMAT), str(path))
        table = top.table("addresses", required=True)
        for node in table.values:
            table.get(node, lambda value: type(value) is int and value > 0, "a whole number from 1")
        if len(set(table.values.values())) < len(table.values):
            raise InputError(f"{path}: two nodes share an address. Restore the file from a backup.")
        return cls(top.name("network"), table.values)


def create_key(folder: Path) -> None:
    """Give the folder a key if it has none, and see to it that git ignores the key."""
    ignore = folder / ".gitignore"
    present = read_bytes(ignore) if ignore.exists() else b""
    if missing := [name for name in _KEPT_FROM_GIT if name.encode() not in present.split()]:
        kept = present.rstrip(b"\n") + b"\n" if present else b""
        write_atomic(ignore, kept + "".join(f"{name}\n" for name in missing).encode())
    if not (folder / KEY_FILE).exists():
        content = json.dumps({"format": FORMAT, "key": secrets.token_hex(32)}) + "\n"
        write_atomic(folder / KEY_FILE, content, private=True)


def read_key(folder: Path) -> str:
    """The key, in hexadecimal."""
    path = folder / KEY_FILE
    key = read_versioned(path, FORMAT).get("key")
    # Not through Fields, which would quote the value.
    if not isinstance(key, str) or not re.fullmatch("[0-9a-f]{64}", key):
        raise InputError(f"{path}: the key is damaged. Restore the file from a backup.")
    return key

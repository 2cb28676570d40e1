"""What makes a network itself: its name, and its nodes' radio addresses."""

import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic

FORMAT = 1
ADDRESSES_FILE = "addresses.json"
# 802.15.4 reserves the two above this, and the protocol uses 0 for nobody.
MAX_ADDRESS = 0xFFFD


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

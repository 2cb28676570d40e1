"""boards.json: which board, by its factory MAC, is which node, and what it carries."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from iwsn.deployment.locks import locked
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic

FORMAT = 1
INVENTORY_FILE = "boards.json"
# Locally administered, so no factory MAC starts with it.
LAB_MAC_PREFIX = b"\x02\x1a"


@dataclass(frozen=True)
class BoardRecord:
    """`stamp` is the digest of the board's files, once it has been seen to boot from them."""

    node: str
    stamp: str = ""
    micropython: str = ""
    image: str = ""  # the SHA-256 of the MicroPython image, if iwsn installed it
    flashed: str = ""


def is_virtual(mac: str) -> bool:
    return mac.startswith(LAB_MAC_PREFIX.hex(":"))


def read_inventory(folder: Path) -> dict[str, BoardRecord]:
    path = folder / INVENTORY_FILE
    if not path.exists():
        return {}
    boards = Fields(read_versioned(path, FORMAT), str(path)).table("boards", required=True)
    records = {mac: boards.table(mac, required=True) for mac in boards.values}
    return {
        mac: BoardRecord(
            record.name("node"), *map(record.text, ("stamp", "micropython", "image", "flashed"))
        )
        for mac, record in records.items()
    }


@contextmanager
def changing_inventory(folder: Path) -> Iterator[dict[str, BoardRecord]]:
    """The boards by MAC, saved on leaving. Other threads and other `iwsn flash` commands wait."""
    with locked(folder, INVENTORY_FILE):
        boards = read_inventory(folder)
        before = dict(boards)
        yield boards
        if boards != before:
            content = {"format": FORMAT, "boards": {mac: asdict(r) for mac, r in boards.items()}}
            write_atomic(folder / INVENTORY_FILE, json.dumps(content, indent=1) + "\n")

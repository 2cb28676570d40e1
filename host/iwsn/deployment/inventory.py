"""boards.json: which board, by its factory MAC, is which node, and what it carries."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from iwsn.deployment.locks import locked
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic

FORMAT = 1
INVENTORY_FILE = "boards.json"
# Locally administered, so no factory MAC starts with it.
LAB_MAC_PREFIX = b"\x02\x1a"
# A board has this for its stamp during a trial. It is no release's.
IN_DOUBT = "unknown"


@dataclass(frozen=True)
class BoardRecord:
    """`stamp` is the digest of the files that this folder gave it, once it has booted from them.

    `heard` is the stamp that the board itself last reported, where that is another.
    """

    node: str
    stamp: str = ""
    micropython: str = ""
    image: str = ""  # the SHA-256 of the MicroPython image, if iwsn installed it
    flashed: str = ""
    heard: str = ""
    chip: str = ""
    heap_kb: int = 0  # what it had for a node when it was flashed

    @property
    def running(self) -> str:
        """The stamp of what it runs, as far as this folder knows."""
        return self.stamp if self.stamp in ("", IN_DOUBT) else self.heard or self.stamp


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
            record.name("node"),
            **{key: record.text(key) for key in ("stamp", "micropython", "image", "flashed")},
            heard=record.text("heard") if record.has("heard") else "",
            chip=record.text("chip") if record.has("chip") else "",
            heap_kb=int(record.number("heap_kb")) if record.has("heap_kb") else 0,
        )
        for mac, record in records.items()
    }


def note_heard(folder: Path, stamps: Mapping[str, str], *, virtual: bool) -> None:
    """Keep the stamps that nodes have reported. A board of the lab says nothing of a real one."""

    def with_news(boards: Mapping[str, BoardRecord]) -> dict[str, BoardRecord]:
        return {
            mac: replace(record, heard="" if stamp == record.stamp else stamp)
            for mac, record in boards.items()
            if record.stamp and is_virtual(mac) == virtual
            if (stamp := stamps.get(record.node)) and stamp != (record.heard or record.stamp)
        }

    if with_news(read_inventory(folder)):  # Mostly there is none, and no lock is needed.
        with changing_inventory(folder) as boards:
            boards |= with_news(boards)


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

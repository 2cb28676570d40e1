"""Boots in the store, and taking over those of seen.json, where the first release kept them."""

import json
import sqlite3
from pathlib import Path
from typing import Any

from iwsn.events import Quantity
from iwsn.fields import Fields
from iwsn.files import read_versioned
from iwsn.protocol.ledger import Boot
from iwsn.store.database import Database

SEEN_FILE = "seen.json"
_SEEN_FORMAT = 1
_COLUMNS = ("node", "session", "number", "lab")
_SELECT = "SELECT name, session, number, lab, state FROM boots JOIN nodes ON nodes.id = node"


class StoredBoots:
    """The ledger's archive."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def boot(self, node: str, session: bytes) -> Boot | None:
        return self._find("name = ? AND session = ?", node, session)

    def boot_before(self, node: str, number: int | None) -> Boot | None:
        below = float("inf") if number is None else number
        return self._find("name = ? AND number < ? ORDER BY number DESC", node, below)

    def _find(self, condition: str, *arguments: object) -> Boot | None:
        for node, session, number, lab, text in self._database.rows(
            f"{_SELECT} WHERE {condition} LIMIT 1", arguments
        ):
            with self._database.parsing():
                state = json.loads(text)
                state["quantities"] = tuple(Quantity(*each) for each in state["quantities"])
                return Boot(node, session, number, lab=bool(lab), **state)
        return None


def save_boot(connection: sqlite3.Connection, node: int, boot: Boot) -> int:
    """Returns the boot's id."""
    state = json.dumps({key: value for key, value in vars(boot).items() if key not in _COLUMNS})
    connection.execute(
        "INSERT INTO boots (node, number, session, lab, state) VALUES (?, ?, ?, ?, ?) "
        "ON CONFLICT (node, session) DO UPDATE SET state = excluded.state "
        "WHERE state != excluded.state",
        (node, boot.number, boot.session, boot.lab, state),
    )
    query = "SELECT id FROM boots WHERE node = ? AND session = ?"
    boot_id: int = connection.execute(query, (node, boot.session)).fetchone()[0]
    connection.executemany(
        "INSERT INTO quantities VALUES (?, ?, ?, ?) ON CONFLICT (boot, place) DO UPDATE "
        "SET name = excluded.name, unit = excluded.unit "
        "WHERE (name, unit) != (excluded.name, excluded.unit)",
        [(boot_id, place, *quantity) for place, quantity in enumerate(boot.quantities, 1)],
    )
    return boot_id


def read_seen(path: Path, lab: bool) -> list[Boot]:
    """Each node's boots, the oldest first. The file's own date stands for their last readings'."""
    nodes = Fields(read_versioned(path, _SEEN_FORMAT), str(path)).table("nodes")
    written = path.stat().st_mtime
    boots = []
    for node in nodes.values:
        for key, number, seq in nodes.items(node, _is_row, "what the monitor wrote, or delete it"):
            session = bytes.fromhex(key)
            count = int.from_bytes(session[:2])
            boot = Boot(node, session, number, count, lab, next_seq=seq)
            if seq is not None:
                boot.newest_seq, boot.newest_time = seq - 1, written
            boots.append(boot)
    return boots


def _is_row(row: Any) -> bool:
    match row:
        case [str(key), int(number), int() | None as seq] if len(key) == 10:
            return set(key) <= set("0123456789abcdef") and 0 <= number | (seq or 0) < 1 << 62
    return False

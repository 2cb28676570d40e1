"""values.json: the names and units that each number in a sensor's messages stands for.

A backlog can outlive the read() that made it, so no entry is ever changed or removed.
"""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path

from iwsn.deployment.locks import locked
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic

FORMAT = 1
VALUES_FILE = "values.json"
_NUMBERS = 0xFFF


def read_quantities(folder: Path) -> dict[int, dict[str, str]]:
    """Each list of names with their units, by its number."""
    path = folder / VALUES_FILE
    if not path.exists():
        return {}
    lists = Fields(read_versioned(path, FORMAT), str(path)).table("lists", required=True)
    if not all(number.isdecimal() for number in lists.values):
        raise InputError(f"{path} is damaged. Restore it from a backup, or delete it.")
    tables = {int(number): lists.table(number, required=True) for number in lists.values}
    return {n: {name: table.text(name) for name in table.values} for n, table in tables.items()}


def number_of(folder: Path, units: Mapping[str, str]) -> int:
    """As in `iwsn_node.messages.BATCH`. It comes from a checksum, so a lost file is made again."""
    start = zlib.crc32(json.dumps(units).encode())
    with locked(folder, VALUES_FILE):
        known = read_quantities(folder)
        for step in range(_NUMBERS):
            number = len(units) - 1 << 12 | (start + step) % _NUMBERS + 1
            if number not in known:
                content = {"format": FORMAT, "lists": known | {number: dict(units)}}
                write_atomic(folder / VALUES_FILE, json.dumps(content, ensure_ascii=False) + "\n")
            if list(known.get(number, units).items()) == list(units.items()):
                return number
    raise InputError(f"{folder / VALUES_FILE} is full: it takes {_NUMBERS:,} different VALUES.")

"""values.json: the names, units and scales that each number in a sensor's messages stands for.

A backlog can outlive the read() that made it, so no entry is ever changed or removed.
"""

import json
import zlib
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path

from iwsn.deployment.locks import locked
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic
from iwsn.parts.measurements.values import HIGH, Value, sent_units

FORMAT = 1
VALUES_FILE = "values.json"
_NUMBERS = 0xFFF


def read_quantities(folder: Path) -> dict[int, dict[str, Value]]:
    """Each list of values, by its number."""
    path = folder / VALUES_FILE
    if not path.exists():
        return {}
    content = Fields(read_versioned(path, FORMAT), str(path))
    lists, conversions = content.table("lists", required=True), content.table("conversions")
    try:
        return {
            int(number): _values(lists.table(number, required=True), conversions.table(number))
            for number in lists.values
        }
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{path} is damaged. Restore it from a backup, or delete it.") from None


def number_of(folder: Path, values: Mapping[str, Value]) -> int:
    """As in `iwsn_node.messages.BATCH`. It comes from a checksum, so a lost file is made again."""
    units, conversions = sent_units(values), _conversions(values)
    start = zlib.crc32(json.dumps([units, conversions] if conversions else units).encode())
    with locked(folder, VALUES_FILE):
        known = read_quantities(folder)
        for step in range(_NUMBERS):
            number = len(units) - 1 << 12 | (start + step) % _NUMBERS + 1
            if number not in known:
                _write(folder, known | {number: dict(values)})
            if list(known.get(number, values).items()) == list(values.items()):
                return number
    raise InputError(f"{folder / VALUES_FILE} is full: it takes {_NUMBERS:,} different VALUES.")


def _write(folder: Path, lists: Mapping[int, Mapping[str, Value]]) -> None:
    content = {
        "format": FORMAT,
        "lists": {number: sent_units(values) for number, values in lists.items()},
        "conversions": {n: found for n, values in lists.items() if (found := _conversions(values))},
    }
    write_atomic(folder / VALUES_FILE, json.dumps(content, ensure_ascii=False) + "\n")


def _conversions(values: Mapping[str, Value]) -> dict[str, dict[str, object]]:
    return {
        name: {"scale": str(value.scale), "wide": value.wide, "unsigned": value.unsigned}
        for name, value in values.items()
        if not value.is_sent_as_it_is
    }


def _values(units: Fields, conversions: Fields) -> dict[str, Value]:
    values = {name: Value(units.text(name)) for name in units.values}
    for name in conversions.values.keys() & values.keys():
        given = conversions.table(name)
        wide, unsigned = (bool(given.values.get(key)) for key in ("wide", "unsigned"))
        values[name] = Value(values[name].unit, Fraction(given.text("scale")), wide, unsigned)
    halves = {name + HIGH for name, value in values.items() if value.wide}
    return {name: value for name, value in values.items() if name not in halves}

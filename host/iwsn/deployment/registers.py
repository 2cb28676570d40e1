"""Which Modbus registers each value has. Once given, they never move and never go to another.

registers.json is the record, because a spreadsheet turns the id 007 into 7 and makes it easy to
drop a row. modbus.csv shows the record to people, and is read only if the record is lost.
"""

import csv
import io
import json
import re
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from iwsn.deployment.locks import locked
from iwsn.deployment.tags import Tag
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_bytes, read_versioned, replace_file, write_atomic
from iwsn.site.readers.decoding import decode
from iwsn.text import counted, printable, spreadsheet_cell

FORMAT = 1
RECORD_FILE = "registers.json"
MAP_FILE = "modbus.csv"
# Each value has a block of registers: a float, its quality, its age, and itself as a whole number.
FIRST, BLOCK = 10, 6
BLOCKS = range(FIRST, 65_536 - BLOCK + 1, BLOCK)
_BESIDE = {"quality_register": 2, "age_register": 3, "whole_register": 4}
_MOST_BYTES = 20_000_000
_RESTORE = f"Restore {RECORD_FILE} or {MAP_FILE} from a backup."


class Entry(NamedTuple):
    register: int
    unit: str = ""
    in_use: bool = False
    description: str = ""


Registers = dict[Tag, Entry]
Note = Callable[[str], None]


def assign_registers(
    folder: Path,
    units: Mapping[Tag, str],
    note: Note = lambda text: None,
    descriptions: Mapping[str, str] | None = None,
) -> Registers:
    """Give registers to those of these tags that have none. Returns all that were ever given.

    `descriptions` are by node. With none, each value keeps the one that it has.
    """
    with locked(folder, RECORD_FILE):
        before = read_registers(folder)
        after = {tag: entry._replace(in_use=False) for tag, entry in before.items()}
        last = max((entry.register for entry in before.values()), default=FIRST - BLOCK)
        free = iter(range(last + BLOCK, BLOCKS.stop, BLOCK))
        for tag, unit in units.items():
            if register := before[tag].register if tag in before else next(free, None):
                kept = before[tag].description if tag in before else ""
                description = kept if descriptions is None else descriptions.get(tag.node, "")
                after[tag] = Entry(register, unit, True, description)
        if left_out := len(units.keys() - after.keys()):
            note(
                f"{folder / MAP_FILE} is full at {len(BLOCKS):,} values, and lacks "
                f"{counted(left_out, 'value')}. Use OPC UA, or split the site."
            )
        if after != before or not (folder / RECORD_FILE).exists():
            rows = [{"tag": tag.path, **entry._asdict()} for tag, entry in after.items()]
            write_atomic(folder / RECORD_FILE, json.dumps({"format": FORMAT, "values": rows}))
        try:
            _show(folder / MAP_FILE, _as_csv(before), _as_csv(after), note)
        except InputError as error:  # Someone who has the map open must not stop the serving.
            note(f"{error} Until then, the map is out of date.")
    return after


def read_registers(folder: Path) -> Registers:
    if (path := folder / RECORD_FILE).exists():
        return _checked(path, _recorded(path))
    if (path := folder / MAP_FILE).exists():
        return _checked(path, _shown(path))
    return {}


def _show(path: Path, old: bytes, new: bytes, note: Note) -> None:
    found = read_bytes(path, _MOST_BYTES) if path.exists() else None
    if found == new:
        return
    if found not in (None, old):
        kept = path.with_stem(time.strftime("modbus-edited-%Y%m%d-%H%M%S"))
        try:
            replace_file(path, kept)
        except OSError as error:
            raise InputError(f"{path}: cannot move it ({error.strerror}). Check it.") from error
        note(f"{path} was edited, which moves no register. Your version is now {kept.name}.")
    write_atomic(path, new)


def _as_csv(registers: Registers) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    # With no descriptions the file is as earlier releases wrote it, and is not taken for edited.
    described = ["description"] * any(entry.description for entry in registers.values())
    headings = ["tag", "node", "value", "register", "unit", *_BESIDE, "in_use", "format"]
    writer.writerow(headings + described)
    for tag, (register, unit, in_use, description) in registers.items():
        node, name, unit, description = (
            spreadsheet_cell(printable(cell)) for cell in (*tag, unit, description)
        )
        beside = (register + offset for offset in _BESIDE.values())
        row = [tag.path, node, name, register, unit, *beside, int(in_use), FORMAT]
        writer.writerow([*row, description] if described else row)
    # Excel needs the byte-order mark. A script that overlooks it loses only the first heading.
    return text.getvalue().encode("utf-8-sig")


def _recorded(path: Path) -> Iterable[tuple[str, Entry]]:
    record = Fields(read_versioned(path, FORMAT), str(path))
    if not record.has("values"):
        raise InputError(f"{path} is damaged. {_RESTORE}")
    for row in record.tables("values"):
        register = row.get("register", lambda value: type(value) is int, "a whole number")
        in_use, description = row.values.get("in_use") is True, row.values.get("description", "")
        yield row.text("tag"), Entry(register, row.text("unit"), in_use, str(description))


def _shown(path: Path) -> Iterable[tuple[str, Entry]]:
    """The columns that matter are ASCII, so any code page will do."""
    text = decode(read_bytes(path, _MOST_BYTES), path, "latin-1", lambda text: None)
    heading = re.search(r"(?im)^.*?([,;\t|])[ \"]*register\b", text)
    rows = csv.reader(
        io.StringIO(text[heading.start() :] if heading else ""),
        delimiter=heading[1] if heading else ",",
        skipinitialspace=True,
    )
    try:
        headings, *body = [[cell.strip() for cell in row] for row in rows] or [[]]
    except csv.Error as error:
        raise InputError(f"{path} is damaged ({error}). {_RESTORE}") from error
    headings = [cell.lower() for cell in headings]
    if any(headings.count(name) != 1 for name in ("register", "tag", "format")):
        raise InputError(f"{path} needs one column each of register, tag and format. {_RESTORE}")
    for cells in filter(any, body):
        row = dict(zip(headings, cells, strict=False))
        tag, register, version = (row.get(name, "") for name in ("tag", "register", "format"))
        if not re.fullmatch(rf"{FORMAT}([.,]0+)?", version):
            raise InputError(
                f"{path}: the row of {cells[0]!r} has format {version!r}, not {FORMAT}. "
                f"If a newer iwsn wrote it, upgrade. {_RESTORE}"
            )
        if not (whole := re.fullmatch(r"(\d{1,5})([.,]00?)?", register)):
            raise InputError(f"{path}: {tag!r} has the register {register!r}. {_RESTORE}")
        yield tag, Entry(int(whole[1]))


def _checked(path: Path, rows: Iterable[tuple[str, Entry]]) -> Registers:
    registers: Registers = {}
    taken = set()
    for text, entry in sorted(rows, key=lambda row: row[1]):
        tag = Tag.from_path(text)
        if not tag or tag in registers or entry.register in taken or entry.register not in BLOCKS:
            raise InputError(
                f"{path}: {text!r} at register {entry.register} is repeated, or is not as iwsn "
                f"wrote it. {_RESTORE}"
            )
        registers[tag] = entry
        taken.add(entry.register)
    return registers

"""Spreadsheets: xlsx, xlsb, xls and ods."""

import io
import json
import re
import struct
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.readers.archives import Archive, is_archive
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.tables import workbook_process
from iwsn.site.readers.tables.sheets import (
    MAX_CELLS,
    MAX_COLUMNS,
    SPARE_ROWS,
    Row,
    Sheet,
    as_cell,
    too_large,
)

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ADVICE = "Delete any stray cell far from the table, which Ctrl-End finds, or save it as CSV."
_SECONDS = 60
_SMALL_SHEET = 1_000_000
# Columns up to this one keep their numbers, by which a user may name them.
_KEPT_COLUMNS = 26
_CELL = re.compile(
    rb"""(<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["'])([A-Z]{1,3})(\d{1,9})(?=["'][^<>]*(?<!/)>)"""
)


def read_workbook(file: SourceFile) -> list[Sheet]:
    """The sheet named, or else every visible sheet that holds something."""
    data, path, wanted = file.data, file.path, file.told.sheet
    numbers: list[int] = []
    if is_archive(data):
        _refuse_past_limits(file)
        data, numbers = _without_gaps(data, path)
    book = _cells(data, file)
    if "error" in book and data.startswith(OLD_EXCEL):
        book = _cells(_padded(data), file)
    if "too_large" in book:
        raise too_large(f"{path}, sheet {book['too_large']}")
    if "error" in book:
        raise InputError(f"{path}: cannot read the workbook ({book['error']}). {_ADVICE}")
    if wanted is not None and wanted not in book["names"]:
        raise InputError(f"{path}: no sheet {wanted!r}. {suggestion(wanted, book['names'])}")
    sheets = []
    for title, grid in book["sheets"].items():
        name = f"{path}, sheet {title}"
        rows = [
            Row(numbers[n - 1] if n <= len(numbers) else n, [*map(as_cell, cells)])
            for n, cells in grid
        ]
        rows = [Row(row.number, row.cells[: row.width]) for row in rows if row]
        if any(len(row.cells) > MAX_COLUMNS for row in rows):
            raise too_large(name)
        if title in book["cut_short"]:
            # It may be a sheet of other data, which is no reason to refuse the workbook.
            if len(book["sheets"]) == 1 or file.is_headed(Sheet(name, rows, title=title)):
                raise over_limit(name, file.most_rows, "rows")
            file.note(f"{name} is left out, since it has over {file.most_rows:,} rows.")
            continue
        sheets += [Sheet(name, rows, title=title)] if rows else []
    return sheets


def _refuse_past_limits(file: SourceFile) -> None:
    """Count an xlsx's or ods's cells and rows by their closing tags, which empty ones lack."""
    cells, rows = 0, []
    for name in file.archive.ending(".xml"):
        if "worksheets/" in name.lower() or name == "content.xml":
            rows.append(0)
            for piece in file.archive.pieces(name):
                cells += sum(map(piece.count, (b"</c>", b":c>", b"</table:table-cell>")))
                rows[-1] += piece.count(b"</c></row>")
                if cells > MAX_CELLS:
                    raise too_large(file.path)
    if min(filter(None, rows), default=0) > file.most_rows + SPARE_ROWS:
        raise over_limit(file.path, file.most_rows, "rows")


def _cells(data: bytes, file: SourceFile) -> dict[str, Any]:
    path, wanted = file.path, file.told.sheet
    limits = map(str, (MAX_CELLS, file.most_rows + SPARE_ROWS))
    # -P, or this folder's text.py and the like could hide modules of Python's own.
    command = [sys.executable, "-P", workbook_process.__file__, *limits]
    command += [wanted] if wanted else []
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_SECONDS, check=True
        )
    except (subprocess.SubprocessError, ValueError) as error:
        raise InputError(f"{path}: the workbook is damaged or too large. {_ADVICE}") from error
    return dict(json.loads(done.stdout))


def _without_gaps(data: bytes, path: Path) -> tuple[bytes, list[int]]:
    """An xlsx with its far cells drawn in, and the true numbers of the rows that remain.

    One stray space in the last row would otherwise make a sheet of millions of empty cells.
    """
    archive = Archive(data, path)
    sheets = {n: archive.read(n) for n in archive.ending(".xml") if "worksheets/" in n.lower()}
    rows: set[int] = set()
    columns: set[bytes] = set()
    for xml in sheets.values():
        for cell in _CELL.finditer(xml):
            columns.add(cell[2])
            rows.add(int(cell[3]))
    if not rows or max(rows) * max(map(_column_number, columns)) <= max(
        _SMALL_SHEET, 2 * len(rows) * len(columns)
    ):
        return data, []
    far = sorted((c for c in columns if _column_number(c) > _KEPT_COLUMNS), key=_column_number)
    new_column = {old: _column_letters(n) for n, old in enumerate(far, _KEPT_COLUMNS + 1)}
    new_row = {old: n for n, old in enumerate(sorted(rows), 1)}

    def moved(cell: re.Match[bytes]) -> bytes:
        return b"%s%s%d" % (cell[1], new_column.get(cell[2], cell[2]), new_row[int(cell[3])])

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name in dict.fromkeys(archive.names):
            if name in sheets:
                xml = re.sub(rb"<(?:\w+:)?dimension\s[^<>]*/>", b"", sheets[name])
                copy.writestr(name, _CELL.sub(moved, xml))
            else:
                copy.writestr(name, archive.read(name))
    return packed.getvalue(), sorted(rows)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([65 + (number - 1) % 26]) if number else b""


def _padded(data: bytes) -> bytes:
    """Some writers state an xls stream's length a byte short, which cuts its last record."""
    entry = data.find("Workbook\0".encode("utf-16-le"))
    size_at = entry + 120
    if entry < 0 or size_at + 4 > len(data):
        return data
    (size,) = struct.unpack_from("<I", data, size_at)
    return data[:size_at] + struct.pack("<I", (size + 1) % 2**32) + data[size_at + 4 :]

"""Any table, as numbered rows of cells: delimited text, aligned text or a spreadsheet."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.readers.numbers import looks_numeric
from iwsn.text import counted

MAX_FILE_BYTES = 60_000_000
DELIMITERS = "\t;|, "
MAX_UNPACKED_BYTES = 300_000_000
_SAMPLE_ROWS = 200
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060"))

Cell = str | float


class Row(NamedTuple):
    number: int
    cells: list[Cell]

    def __bool__(self) -> bool:
        return any(cell != "" for cell in self.cells)

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The cells up to the last one that holds something."""
        return max((i + 1 for i, cell in enumerate(self.cells) if cell != ""), default=0)

    @property
    def holds_numbers(self) -> bool:
        return sum(map(looks_numeric, self.cells)) >= 2


@dataclass(frozen=True)
class Sheet:
    """The rows that hold something. A spreadsheet has no delimiter."""

    name: str
    rows: list[Row]
    delimiter: str | None = None


def cell_text(cell: Cell) -> str:
    """A cell as it shows: a spreadsheet keeps the tag 101 as the number 101.0."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def _tidy(text: str) -> str:
    return (
        text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    ).strip()


def text_sheet(text: str, path: Path, delimiter: str | None = None) -> Sheet:
    """Split text by the delimiter given, or by whichever makes the most rows of numbers."""
    if stated := re.match(r'"?sep=(.)"?\n', text):
        text = text[stated.end() - 1 :]
        delimiter = stated[1]
    elif delimiter is None:
        sample = "".join(islice(filter(str.strip, io.StringIO(text)), _SAMPLE_ROWS))
        delimiter = max(DELIMITERS, key=lambda candidate: _fit(sample, candidate))
    rows: list[Row] = []
    try:
        _split(text, delimiter, rows)
    except csv.Error as error:
        line = rows[-1].number + 1 if rows else 1
        raise InputError(f"{path}, from row {line}: {error}. Look for a stray quote.") from error
    return Sheet(str(path), rows, delimiter)


def _split(text: str, delimiter: str, rows: list[Row]) -> None:
    if delimiter == " ":
        text = re.sub(r"[^\S\n]", " ", text)
    lines = [line.rstrip(" \n") + "\n" for line in io.StringIO(text)]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        # A stray quote swallows the rows up to the next one, and they would vanish without a word.
        spanned = lines[number - 1 : reader.line_num]
        if (
            len(spanned) > 1
            and sum(_unquoted(line, delimiter).holds_numbers for line in spanned) > 1
        ):
            raise csv.Error("a quoted cell runs on into the rows below")
        if row := Row(number, [_tidy(cell) for cell in cells]):
            rows.append(row)
        number = reader.line_num + 1


def _unquoted(line: str, delimiter: str) -> Row:
    return Row(0, [_tidy(cell) for cell in line.replace('"', "").split(delimiter)])


def _fit(sample: str, delimiter: str) -> tuple[int, float]:
    rows: list[Row] = []
    try:
        _split(sample, delimiter, rows)
    except csv.Error:
        rows = [_unquoted(line, delimiter) for line in sample.splitlines()]
    widths = Counter(len(row.cells) for row in rows if row.holds_numbers)
    if not widths:  # Nothing reads as numbers, so the best to hope for is an apt complaint.
        return 0, sample.count(delimiter) * (delimiter != " ")
    cells = [cell for row in rows for cell in row.cells]
    # Commas and spaces also stand inside cells, so between those two the cleaner split wins.
    clean = sum(map(looks_numeric, cells)) / len(cells) if delimiter in ", " else 1.0
    return max(widths.values()), clean


def refuse_shifted(sheet: Sheet, rows: list[Row], width: int, least: int) -> None:
    """A delimiter too many or, between spaces, a cell too few moves values under other headings."""
    for row in rows if sheet.delimiter else ():
        if row.width > width or (sheet.delimiter == " " and row.width < least):
            raise InputError(
                f"{sheet.name}, row {row.number}: {counted(row.width, 'cell')} where {width} are "
                "expected. "
                f"Fill in what is missing, and quote any cell that holds {sheet.delimiter!r}."
            )


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def open_archive(data: bytes, path: Path) -> zipfile.ZipFile:
    """An xlsx, ods or KMZ file, if it unpacks to a sane size."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path}: the file is damaged ({error}). Save it again.") from error
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"{path}: it unpacks to over {MAX_UNPACKED_BYTES:,} bytes. Save a CSV.")
    return archive


def workbook_sheets(data: bytes, path: Path, wanted: str | None) -> list[Sheet]:
    """The sheet named, or else every visible sheet that holds something."""
    import python_calamine as calamine

    try:
        book = calamine.load_workbook(io.BytesIO(data))
        if wanted is not None and wanted not in book.sheet_names:
            raise InputError(f"{path}: no sheet {wanted!r}. {suggestion(wanted, book.sheet_names)}")
        shown = [
            s.name for s in book.sheets_metadata if s.visible == calamine.SheetVisibleEnum.Visible
        ]
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([wanted] if wanted else shown)
        }
    except calamine.CalamineError as error:
        raise InputError(f"{path}: cannot read the workbook ({error}). Save it as CSV.") from error
    sheets = []
    for name, grid in grids.items():
        rows = [Row(number, [*map(_workbook_cell, cells)]) for number, cells in enumerate(grid, 1)]
        sheets.append(Sheet(f"{path}, sheet {name}", [row for row in rows if row]))
    return [sheet for sheet in sheets if sheet.rows]


def _workbook_cell(value: object) -> Cell:
    return (
        float(value)
        if isinstance(value, int | float) and not isinstance(value, bool)
        else _tidy(str(value))
    )

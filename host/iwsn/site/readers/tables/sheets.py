"""Any table, as numbered rows of cells."""

import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

from iwsn.errors import InputError
from iwsn.site.readers.numbers import looks_numeric
from iwsn.text import counted

MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
ROWS_ABOVE_HEADINGS = 50
# Titles, headings and comments are not counted against a limit of rows, up to so many.
SPARE_ROWS = 2_000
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
    def text(self) -> str:
        return " ".join(cell_text(cell) for cell in self.cells if cell != "")

    @property
    def width(self) -> int:
        """The cells up to the last one that holds something."""
        return next((n for n in range(len(self.cells), 0, -1) if self.cells[n - 1] != ""), 0)

    @property
    def holds_numbers(self) -> bool:
        numbers = filter(None, map(looks_numeric, self.cells))
        return next(numbers, False) and next(numbers, False)


@dataclass(frozen=True)
class Sheet:
    """The rows that hold something. A spreadsheet has no delimiter, and has a tab's `title`."""

    name: str
    rows: list[Row]
    delimiter: str | None = None
    title: str = ""
    is_k7: bool = False


def cell_text(cell: Cell) -> str:
    """A cell as it shows: a spreadsheet keeps the tag 101 as the number 101.0."""
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def tidy(text: str) -> str:
    return (
        text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    ).strip()


def as_cell(value: object) -> Cell:
    """A value from a workbook, JSON or a GIS. Whole numbers too long for a float become text."""
    if value is None or value != value:
        return ""
    exact = type(value) is float or (type(value) is int and abs(value) < 1e15)
    return float(value) if exact and isinstance(value, int | float) else tidy(str(value))


def refuse_shifted(sheet: Sheet, rows: list[Row], width: int, least: int) -> None:
    """A delimiter too many or, between spaces, a cell too few moves values under other headings."""
    for row in rows if sheet.delimiter else ():
        if row.width > width or (sheet.delimiter == " " and row.width < least):
            raise InputError(
                f"{sheet.name}, row {row.number}: {counted(row.width, 'cell')} where {width} are "
                "expected. "
                f"Fill in what is missing, and quote any cell that holds {sheet.delimiter!r}."
            )


def too_large(name: object) -> InputError:
    return InputError(
        f"{name}: over the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells. "
        "Keep only the columns that are needed."
    )

"""Delimited or aligned text, as a sheet."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path

from iwsn.errors import InputError
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.numbers import looks_numeric
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.tables.sheets import (
    MAX_CELLS,
    MAX_COLUMNS,
    SPARE_ROWS,
    Row,
    Sheet,
    tidy,
    too_large,
)

_DELIMITERS = "\t;|, "
_MOST_LINES = 2_000_000
_SAMPLE_ROWS = 200
_SAMPLE_WIDTH = 2_000
_PART = r"\d{1,3}(?:[.,]\d+)?[°'\"\u2032\u2033]{0,2}"
# A latitude and a longitude in as many parts each, as in 50 11 30.0 N 8 30 30.0 E.
_SPACED_DEGREES = [
    re.compile(rf"(?<!\S)({angle}) +({angle})(?!\S)")
    for more in (2, 1)
    for angle in (
        rf"{_PART}(?: {_PART}){{{more}}} ?[NSEW]",
        rf"[NSEW] ?{_PART}(?: {_PART}){{{more}}}",
    )
]


def read_text(file: SourceFile) -> list[Sheet]:
    return [text_sheet(file.text(), file)]


def text_sheet(text: str, file: SourceFile) -> Sheet:
    """Split text by the delimiter that gives it headings, or else the most rows of numbers."""
    path = file.path
    if text.count("\n") > _MOST_LINES:
        raise over_limit(path, file.most_rows, "rows")
    if stated := re.match(r'"?sep=(.)"?\n', text):
        text = text[stated.end() - 1 :]
        delimiter = stated[1]
    else:
        lines = islice(filter(str.strip, io.StringIO(text)), _SAMPLE_ROWS)
        sample = "\n".join(line[:_SAMPLE_WIDTH].rstrip("\n") for line in lines)
        trials = [_trial(sample, path, delimiter) for delimiter in _DELIMITERS]
        headed = list(filter(file.is_headed, trials))
        # Tabs, semicolons and bars seldom stand inside cells, as commas and spaces do.
        apt = [trial for trial in headed if trial.delimiter not in (",", " ")] or headed or trials
        delimiter = max(apt, key=lambda trial: _fit(trial, sample)).delimiter or ","
    gaps = re.sub(r"[^\S\n]+", " ", text) if delimiter == " " else text
    lines_of_text = gaps.split("\n")
    widest = max(line.count(delimiter) for line in lines_of_text)
    if widest >= MAX_COLUMNS or gaps.count(delimiter) > MAX_CELLS:
        raise too_large(path)
    if _rows_among(lines_of_text, delimiter) > file.most_rows + SPARE_ROWS:
        raise over_limit(path, file.most_rows, "rows")
    rows: list[Row] = []
    try:
        _split(text, delimiter, rows)
    except csv.Error as error:
        line = rows[-1].number + 1 if rows else 1
        raise InputError(f"{path}, from row {line}: {error}. Look for a stray quote.") from error
    return Sheet(str(path), rows, delimiter)


def _rows_among(lines: list[str], delimiter: str) -> int:
    """Those that hold something, and that neither are comments nor go on with a quoted cell."""
    rows, is_in_quotes = 0, False
    for line in lines:
        if not is_in_quotes and line.strip(f' "{delimiter}') and not line.startswith("#"):
            rows += 1
        # A lone quote after a digit is inches or seconds.
        if line.count('"') % 2 and (is_in_quotes or f'{delimiter}"' in delimiter + line):
            is_in_quotes = not is_in_quotes
    return rows


def _split(text: str, delimiter: str, rows: list[Row]) -> None:
    if delimiter == " ":
        text = re.sub(r"[^\S\n]", " ", text)
        for pattern in _SPACED_DEGREES if re.search(r"\b[NS]\d?\b|\d[NS]\b", text) else ():
            text = pattern.sub(lambda m: " ".join(g.replace(" ", "\xa0") for g in m.groups()), text)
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
        if row := Row(number, [tidy(cell) for cell in cells]):
            rows.append(row)
        number = reader.line_num + 1


def _unquoted(line: str, delimiter: str) -> Row:
    return Row(0, [tidy(cell) for cell in line.replace('"', "").split(delimiter)])


def _trial(sample: str, path: Path, delimiter: str) -> Sheet:
    rows: list[Row] = []
    try:
        _split(sample, delimiter, rows)
    except csv.Error:
        rows = [row for line in sample.splitlines() if (row := _unquoted(line, delimiter))]
    return Sheet(str(path), rows, delimiter)


def _fit(trial: Sheet, sample: str) -> tuple[int, float]:
    delimiter = trial.delimiter or ","
    numeric = [row for row in trial.rows if row.holds_numbers]
    if not numeric:  # The best to hope for is an apt complaint.
        return 0, sample.count(delimiter) * (delimiter != " ")
    # Commas and spaces also stand inside cells, so between those two the cleaner split wins.
    clean = 1.0
    if delimiter in ", ":
        cells = [cell for row in trial.rows for cell in row.cells]
        torn = delimiter == " " and any(
            "," in str(cell) and not looks_numeric(cell) for cell in numeric[-1].cells
        )
        clean = 0.0 if torn else sum(map(looks_numeric, cells)) / len(cells)
    return max(Counter(len(row.cells) for row in numeric).values()), clean

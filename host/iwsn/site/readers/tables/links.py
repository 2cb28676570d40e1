"""A table of measured radio links, as a survey, a logger or a person writes it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from iwsn.errors import InputError
from iwsn.fields import MAX_NAME, is_name
from iwsn.site.links_table import LinksTable, Measurement
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.numbers import parse_number
from iwsn.site.readers.sources import open_source
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.sheets import (
    ROWS_ABOVE_HEADINGS,
    Row,
    Sheet,
    cell_text,
    refuse_shifted,
)
from iwsn.site.readers.units import words
from iwsn.text import counted, listing, spreadsheet_cell

MAX_ROWS = 1_000_000
# Each role's headings in order of preference, without the words in _FILLER.
_HEADINGS = {
    "from": "from src source sender tx transmitter origin von a 1",
    "to": "to dst dest destination receiver rx target neighbor neighbour nach b 2",
    "delivery": "delivery pdr prr psr reception success delivered reliability stability",
    "loss": "loss per plr lost error",
    "sent": "sent transmitted tx",
    "received": "received heard delivered rx",
    "rssi": "rssi rss rsl signal signalstrength signallevel receivedsignalstrength rxpower dbm",
    "channel": "channel ch",
}
_FILLER = re.compile(
    "node|id|name|tag|device|mote|mac|addr(ess)?|link|path|packets?|frames?|ratio|rate|share|"
    "probability|percent(age)?|pct|mean|avg|average|median|count|in|dbm"
)
_NOTHING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null"}
_ADVICE = "Give a first row such as from,to,delivery,rssi."


def read_links(
    path: Path | str, note: Note = lambda text: None, encoding: str | None = None
) -> LinksTable:
    """Read a links table from text or a workbook. `note` is told of anything assumed.

    Repeats of a direction are averaged. A table that never gives a pair both ways is taken to mean
    that each row holds for both.
    """
    sheet, position, index = _find_table(Path(path), encoding, note)
    headings = sheet.rows[position]
    rows = [
        row
        for row in sheet.rows[position + 1 :]
        if row.cells != headings.cells and not _is_comment(row, index)
    ]
    if rows and rows[0].cell(index["from"]) in _NOTHING and not re.search(r"\d", rows[0].text):
        del rows[0]  # A row of units.
    if not 0 < len(rows) <= MAX_ROWS:
        raise InputError(f"{sheet.name}: it has {len(rows):,} links. Give 1 to {MAX_ROWS:,}.")
    # Between spaces, a last cell that is blank is simply not there.
    refuse_shifted(sheet, rows, len(headings.cells), least=index.get("rssi", len(headings.cells)))
    shares = _deliveries(sheet, headings, rows, index, note)
    found: dict[tuple[str, str], list[tuple[float, float | None]]] = defaultdict(list)
    for row, share in zip(rows, shares, strict=True):
        sender, receiver = (_name(cell_text(row.cell(index[end]))) for end in ("from", "to"))
        if not (is_name(sender) and is_name(receiver)):
            raise InputError(
                f"{sheet.name}, row {row.number}: name both ends, in 1 to {MAX_NAME} characters."
            )
        if sender != receiver:
            rssi = _rssi(sheet, row, index["rssi"]) if share and "rssi" in index else None
            found[sender, receiver].append((share, rssi))
    if not found:
        raise InputError(f"{sheet.name}: every row links a place to itself. Check the columns.")
    if repeated := sum(len(samples) > 1 for samples in found.values()):
        channels = {row.cell(index["channel"]) for row in rows} if "channel" in index else set()
        across = f", across {len(channels)} channels: keep only yours" if len(channels) > 1 else ""
        note(f"{sheet.name}: the repeats of {counted(repeated, 'link')} are averaged{across}.")
    measured = [Measurement(*pair, *_pooled(samples)) for pair, samples in found.items()]
    return LinksTable(str(path), _both_ways(measured, sheet.name, note))


def _find_table(path: Path, encoding: str | None, note: Note) -> tuple[Sheet, int, dict[str, int]]:
    """The sheet, the position of its headings, and the columns by role."""
    told = TableFormat(encoding=encoding)
    source = open_source(path, told, lambda sheet: bool(_headings(sheet)), note)
    sheets = source if isinstance(source, list) else []
    tables = [(sheet, *found) for sheet in sheets if (found := _headings(sheet))]
    if len(tables) > 1:
        names = listing([sheet.title for sheet, _, _ in tables])
        raise InputError(f"{path}: several sheets hold links ({names}). Save each as a file.")
    if not tables:
        raise InputError(f"{path}: no headings name the two ends and the delivery. {_ADVICE}")
    sheet, position, index = tables[0]
    for row in sheet.rows[:position]:
        if "delivery" in index and _number(row.cell(index["delivery"])) is not None:
            raise InputError(
                f"{sheet.name}, row {row.number}: a link above the headings. Move them to the top."
            )
    return tables[0]


def _headings(sheet: Sheet) -> tuple[int, dict[str, int]] | None:
    for position, row in enumerate(sheet.rows[:ROWS_ABOVE_HEADINGS]):
        names = {column: _plain(cell_text(cell)) for column, cell in enumerate(row.cells)}
        index, twice = {}, []
        for role, known in _HEADINGS.items():
            for name in known.split():
                if columns := [column for column, found in names.items() if found == name]:
                    twice += [role] * (len(columns) > 1)
                    index[role] = columns[0]
                    del names[columns[0]]
                    break
        amounts = ({"delivery"}, {"loss"}, {"sent", "received"})
        if any(index.keys() >= {"from", "to", *amount} for amount in amounts):
            if twice:
                raise InputError(
                    f"{sheet.name}, row {row.number}: two columns could each be {twice[0]}. "
                    "Keep one, with a row for each direction."
                )
            return position, index
    return None


def _plain(heading: str) -> str:
    """'Mean RSSI (dBm)' as 'rssi'."""
    found = words(re.sub(r"[(\[].*?[)\]]", " ", re.sub("(?i)dbm", " dbm", heading)))
    return "".join(word for word in found if not _FILLER.fullmatch(word)) or "".join(found)


def _name(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return text[1:] if text[:1] == "'" and spreadsheet_cell(text[1:]) == text else text


def _is_comment(row: Row, index: dict[str, int]) -> bool:
    """A place may be named #4, so a row that holds a figure is no comment."""
    figure = row.cell(next(index[role] for role in ("delivery", "loss", "sent") if role in index))
    return row.cells[0] == "#" or (cell_text(row.cells[0])[:1] == "#" and _number(figure) is None)


def _number(cell: str | float, unit: str = "%") -> float | None:
    """No share or signal has thousands, so either mark is a decimal one."""
    if isinstance(cell, float):
        return cell
    parsed = parse_number(cell.lower().removesuffix(unit).strip().replace(",", "."), ".")
    return parsed.value if parsed and not (parsed.unit or parsed.letter) else None


def _figures(sheet: Sheet, rows: list[Row], column: int, role: str) -> list[float]:
    figures = []
    for row in rows:
        if (figure := _number(row.cell(column))) is None or figure < 0:
            raise InputError(
                f"{sheet.name}, row {row.number}: {role} is {row.cell(column) or 'blank'!r}. "
                "Give a number, 0 or more, or delete the row."
            )
        figures.append(figure)
    return figures


def _deliveries(
    sheet: Sheet, headings: Row, rows: list[Row], index: dict[str, int], note: Note
) -> list[float]:
    """Counts are preferred, since they leave no doubt of the scale."""
    role = next((role for role in ("delivery", "loss") if role in index), "received")
    if "sent" in index and "received" in index:
        role = "received"
    figures = _figures(sheet, rows, index[role], role)
    heading = cell_text(headings.cells[index[role]])
    if "sent" in index and (role == "received" or heading.lower().endswith(("delivered", "lost"))):
        wholes = _figures(sheet, rows, index["sent"], "sent")
    else:
        signed = [cell_text(row.cell(index[role])).endswith("%") for row in rows]
        bare = [figure for figure, sign in zip(figures, signed, strict=True) if not sign]
        whole = _whole(bare, heading, sheet, note, some_signed=any(signed))
        wholes = [100.0 if sign else whole for sign in signed]
    for row, figure, whole in zip(rows, figures, wholes, strict=True):
        if figure > whole or not whole:
            raise InputError(
                f"{sheet.name}, row {row.number}: {role} is {figure:g} out of {whole:g}. Correct "
                "it. If the column holds percentages, put % in its heading."
            )
    shares = [figure / whole for figure, whole in zip(figures, wholes, strict=True)]
    return [round(1 - share if role == "loss" else share, 9) for share in shares]


def _whole(bare: list[float], heading: str, sheet: Sheet, note: Note, some_signed: bool) -> float:
    """What a figure without a percent sign is out of: 1 or 100."""
    stated = re.search(r"(?i)%|percent|pct", heading)
    if stated and 0 < max(bare, default=0) <= 1 and not some_signed:
        # A spreadsheet shows 0.9 as 90%, and keeps 0.9.
        if sheet.delimiter:
            raise InputError(
                f"{sheet.name}: {heading!r} says percent, but no figure is above 1. "
                "Take that out of the heading if 1 means all, or write % after each figure."
            )
        return 1.0
    if stated:
        return 100.0
    # One stray 90 among shares is a slip, and figures up to 10 or 20 may be counts of frames.
    if max(bare, default=0) > 50 and 2 * sum(f > 1 for f in bare) > sum(f > 0 for f in bare):
        note(f"{sheet.name}: {heading!r} is read as percentages.")
        return 100.0
    return 1.0


def _rssi(sheet: Sheet, row: Row, column: int) -> float | None:
    cell = row.cell(column)
    if cell_text(cell).lower() in _NOTHING:
        return None
    rssi = _number(cell, "dbm")
    if rssi is None or not -150 <= rssi <= 0:
        raise InputError(
            f"{sheet.name}, row {row.number}: rssi is {cell_text(cell)!r}. "
            "Give dBm from -150 to 0, such as -71, or leave it blank."
        )
    return rssi


def _pooled(samples: Sequence[tuple[float, float | None]]) -> tuple[float, float | None]:
    """A signal was measured only on the frames that arrived, so each counts by its delivery."""
    if len(samples) == 1:
        return samples[0]
    heard = [(rssi, share) for share, rssi in samples if rssi is not None]
    mean = round(fmean(*zip(*heard, strict=True)), 6) if heard else None
    return round(fmean(share for share, _ in samples), 9), mean


def _both_ways(measured: list[Measurement], source: str, note: Note) -> tuple[Measurement, ...]:
    pairs = {(row.sender, row.receiver) for row in measured}
    lone = [row for row in measured if (row.receiver, row.sender) not in pairs]
    if len(lone) == len(measured):
        note(f"{source} gives each link in one direction, which is taken to hold for both.")
        return (*lone, *(Measurement(r.receiver, r.sender, r.delivery, r.rssi) for r in lone))
    if 2 * len(lone) > len(measured):
        note(
            f"{source}: {counted(len(lone), 'link')}, such as {lone[0].sender} to "
            f"{lone[0].receiver}, have no row for the way back, and so count as not heard that way."
        )
    return tuple(measured)

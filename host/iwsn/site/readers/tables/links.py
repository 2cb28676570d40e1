"""A table of measured radio links, as a survey, a logger or a person writes it."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from iwsn.errors import InputError
from iwsn.fields import MAX_NAME, is_name
from iwsn.site.links_table import LinksTable, Sample, means
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.limits import over_limit
from iwsn.site.readers.sources import open_source
from iwsn.site.readers.table_format import TableFormat
from iwsn.site.readers.tables.deliveries import Deliveries, small_number
from iwsn.site.readers.tables.k7 import with_silences
from iwsn.site.readers.tables.sheets import (
    ROWS_ABOVE_HEADINGS,
    Cell,
    Row,
    Sheet,
    cell_text,
    refuse_shifted,
)
from iwsn.site.readers.units import words
from iwsn.text import counted, from_spreadsheet_cell, listing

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
    "channel": "channel ch chan kanal channelno channelnumber",
    "time": "time datetime timestamp timeutc unixtime date epoch zeit",
}
_FILLER = re.compile(
    "node|id|name|tag|device|mote|mac|addr(ess)?|link|path|packets?|frames?|ratio|rate|share|"
    "probability|percent(age)?|pct|mean|avg|average|median|count|in|dbm"
)
_NOTHING = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "none", "null"}
# A loss in decibels is a loss of signal, and none of frames.
_SIGNAL_LOSS = re.compile(r"(?i)path\W?_?loss|loss.*(?<![a-z])db(?![a-z])")
# Surveys and k7 traces write these, and they need no mention.
_OWN_COLUMNS = {"simulated", "transaction_id"}
_WIFI_CHANNELS, _IEEE_802_15_4_CHANNELS = range(1, 15), range(11, 27)
# A count of seconds above this, in the year 5138, is one of milliseconds.
_MOST_UNIX_SECONDS = 1e11
# A spreadsheet counts days, and these are those of 1970, 2000 and 2100.
_DAY_OF_1970, _DAY_OF_2000, _DAY_OF_2100 = 25_569, 36_526, 73_051
T = TypeVar("T")
_ADVICE = "Give a first row such as from,to,delivery,rssi."


def read_links(
    path: Path | str, note: Note = lambda text: None, encoding: str | None = None
) -> LinksTable:
    """Read a links table from text or a workbook. `note` is told of anything assumed.

    Repeats of a direction are averaged, and `LinksTable.on_channel` keeps to one channel's. A table
    that never gives a pair both ways is taken to mean that each row holds for both.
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
    if not rows:
        raise InputError(f"{sheet.name}: it has 0 links. Give a row for each direction.")
    if len(rows) > MAX_ROWS:
        raise over_limit(sheet.name, MAX_ROWS, "rows")
    # Between spaces, a last cell that is blank is simply not there.
    refuse_shifted(sheet, rows, len(headings.cells), least=index.get("rssi", len(headings.cells)))
    samples = _samples(sheet, headings, rows, index, note)
    if not samples:
        raise InputError(f"{sheet.name}: every row links a place to itself. Check the columns.")
    samples = _both_ways(with_silences(samples) if sheet.is_k7 else samples, sheet.name, note)
    samples.sort(key=lambda sample: sample.time or 0.0)
    if len({(sample.link, sample.channel) for sample in samples}) < len(samples):
        note(f"{sheet.name}: the rows of one link and channel are averaged.")
    is_wifi = False if sheet.is_k7 else _is_wifi(samples)
    if simulated := _is_simulated(headings, rows):
        note(f"warning: {sheet.name} is simulated: no board measured its links.")
    return LinksTable(
        str(path), means(samples), samples=tuple(samples), is_wifi=is_wifi, simulated=simulated
    )


def _is_simulated(headings: Row, rows: list[Row]) -> bool:
    columns = [n for n, c in enumerate(headings.cells) if cell_text(c).lower() == "simulated"]
    said = {cell_text(row.cell(column)).lower() for column in columns for row in rows}
    return bool(said - _NOTHING - {"no", "false", "0"})


def _samples(
    sheet: Sheet, headings: Row, rows: list[Row], index: dict[str, int], note: Note
) -> list[Sample]:
    def optional(role: str, reader: Callable[[Cell], T], wanted: str) -> list[T | None]:
        """A column that cannot be read may hold something else, and stops nothing."""
        if role not in index:
            return [None] * len(rows)
        cells = [row.cell(index[role]) for row in rows]
        known = {}
        for row, cell in zip(rows, cells, strict=True):
            try:
                if cell not in known and cell != "":
                    known[cell] = reader(cell)
            except (ValueError, OverflowError):
                note(
                    f"warning: {sheet.name}: {cell_text(headings.cells[index[role]])!r} is left "
                    f"out, since {cell_text(cell)!r} in row {row.number} is not {wanted}."
                )
                return [None] * len(rows)
        return [known.get(cell) for cell in cells]

    shares = Deliveries(sheet, headings, rows, index, note).shares()
    channels = optional("channel", _channel, "a channel's number")
    times = optional("time", _time, "a time in ISO 8601 or Unix seconds")
    if _are_spreadsheet_days(times):
        note(f"{sheet.name}: its times are read as a spreadsheet's count of days.")
        times = [day and round((day - _DAY_OF_1970) * 86_400, 3) for day in times]
    names = {
        cell: name
        for cell in {row.cell(index[end]) for row in rows for end in ("from", "to")}
        if is_name(name := from_spreadsheet_cell(cell_text(cell)))
    }
    samples = []
    for row, share, channel, time in zip(rows, shares, channels, times, strict=True):
        sender, receiver = names.get(row.cell(index["from"])), names.get(row.cell(index["to"]))
        if sender is None or receiver is None:
            raise InputError(
                f"{sheet.name}, row {row.number}: name both ends, in 1 to {MAX_NAME} characters."
            )
        if sender != receiver:
            rssi = _rssi(sheet, row, index["rssi"]) if share and "rssi" in index else None
            samples.append(Sample(sender, receiver, share, rssi, channel, time))
    unused = [cell_text(c) for n, c in enumerate(headings.cells) if n not in index.values()]
    if others := [repr(text) for text in unused if text and text not in _OWN_COLUMNS]:
        note(f"{sheet.name}: left out, as nothing that a link has: {listing(others, 20)}.")
    return samples


def _channel(cell: Cell) -> int:
    return int(re.sub(r"(?i)^ch\w*?\W*(?=\d)|\.0+$", "", cell_text(cell)))


def _time(cell: Cell) -> float:
    """Unix seconds. A time that names no zone is taken as UTC, which has no summer time."""
    seconds = cell if isinstance(cell, float) else small_number(cell)
    if seconds is not None:
        return seconds / 1000 if seconds > _MOST_UNIX_SECONDS else seconds
    moment = datetime.fromisoformat(cell_text(cell).replace("/", "-"))
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _are_spreadsheet_days(times: list[float | None]) -> bool:
    """As seconds they would all be in the afternoon of 1 January 1970."""
    given = [time for time in times if time is not None]
    return bool(given) and min(given) >= _DAY_OF_2000 and max(given) < _DAY_OF_2100


def _is_wifi(samples: list[Sample]) -> bool | None:
    channels = {sample.channel for sample in samples} - {None}
    could_be_wifi = channels.issubset(_WIFI_CHANNELS)
    return None if could_be_wifi == channels.issubset(_IEEE_802_15_4_CHANNELS) else could_be_wifi


def _find_table(path: Path, encoding: str | None, note: Note) -> tuple[Sheet, int, dict[str, int]]:
    """The sheet, the position of its headings, and the columns by role."""
    told = TableFormat(encoding=encoding)
    source = open_source(path, told, lambda sheet: bool(_headings(sheet)), note, MAX_ROWS)
    sheets = source if isinstance(source, list) else []
    tables = [(sheet, *found) for sheet in sheets if (found := _headings(sheet))]
    if len(tables) > 1:
        names = listing([sheet.title for sheet, _, _ in tables])
        raise InputError(f"{path}: several sheets hold links ({names}). Save each as a file.")
    if not tables:
        above = [row.text for sheet in sheets for row in sheet.rows[:ROWS_ABOVE_HEADINGS]]
        why = " A loss in dB is no loss of frames." * any(map(_SIGNAL_LOSS.search, above))
        raise InputError(f"{path}: no headings name the two ends and the delivery.{why} {_ADVICE}")
    sheet, position, index = tables[0]
    for row in sheet.rows[:position]:
        if "delivery" in index and small_number(row.cell(index["delivery"])) is not None:
            raise InputError(
                f"{sheet.name}, row {row.number}: a link above the headings. Move them to the top."
            )
    return tables[0]


def _headings(sheet: Sheet) -> tuple[int, dict[str, int]] | None:
    for position, row in enumerate(sheet.rows[:ROWS_ABOVE_HEADINGS]):
        texts = enumerate(map(cell_text, row.cells))
        names = {column: _plain(text) for column, text in texts if not _SIGNAL_LOSS.search(text)}
        index, twice = {}, []
        for role, known in _HEADINGS.items():
            for name in known.split():
                if columns := [column for column, found in names.items() if found == name]:
                    twice += [role] * (len(columns) > 1 and role != "time")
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


def _is_comment(row: Row, index: dict[str, int]) -> bool:
    """A place may be named #4, so a row that holds a figure is no comment."""
    figure = row.cell(next(index[role] for role in ("delivery", "loss", "sent") if role in index))
    return row.cells[0] == "#" or (
        cell_text(row.cells[0])[:1] == "#" and small_number(figure) is None
    )


def _rssi(sheet: Sheet, row: Row, column: int) -> float | None:
    cell = row.cell(column)
    if cell_text(cell).lower() in _NOTHING:
        return None
    rssi = small_number(cell, "dbm")
    if rssi is None or not -150 <= rssi <= 0:
        raise InputError(
            f"{sheet.name}, row {row.number}: rssi is {cell_text(cell)!r}. "
            "Give dBm from -150 to 0, such as -71, or leave it blank."
        )
    return rssi


def _both_ways(samples: list[Sample], source: str, note: Note) -> list[Sample]:
    links = dict.fromkeys(sample.link for sample in samples)
    lone = [(sender, receiver) for sender, receiver in links if (receiver, sender) not in links]
    if len(lone) == len(links):
        note(f"{source} gives each link in one direction, which is taken to hold for both.")
        return samples + [s._replace(sender=s.receiver, receiver=s.sender) for s in samples]
    if 2 * len(lone) > len(links):
        note(
            f"{source}: {counted(len(lone), 'link')}, such as {' to '.join(lone[0])}, have no row "
            "for the way back, and so count as not heard that way."
        )
    return samples

"""Instruments' settings from the columns of a sensor table.

Columns with these headings may hold something else altogether, so nothing here stops a plan. What
is used and what is not is always said.
"""

import re
from collections.abc import Sequence
from typing import Any

from iwsn.site.instruments import Instrument, is_scaled
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.notation import Notation
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.tables.sheets import Cell
from iwsn.site.readers.units import words
from iwsn.site.settings import spellings
from iwsn.site.settings.declaration import Rows, declared
from iwsn.text import listing

_COLUMNS = {key: each.column for key, each in declared(Instrument).items() if each.column}
# A range may also be spread over these columns. The headings run as those of a `Column` do.
_RANGE_PARTS = {
    "low": [
        r"cal\w*(low|lo|min)|lrv|(lower|min)rangevalue",
        r"eu(low|lo|min)",
        r"range(low|lo|min)|(lower|min)range",
        r"low|lo|min",
    ],
    "high": [
        r"cal\w*(high|hi|max)|urv|(upper|max)rangevalue",
        r"eu(high|hi|max)",
        r"range(high|hi|max)|(upper|max)range",
        r"high|hi|max",
    ],
    "unit": [r"cal\w*units?", r"(range|eng\w*)units?|eu|uom", r"units|einheit", r"unit"],
}
_HEADINGS = {key: list(column.patterns) for key, column in _COLUMNS.items()} | _RANGE_PARTS
_NUMERIC = ("low", "high", *(key for key, column in _COLUMNS.items() if column.numeric))
# A bare Low and High may be anything, such as alarm limits, so any column of ranges beats them.
_BARE_ENDS = 3
# Such as U100 or 2300: the part of the plant that an instrument is in.
PLANT_UNIT = re.compile(r"(?i)([a-z]|unit)?[- ]?\d{2,}")
_ALONG_A_LINE = re.compile(r"(station(ing)?|sta|stn|chainage|ch)(no|number|m|km|ft)?")
# Beside a HiHi or a LoLo, these are the other two alarm limits.
_BARE_LIMITS = {"alarm_low": "l|low?", "alarm_high": "h|hi(gh)?"}
BLANK = {"", "-", "--", "n/a", "na", "\u2013", "\u2014"}
# Stands for a cell that says something, but nothing that can be used.
UNREAD = object()


def name_and_unit(heading: str) -> tuple[str, str]:
    """ "Range (bar)" as range and bar."""
    split = re.fullmatch(
        r"(.*?)\s*(?:[(\[](.*)[)\]]|[ _](ms|s|sec|seconds|minutes))?", heading, re.DOTALL
    )
    return ("".join(words(split[1])), split[2] or split[3] or "") if split else ("", "")


def _headings_among(names: list[str]) -> dict[str, list[str]]:
    """Each setting's patterns, for a table with these headings."""
    if not any(re.fullmatch("hh|ll|hi(gh)?hi(gh)?|low?low?", name) for name in names):
        return _HEADINGS
    limits = {key: [*_HEADINGS[key], bare] for key, bare in _BARE_LIMITS.items()}
    ends = {"low": [*_HEADINGS["low"][:_BARE_ENDS], "min"]}
    ends["high"] = [*_HEADINGS["high"][:_BARE_ENDS], "max"]
    return _HEADINGS | limits | ends


class InstrumentColumns:
    """The columns of a table that hold the sensors' own settings."""

    def __init__(self, table: PointTable, note: Note) -> None:
        self._table, self._note = table, note
        self._columns: dict[str, int] = {}
        self._units: dict[str, str] = {}
        self._ranks: dict[str, int] = {}
        # The settings whose columns have turned out to hold something else.
        self.foreign: set[str] = set()
        headed = {
            column: name_and_unit(table.columns.heading(column).text)
            for column in table.columns.spare()
            if any(table.columns.texts(column))
        }
        headings = _headings_among([name for name, _ in headed.values()])
        found = sorted(
            (rank, column, key, unit)
            for column, (name, unit) in headed.items()
            for key, patterns in headings.items()
            for rank, pattern in enumerate(patterns)
            if re.fullmatch(pattern, name)
        )
        for rank, column, key, unit in found:
            if key in self._columns:
                self._give_way(column, self._columns[key], key)
            else:
                self._columns[key], self._units[key], self._ranks[key] = column, unit, rank

    def _give_way(self, column: int, winner: int, role: str) -> None:
        columns = self._table.columns
        columns.accounted.add(column)
        self._note(
            f"{self._table.source}: {columns.label(column)} is left out, since "
            f"{columns.label(winner)} gives the {role}. Rename that column if it does not."
        )

    def notation(self, *keys: str) -> Notation:
        """How these settings' columns write their numbers."""
        own, akin = (
            [self._columns[k] for k in ks if k in self._columns] for ks in (keys, _NUMERIC)
        )
        return self._table.columns.notation(own, akin)

    def __bool__(self) -> bool:
        return bool(self._columns)

    def measurements(self) -> list[Any]:
        """The measurement that each row names, or None, or UNREAD."""
        return self.values("measurement", [], [])

    def values(self, key: str, in_force: Sequence[object], named: Sequence[object]) -> list[Any]:
        """A setting for each sensor, or None, or UNREAD.

        Some columns go by the measurement that is `in_force` for a sensor, or `named` in its row.
        """
        if key == "range":
            return self._ranges([is_scaled(measurement) for measurement in in_force])
        if key == "period":
            return self._periods()
        if key not in self._columns:
            return [None] * len(self._table.names)
        rows = _COLUMNS[key].rows
        wanted, otherwise = [True] * len(self._table.names), rows.value
        if rows is Rows.MEASURING:
            wanted = [measurement is not None for measurement in in_force]
        elif rows is Rows.NAMING_A_MEASUREMENT and self._is_along_a_line():
            wanted, otherwise = [False] * len(wanted), "are placed by station or chainage"
        elif rows is Rows.NAMING_A_MEASUREMENT:
            wanted = [measurement not in (None, UNREAD) for measurement in named]
        return self._judged(key, self._read(key, any(wanted)), wanted, otherwise)

    def _is_along_a_line(self) -> bool:
        """Whether the table gives places as a road's surveyor does, with an offset to one side."""
        columns = self._table.columns
        headings = (columns.heading(column).text for column in range(len(columns.headings)))
        return any(_ALONG_A_LINE.fullmatch(name_and_unit(text)[0]) for text in headings)

    def _periods(self) -> list[Any]:
        unit = self._units.get("period", "").lower()
        filled = [text for text in self.texts("period") if text]
        # A spreadsheet counts this century's days from 36,526. Real periods so long are round.
        dates = not unit and all(
            text.isdecimal() and int(text) % 60 and (1900 < int(text) < 2100 or int(text) > 36_500)
            for text in filled
        )
        read = self._read("period")
        found = self._judged(
            "period", [None if dates else period for period in read], [True] * len(read), ""
        )
        seconds = [period for period in found if isinstance(period, float)]
        if seconds:
            self._note(f"Sensors read every {min(seconds):g} to {max(seconds):g} s by that column.")
        return found

    def _ranges(self, wanted: list[bool]) -> list[Any]:
        """From one column, or from two. Either may have its unit in a column or in its heading."""
        otherwise = "are not 4-20ma"
        keys = self._range_keys()
        stated = next(filter(None, map(self._units.get, reversed(keys))), "")
        units = [
            stated if PLANT_UNIT.fullmatch(unit) else unit or stated for unit in self.texts("unit")
        ]
        notation = self.notation(*keys)
        if keys == ("range",):
            found = [
                spellings.range_in(text, unit, notation)
                for text, unit in zip(self.texts("range"), units, strict=True)
            ]
        elif any(wanted):
            ends = zip(self._cells("low"), self._cells("high"), units, strict=True)
            found = [spellings.range_of(low, high, unit, notation) for low, high, unit in ends]
        else:
            return [None] * len(wanted)
        if any(wanted) and keys[0] in self._columns:
            self._mention_doubt(notation, *keys)
            used = (self._columns[key] for key in (*keys, "unit") if key in self._columns)
            self._table.columns.accounted.update(used)
        return self._judged(keys[-1], found, wanted, otherwise)

    def _range_keys(self) -> tuple[str, ...]:
        """The column of ranges or the columns of their two ends, whichever is more specific."""
        if not {"low", "high"} <= self._columns.keys():
            return ("range",)
        if "range" not in self._columns:
            return "low", "high"
        ends = max(self._ranks["low"], self._ranks["high"])
        if ends < min(self._ranks["range"], _BARE_ENDS):
            self._give_way(self._columns["range"], self._columns["high"], "range")
            return "low", "high"
        for key in ("low", "high"):
            self._give_way(self._columns[key], self._columns["range"], "range")
        return ("range",)

    def _mention_doubt(self, notation: Notation, *keys: str) -> None:
        cells = (cell for key in keys for cell in self._cells(key))
        if doubtful := next(filter(notation.is_in_doubt, cells), None):
            self._note(
                f"warning: {self._table.source}: {doubtful!r} could hold decimals or thousands. "
                "Say which mark is the decimal one with --decimal comma or --decimal point."
            )

    def _cells(self, key: str) -> list[Cell]:
        """As the file stores them: a workbook's 1.125 is a number, and can hold no thousands."""
        if key not in self._columns:
            return [""] * len(self._table.names)
        return self._table.columns.cells(self._columns[key])

    def texts(self, key: str) -> list[str]:
        if key not in self._columns:
            return [""] * len(self._table.names)
        texts = self._table.columns.texts(self._columns[key])
        return ["" if text.lower() in BLANK else text for text in texts]

    def _read(self, key: str, is_wanted: bool = True) -> list[Any]:
        column = _COLUMNS[key]
        if not column.numeric:
            texts = self.texts(key)
            known = {text: column.read(text) for text in set(texts) - {""}}
            return [known.get(text) for text in texts]
        notation, unit = self.notation(key), self._units.get(key, "")
        if is_wanted:
            self._mention_doubt(notation, key)
        return [column.read(cell, unit, notation) for cell in self._cells(key)]

    def _judged(self, key: str, found: list[Any], wanted: list[bool], otherwise: str) -> list[Any]:
        texts = self.texts(key)
        if not any(texts):
            return [None] * len(texts)
        self._table.columns.accounted.add(self._columns[key])
        role = "range" if key == "high" else key
        source, label = self._table.source, self._table.columns.label(self._columns[key])
        if key == "high":
            label = f"{self._table.columns.label(self._columns['low'])} with {label}"
        rows = [n for n, text in enumerate(texts) if text and wanted[n]]
        unread = [n for n in rows if found[n] is None]
        # A column of periods that are half something else is not to be trusted at all.
        foreign = len(unread) == len(rows) or (key == "period" and 2 * len(unread) >= len(rows))
        if not rows:
            self._note(f"{source}: {label} is not used, since its sensors {otherwise}.")
        elif foreign:
            self.foreign.add(key)
            self._note(
                f"{source}: {label} is not used, since {texts[unread[0]]!r} is no {role} setting."
            )
        else:
            self._note(f"{source}: each sensor's {role} is taken from {label}.")
            if unread:
                cells = listing([f"{self._table.rows[n]} ({texts[n]!r})" for n in unread])
                self._note(
                    f"warning: {source}: the {role} is not understood, and is left out, in {cells}."
                )
        used = set(rows)
        return [
            None if n not in used else UNREAD if foreign or value is None else value
            for n, value in enumerate(found)
        ]

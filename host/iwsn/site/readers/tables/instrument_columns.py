"""Instruments' settings from the columns of a sensor table.

Columns with these headings may hold something else altogether, so nothing here stops a plan. What
is used and what is not is always said.
"""

import re
from collections.abc import Callable
from typing import Any

from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.tables import instrument_values as values
from iwsn.site.readers.units import words
from iwsn.text import listing

_HEADINGS = {
    "measurement": r"measure(ment)?|driver",
    "pins": r"(gpio)?pins?|gpios?",
    "range": r"(cal\w*|measur\w+|instrument|eu)?range|span|messbereich",
    "low": r"(range|cal\w*|eu)?(low|lo|min)|lrv|(lower|min)range(value)?",
    "high": r"(range|cal\w*|eu)?(high|hi|max)|urv|(upper|max)range(value)?",
    "unit": r"(range|eng\w*|cal\w*)?units?|eu|uom|einheit",
    "period": r"(sampl\w+|read\w*|report\w*|update|scan)(period|interval)|period",
    "sleep": r"sleep(mode)?",
}
_BLANK = {"", "-", "--", "n/a", "na", "\u2013", "\u2014"}
# Stands for a cell that says something, but nothing that can be used.
UNREAD = object()


class InstrumentColumns:
    """Each method gives a setting for each sensor, or None."""

    def __init__(self, table: PointTable, note: Note) -> None:
        self._table, self._note = table, note
        self._columns: dict[str, int] = {}
        self._units: dict[str, str] = {}
        for column in table.columns.spare():
            text = table.columns.heading(column).text
            split = re.fullmatch(
                r"(.*?)\s*(?:[(\[](.*)[)\]]|[ _](ms|s|sec|seconds|minutes))?", text, re.DOTALL
            )
            name = "".join(words(split[1])) if split else ""
            for key, pattern in _HEADINGS.items():
                if split and re.fullmatch(pattern, name) and key not in self._columns:
                    self._columns[key] = column
                    self._units[key] = split[2] or split[3] or ""

    def __bool__(self) -> bool:
        return bool(self._columns)

    def measurements(self) -> list[Any]:
        return self._read("measurement", values.measurement_in)

    def sleeps(self) -> list[Any]:
        return self._read("sleep", values.sleep_in)

    def pins(self, wanted: list[bool]) -> list[Any]:
        return self._read("pins", values.pins_in, wanted, "have no measurement")

    def periods(self) -> list[Any]:
        unit = self._units.get("period", "").lower()
        filled = [text for text in self._texts("period") if text]
        # A spreadsheet counts this century's days from 36,526. Real periods so long are round.
        dates = not unit and all(
            text.isdecimal() and int(text) % 60 and (1900 < int(text) < 2100 or int(text) > 36_500)
            for text in filled
        )
        found = self._read(
            "period", lambda text: None if dates else values.period_in(text, unit or "s")
        )
        seconds = [period for period in found if isinstance(period, float)]
        if seconds:
            self._note(f"Sensors read every {min(seconds):g} to {max(seconds):g} s by that column.")
        return found

    def ranges(self, wanted: list[bool]) -> list[Any]:
        """From one column, or from two. Either may have its unit in a column or in its heading."""
        otherwise = "are not 4-20ma"
        stated = next(filter(None, map(self._units.get, ("range", "high", "low"))), "")
        units = [unit or stated for unit in self._texts("unit")]
        if "range" in self._columns or not {"low", "high"} <= self._columns.keys():
            found = list(map(values.range_in, self._texts("range"), units))
            return self._judged("range", found, wanted, otherwise)
        found = list(map(values.range_of, self._texts("low"), self._texts("high"), units))
        return (
            self._judged("high", found, wanted, otherwise) if any(wanted) else [None] * len(found)
        )

    def _texts(self, key: str) -> list[str]:
        if key not in self._columns:
            return [""] * len(self._table.names)
        texts = self._table.columns.texts(self._columns[key])
        return ["" if text.lower() in _BLANK else text for text in texts]

    def _read(
        self,
        key: str,
        reader: Callable[[str], Any],
        wanted: list[bool] | None = None,
        otherwise: str = "",
    ) -> list[Any]:
        texts = self._texts(key)
        known = {text: reader(text) for text in set(texts) - {""}}
        return self._judged(
            key, [known.get(t) for t in texts], wanted or [True] * len(texts), otherwise
        )

    def _judged(self, key: str, found: list[Any], wanted: list[bool], otherwise: str) -> list[Any]:
        texts = self._texts(key)
        if not any(texts):
            return [None] * len(texts)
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

"""A file's way of writing numbers, for ranges, periods, limits, shares and counts.

Most figures can be read in only one way. 1.600 and 1,600 cannot: each is a thousand times larger
in one country than in another. The rest of the file decides, and if it does not, nothing is read.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from iwsn.site.readers.numbers import could_be_thousands, marks_shown, parse_number, plain

# A figure among other words, with any groups of thousands and any exponent.
FIGURE = r"[+\-\u2212]? ?(?:\d+(?:[.,'\u2019]\d+|\s\d{3}(?!\d))*|[.,]\d+)(?:[eE][+-]?\d+)?"
MARKS = {"point": ".", "comma": ","}
_WITH_UNIT = re.compile(rf"({FIGURE})\s*(.*)")


@dataclass(frozen=True)
class Notation:
    """`mark` is the decimal mark, if the user or the file has shown it.

    Until then, `prefers_point` says that 1.600 is a little over one, as it is in a site.toml and in
    a table with commas between its cells.
    """

    mark: str | None = None
    prefers_point: bool = True

    @classmethod
    def of_table(
        cls, witnesses: Iterable[Iterable[str | float]], told: str | None, delimiter: str | None
    ) -> "Notation":
        """By the user's word, or else by the first group of cells that agrees on one mark."""
        shown = next(filter(None, map(mark_in, witnesses)), None)
        return cls(MARKS.get(told or "", shown), prefers_point=delimiter == ",")

    def number(self, cell: str | float) -> float | None:
        """A bare number, or None if the cell holds something else or could be read both ways."""
        marks = ".,"
        if self.mark and isinstance(cell, str) and could_be_thousands(cell):
            marks = self.mark
        elif self.is_in_doubt(cell):
            return None
        for mark in marks:
            if (figure := parse_number(cell, mark)) and not (figure.unit or figure.letter):
                return figure.value
        return None

    def quantity(self, cell: str | float) -> tuple[float, str] | None:
        """A number, and whatever is written after it, as in "1.600 mbar"."""
        if isinstance(cell, float):
            return cell, ""
        match = _WITH_UNIT.fullmatch(cell.strip())
        value = self.number(re.sub(r"\s", " ", match[1]).replace("- ", "-")) if match else None
        return None if match is None or value is None else (value, match[2])

    def is_in_doubt(self, cell: str | float) -> bool:
        """Whether the cell holds a figure that only the user can settle."""
        return not self.mark and any(
            could_be_thousands(figure) and not (self.prefers_point and "." in figure)
            for figure in _figures_in(cell)
        )


def mark_in(cells: Iterable[str | float]) -> str | None:
    """The decimal mark of the figures in these cells, if they show one and only one."""
    marks = marks_shown(figure for cell in set(cells) for figure in _figures_in(cell))
    return marks.pop() if len(marks) == 1 else None


def _figures_in(cell: str | float) -> list[str]:
    """A number that a workbook stores as a number says nothing of how its texts are written."""
    if isinstance(cell, float):
        return []
    text = re.sub(r"\.\.+", " to ", plain(cell))
    return [figure.strip("+- ") for figure in re.findall(FIGURE, text)]

"""A links table's shares of frames delivered: from shares, percentages, losses or counts."""

import re
from dataclasses import dataclass
from functools import lru_cache

from iwsn.errors import InputError
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.notation import Notation
from iwsn.site.readers.tables.sheets import Cell, Row, Sheet, cell_text
from iwsn.site.readers.units import words

_PERCENT = re.compile(r"(?i)%|percent|pct")
# Headings with these words are shares, even beside a count of the frames sent.
_SHARES = {"delivery", "pdr", "prr", "psr", "per", "plr", "ratio", "rate", "share", "probability"}
_SHARES |= {"reliability", "stability"}
_COUNTS = {"received", "heard", "delivered", "rx", "lost", "count"}


@lru_cache(maxsize=65_536)
def small_number(cell: Cell, unit: str = "%") -> float | None:
    """No share or signal has thousands, so whichever mark it has is its decimal one."""
    if isinstance(cell, float):
        return cell
    return Notation("," if "," in cell else ".").number(cell.lower().removesuffix(unit).strip())


@dataclass(frozen=True)
class Deliveries:
    """`index` has the columns by role."""

    sheet: Sheet
    headings: Row
    rows: list[Row]
    index: dict[str, int]
    note: Note

    @property
    def role(self) -> str:
        """The column to go by. Counts are preferred, since they leave no doubt of the scale."""
        if {"sent", "received"} <= self.index.keys():
            return "received"
        return "delivery" if "delivery" in self.index else "loss"

    @property
    def heading(self) -> str:
        return cell_text(self.headings.cells[self.index[self.role]])

    def shares(self) -> list[float]:
        role = self.role
        figures, wholes = self._as_counts() or self._as_shares()
        for row, figure, whole in zip(self.rows, figures, wholes, strict=True):
            if figure > whole or not whole:
                raise InputError(
                    f"{self.sheet.name}, row {row.number}: {role} is {figure:g} out of {whole:g}. "
                    "Correct it. If the column holds percentages, put % in its heading."
                )
        shares = [figure / whole for figure, whole in zip(figures, wholes, strict=True)]
        return [round(1 - share if role == "loss" else share, 9) for share in shares]

    def _as_counts(self) -> tuple[list[float], list[float]] | None:
        """The frames counted and the frames sent, if that is what the table gives."""
        said = set(words(self.heading))
        is_sure = self.role == "received" or bool(said & _COUNTS)
        is_share = said & _SHARES or _PERCENT.search(self.heading)
        if "sent" not in self.index or (is_share and self.role != "received"):
            return None
        # Counts are whole, and none is above what was sent. That shows which mark groups thousands.
        for notation in (Notation("."), Notation(",")):
            figures, sent = (self._whole_numbers(role, notation) for role in (self.role, "sent"))
            if figures and sent and all(map(float.__le__, figures, sent)):
                if not is_sure:
                    self._settle(figures, sent)
                return figures, sent
        return (self._figures(self.role), self._figures("sent")) if is_sure else None

    def _settle(self, figures: list[float], sent: list[float]) -> None:
        """A heading such as Success does not say whether it counts frames, so the figures must."""
        most = max(figures)
        could_be_shares = most == 1 and max(sent) > 1
        could_be_percent = most <= 100 < min(sent) and (most > 50 or (most and self.role == "loss"))
        if could_be_shares or could_be_percent:
            whole = 1 if could_be_shares else 100
            raise InputError(
                f"{self.sheet.name}: in {self.heading!r}, {most:g} could be a count of the frames "
                f"sent, or {most / whole:.0%} of them. Add the word 'count' to the heading, or "
                f"else {'rate' if could_be_shares else '%'!r}."
            )
        self.note(f"{self.sheet.name}: {self.heading!r} is read as a count of the frames sent.")

    def _whole_numbers(self, role: str, notation: Notation) -> list[float] | None:
        cells = [row.cell(self.index[role]) for row in self.rows]
        known = {cell: notation.number(cell) for cell in set(cells)}
        whole = {c: n for c, n in known.items() if n is not None and n >= 0 and n.is_integer()}
        return [whole[cell] for cell in cells] if len(whole) == len(known) else None

    def _as_shares(self) -> tuple[list[float], list[float]]:
        figures, column = self._figures(self.role), self.index[self.role]
        signed = [cell_text(row.cell(column)).endswith("%") for row in self.rows]
        bare = [figure for figure, sign in zip(figures, signed, strict=True) if not sign]
        whole = self._whole(bare, some_signed=any(signed))
        return figures, [100.0 if sign else whole for sign in signed]

    def _figures(self, role: str) -> list[float]:
        figures = []
        for row in self.rows:
            cell = row.cell(self.index[role])
            if (figure := small_number(cell)) is None or figure < 0:
                raise InputError(
                    f"{self.sheet.name}, row {row.number}: {role} is {cell or 'blank'!r}. "
                    "Give a number, 0 or more, or delete the row."
                )
            figures.append(figure)
        return figures

    def _whole(self, bare: list[float], some_signed: bool) -> float:
        """What a figure without a percent sign is out of: 1 or 100."""
        stated = _PERCENT.search(self.heading)
        if stated and 0 < max(bare, default=0) <= 1 and not some_signed:
            # A spreadsheet shows 0.9 as 90%, and keeps 0.9.
            if self.sheet.delimiter:
                raise InputError(
                    f"{self.sheet.name}: {self.heading!r} says percent, but no figure is above 1. "
                    "Take that out of the heading if 1 means all, or write % after each figure."
                )
            return 1.0
        if stated:
            return 100.0
        # One stray 90 among shares is a slip, and figures up to 10 or 20 may be counts of frames.
        if max(bare, default=0) > 50 and 2 * sum(f > 1 for f in bare) > sum(f > 0 for f in bare):
            self.note(f"{self.sheet.name}: {self.heading!r} is read as percentages.")
            return 100.0
        return 1.0

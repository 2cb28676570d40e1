"""Measured radio links, as a user's table gives them. What they mean is for radio/ to say."""

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property


@dataclass(frozen=True, slots=True)
class Measurement:
    """One direction of a link: the share of frames that arrived, and their strength in dBm."""

    sender: str
    receiver: str
    delivery: float
    rssi: float | None = None


@dataclass(frozen=True)
class LinksTable:
    """One file's measurements, each direction once. Its names have not been checked."""

    source: str
    rows: tuple[Measurement, ...]
    # 0 for a table given now. One that an installed plan remembers is older by one for each plan.
    age: int = 0

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for row in self.rows for n in (row.sender, row.receiver)))

    def among(self, known: Container[str]) -> "LinksTable":
        """The table without the other names. One that thus loses all its rows gets a silent one."""
        rows = [row for row in self.rows if row.sender in known and row.receiver in known]
        named = {name for row in rows for name in (row.sender, row.receiver)}
        names = [name for name in self.names if name in known]
        for index, name in enumerate(names if len(names) > 1 else ()):
            if name not in named:
                rows.append(Measurement(name, names[index - 1], 0.0))
        return replace(self, rows=tuple(rows))

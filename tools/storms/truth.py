"""Holding a store against what each read() really returned, and when."""

import contextlib
import sqlite3
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from storms.plant import Taken
from storms.sites import PERIODS

# docs/reference/readings.md promises an unmarked time within this, or this share of its age.
_TOLERANCE_S, _TOLERANCE = 1.0, 0.01
# A gap's ends are reckoned in periods.
_GAP_TOLERANCE_S = max(PERIODS)


class Row(NamedTuple):
    value: int | None
    boot: int
    seq: int
    time: float
    received: float
    estimated: bool


class GapRow(NamedTuple):
    boot: int
    seq: int
    lost: int
    time: float
    until: float
    estimated: bool


@dataclass(frozen=True)
class Stored:
    """One sensor's part of a store."""

    rows: list[Row]
    gaps: list[GapRow]

    @classmethod
    def read(cls, folder: Path, node: str) -> "Stored":
        with contextlib.closing(sqlite3.connect(folder / "readings.db")) as store:
            rows = store.execute(
                "SELECT value, boot, seq, time, received, time_estimated FROM readings "
                "WHERE node = ?",
                (node,),
            ).fetchall()
            gaps = store.execute(
                "SELECT boot, seq, lost, time, until, estimated FROM gaps WHERE node = ?", (node,)
            ).fetchall()
        return cls([Row(*row) for row in rows], [GapRow(*gap) for gap in gaps])


def faults_of_a_store(
    stored: Stored, taken: Sequence[Taken], clock_errors: Collection[float], *, due: int = 0
) -> Iterator[str]:
    """A store answers for the readings from its first to its last, and for all before `due`.

    `clock_errors` are the settings that the computer's clock has kept. A sleeper takes a small step
    of it for its own drift, and so a time may lie anywhere between them.
    """
    counts = Counter(row.value for row in stored.rows if row.value is not None)
    if twice := [value for value, count in counts.items() if count > 1]:
        yield f"{len(twice)} readings are stored twice, from {twice[0]} on"
    if wrong := [row for row in stored.rows if _is_misdated(row, taken, clock_errors)]:
        off_s = wrong[0].time - taken[wrong[0].value or 0].time
        yield f"{len(wrong)} readings are misdated and not marked; by {off_s:.2f} s: {wrong[0]}"
    rows = {row.value: row for row in stored.rows if row.value is not None}
    values = sorted(rows)
    if not values:
        yield from ["nothing is stored"] if due else []
        return
    missing = [each for each in taken[values[0] : max(values[-1], due)] if each.value not in rows]
    for each in missing:
        place = bisect_left(values, each.value)
        neighbours = [rows[value] for value in values[place - 1 : place + 1]]
        if not any(_covers(gap, each, neighbours, clock_errors) for gap in stored.gaps):
            yield f"{each} is neither stored nor in a gap; beside it are {neighbours}"
            break
    yield from _untrue_gaps(stored)


def _is_misdated(row: Row, taken: Sequence[Taken], clock_errors: Collection[float]) -> bool:
    if row.value is None or row.estimated:
        return False
    allowed = max(_TOLERANCE_S, _TOLERANCE * (row.received - row.time))
    error = row.time - taken[row.value].time
    return not min(clock_errors) - allowed <= error <= max(clock_errors) + allowed


def _covers(
    gap: GapRow, lost: Taken, neighbours: Sequence[Row], clock_errors: Collection[float]
) -> bool:
    """Where the times around it are marked as guesses, a gap need only lie in the right place."""
    if gap.boot in (row.boot for row in neighbours) and any(row.estimated for row in neighbours):
        return True
    start, end = gap.time - _GAP_TOLERANCE_S, gap.until + _GAP_TOLERANCE_S
    return start <= lost.time + max(clock_errors) and lost.time + min(clock_errors) <= end


def _untrue_gaps(stored: Stored) -> Iterator[str]:
    starts = Counter((gap.boot, gap.seq) for gap in stored.gaps)
    for gap in stored.gaps:
        if starts[gap.boot, gap.seq] > 1:
            yield f"a gap is told twice: {gap}"
        elif any(r.boot == gap.boot and 0 <= r.seq - gap.seq < gap.lost for r in stored.rows):
            yield f"readings of a gap are stored: {gap}"

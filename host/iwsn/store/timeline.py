"""What the store's dates say of a clock."""

import contextlib
import math
from datetime import UTC, datetime

from iwsn.store.clock import YEAR_S, Doubt
from iwsn.store.database import Database, StoreError
from iwsn.store.times import milliseconds
from iwsn.text import duration

# No store is older, so a clock that says less has not been set.
_EARLIEST = datetime(2025, 1, 1, tzinfo=UTC).timestamp()
# A reading may seem so much later than the clock, with nothing wrong.
_TOLERANCE_S = 5.0
# A file from another time zone may seem so much later.
_FILE_TOLERANCE_S = 86_400.0
# A monitor may really have been off for a year. A computer that is wrong gets the time by then.
_LONG_BREAK_DOUBTED_S = 3600.0
# Readings that lie within so many of their usual intervals have no break between them.
_UNBROKEN_INTERVALS = 3
_BELIEVED = "FROM samples WHERE node = ? AND NOT clock_doubted AND +position <= ?"


class Timeline:
    """The store's readings up to a position. Those that a doubted clock dated are no evidence.

    `planned` is when the folder's plan was written, if that is known.
    """

    def __init__(self, database: Database, end: int, planned: float | None) -> None:
        self._database, self._end, self._planned = database, end, planned

    def newest(self) -> float | None:
        return max((t for node in self._nodes() for t in self._before(node, 1e15)), default=None)

    def doubt(self, moment: float) -> Doubt | None:
        """Why it is unlikely to be this time now."""
        said = f"The computer's clock says {_date(moment)}"
        last = None
        with contextlib.suppress(StoreError):
            if moment >= _EARLIEST:
                return self._disagreement(moment, said)
            last = self._last_received()
        if moment >= _EARLIEST:
            return Doubt(f"{said}, and the store cannot be read to check that.", _TOLERANCE_S)
        guess = max(_EARLIEST, last or self._planned or 0)
        return Doubt(f"{said}, so it has not been set.", math.inf, guess)

    def _disagreement(self, moment: float, said: str) -> Doubt | None:
        newest = self.newest()
        if newest is None:
            if self._planned and (lag := self._planned - moment) > _FILE_TOLERANCE_S:
                return Doubt(f"{said}, {duration(lag)} before the plan was made.", lag)
        elif moment - newest > YEAR_S:
            reason = f"{said}, {duration(moment - newest)} after the store's newest reading."
            return Doubt(reason, _LONG_BREAK_DOUBTED_S)
        else:
            lag = (self._last_received(believed=True) or 0) - moment
            if lag > _TOLERANCE_S and self._has_passed(moment):
                return Doubt(f"{said}, {duration(lag)} before the store's last reading.", lag)
        return None

    def _has_passed(self, moment: float) -> bool:
        """Whether the record runs on through this moment, or began after it.

        If it stops before the moment and goes on after a break, then it is the later readings
        that a wrong clock dated.
        """
        has_earlier = False
        for node in self._nodes():
            earlier, later = self._before(node, moment), self._after(node, moment)
            has_earlier |= bool(earlier)
            if earlier and len(later) > 1:
                usual = later[1] - later[0]
                if later[0] - earlier[0] <= _UNBROKEN_INTERVALS * usual + _TOLERANCE_S:
                    return True
        return not has_earlier and (self._planned is None or moment < self._planned)

    def _nodes(self) -> list[int]:
        return [node for (node,) in self._database.rows("SELECT id FROM nodes")]

    def _before(self, node: int, moment: float) -> list[float]:
        return self._times("time_ms <= ? ORDER BY time_ms DESC LIMIT 1", node, moment)

    def _after(self, node: int, moment: float) -> list[float]:
        return self._times("time_ms > ? ORDER BY time_ms LIMIT 2", node, moment)

    def _times(self, condition: str, node: int, moment: float) -> list[float]:
        query = f"SELECT time_ms {_BELIEVED} AND {condition}"
        rows = self._database.rows(query, (node, self._end, milliseconds(moment)))
        return [time_ms / 1000 for (time_ms,) in rows]

    def _last_received(self, *, believed: bool = False) -> float | None:
        rows = self._database.rows(
            "SELECT time_ms + age_ms FROM samples WHERE position <= ? "
            "AND NOT (? AND clock_doubted) ORDER BY position DESC LIMIT 1",
            (self._end, believed),
        )
        return rows[0][0] / 1000 if rows else None


def _date(moment: float) -> str:
    return f"{datetime.fromtimestamp(max(0, moment), UTC):%Y-%m-%d %H:%M} UTC"

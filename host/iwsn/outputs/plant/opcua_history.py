"""OPC UA's raw history, straight from the store, a page at a time."""

import asyncio
from datetime import datetime
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.server.history import HistoryManager
from asyncua.server.internal_server import InternalServer

from iwsn.deployment.tags import Tag
from iwsn.errors import IwsnError
from iwsn.outputs.plant.opcua_values import data_value, stamped
from iwsn.outputs.plant.points import Points, PointValue, Quality
from iwsn.store.history import History

_MOST_VALUES = 5000  # in one answer, for all of its variables
_FOREVER_MS = 1 << 52
_VALUES = (
    "SELECT time_ms, value, unit, uncertain FROM measurements WHERE node = ? AND name = ? "
    "AND time_ms BETWEEN ? AND ? ORDER BY time_ms {} LIMIT ?"
)


class StoredHistory(HistoryManager):  # type: ignore[misc]
    """Answers a client's history reads from readings.db."""

    def __init__(self, server: InternalServer, folder: Path, points: Points, index: int) -> None:
        super().__init__(server)
        self._folder, self._points, self._index = folder, points, index

    async def read_history(self, params: ua.HistoryReadParameters) -> list[ua.HistoryReadResult]:
        def read() -> list[ua.HistoryReadResult]:
            with History(self._folder) as history:
                return [self._answer(history, params, item) for item in params.NodesToRead]

        return await asyncio.to_thread(read)

    def _answer(self, history: History, params: Any, item: Any) -> ua.HistoryReadResult:
        details, variable = params.HistoryReadDetails, item.NodeId
        if variable not in self.iserver.aspace:
            return _result(ua.StatusCodes.BadNodeIdUnknown)
        tag = Tag.from_path(variable.Identifier) if variable.NamespaceIndex == self._index else None
        if not tag or not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
            return _result(ua.StatusCodes.BadHistoryOperationUnsupported)
        if params.ReleaseContinuationPoints:
            return _result(ua.StatusCodes.Good)
        if not (span := _span(details)):
            return _result(ua.StatusCodes.BadHistoryOperationInvalid)
        first, last = span
        step = 1 if first <= last else -1
        # A continuation point is the time to go on from, so nothing is kept between requests.
        if resume := item.ContinuationPoint:
            first = int.from_bytes(resume, signed=True)
            if abs(first) > _FOREVER_MS or (last - first) * step < 0:
                return _result(ua.StatusCodes.BadContinuationPointInvalid)
        share = max(1, _MOST_VALUES // len(params.NodesToRead))
        count = min(details.NumValuesPerNode or share, share)
        try:
            found = self._values(history, tag, first, last, count + 1)
        except IwsnError:
            return _result(ua.StatusCodes.BadResourceUnavailable)
        result = _result(ua.StatusCodes.Good if found else ua.StatusCodes.GoodNoData)
        if len(found) > count:
            # A page ends between two times, or the next one would repeat a value.
            until = found[count][0]
            whole = [each for each in found if each[0] != until]
            found, until = (whole, until) if whole else (found, until + step)
            if (last - until) * step >= 0:
                result.ContinuationPoint = until.to_bytes(8, signed=True)
        result.HistoryData = ua.HistoryData([value for _, value in found])
        return result

    def _values(
        self, history: History, tag: Tag, first: int, last: int, count: int
    ) -> list[tuple[int, ua.DataValue]]:
        """Readings and the starts of gaps with their times, from `first` towards `last`."""
        low, high = sorted((first, last))
        query = _VALUES.format("DESC" if first > last else "ASC")
        found = []
        for ms, value, unit, uncertain in history.database.rows(query, (*tag, low, high, count)):
            if unit != self._points.units.get(tag, unit):
                point = PointValue(Quality.OTHER_UNIT, time=ms / 1000)
            elif value is None:
                point = PointValue(Quality.FAILED, time=ms / 1000)
            else:
                point = PointValue(
                    Quality.UNCERTAIN if uncertain else Quality.GOOD, value, ms / 1000
                )
            found.append((ms, data_value(point, ms / 1000)))
        for gap in history.gaps(tag.node, (low - 1) / 1000, (high + 1) / 1000):
            if gap.time and low <= (ms := round(gap.time * 1000)) <= high:
                found.append((ms, stamped(None, ua.StatusCodes.BadDataLost, gap.time, gap.time)))
        return sorted(found, key=lambda each: each[0], reverse=first > last)[:count]


def _span(details: ua.ReadRawModifiedDetails) -> tuple[int, int] | None:
    """The first and the last millisecond that are asked for. The first may be the later one."""
    start, end = _milliseconds(details.StartTime), _milliseconds(details.EndTime)
    if start is not None and end is not None:
        if end == start:
            return start, end
        # The end time itself is left out, whichever way the span runs.
        return start, end - 1 if end > start else end + 1
    if not details.NumValuesPerNode:
        return None
    if start is not None:
        return start, _FOREVER_MS
    return None if end is None else (end, -_FOREVER_MS)


def _milliseconds(moment: datetime | None) -> int | None:
    """OPC UA's earliest time stands for none."""
    return round(moment.timestamp() * 1000) if moment and moment > ua.get_win_epoch() else None


def _result(status: int) -> ua.HistoryReadResult:
    return ua.HistoryReadResult(ua.StatusCode(status))

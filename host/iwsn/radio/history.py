"""How measured links changed over time: by channel and hour, and each of a plan's links."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median

import numpy as np

from iwsn.arrays import Floats
from iwsn.radio.trace import Trace
from iwsn.site.links_table import Sample

Link = tuple[str, str]

HOUR_S = 3600.0
_MOST_COLUMNS = 200
_MOST_MOMENTS = 600


@dataclass(frozen=True)
class ChannelHours:
    """The mean delivery of all links that were ever heard, by channel and by stretch of time."""

    channels: tuple[int, ...]
    step_s: float
    delivery: Floats  # NaN where the channel was not measured

    @classmethod
    def of(cls, trace: Trace) -> "ChannelHours":
        channels = trace.table.channels
        rows = {channel: trace.rows(channel) for channel in channels}
        heard = {row.link for found in rows.values() for row in found if row.delivery}
        span = max((row.time or 0 for row in trace.table.samples), default=0) - trace.start
        step_s = _step_for(span)
        starts = step_s * np.arange(int(span // step_s) + 1)
        delivery = np.full((len(channels), len(starts)), np.nan)
        for place, found in enumerate(rows.values()):
            columns = np.array([_since(trace, row) // step_s for row in found], np.int64)
            if not heard or not len(found):
                continue
            # A link that has no row on this channel was not heard there.
            share = len({row.link for row in found} & heard) / len(heard)
            counted = np.array([row.link in heard for row in found], np.float64)
            counts = np.bincount(columns, counted, len(starts))
            sums = np.bincount(columns, [row.delivery for row in found], len(starts))
            np.divide(share * sums, counts, out=delivery[place], where=counts > 0)
        return cls(channels, step_s, delivery)


def _step_for(span_s: float) -> float:
    """An hour, or several for a long table, or a part of one for a short table."""
    if span_s >= 2 * HOUR_S:
        return HOUR_S * math.ceil(span_s / HOUR_S / _MOST_COLUMNS)
    return HOUR_S / 6 if span_s >= HOUR_S / 2 else max(span_s, 1) + 1


def _since(trace: Trace, row: Sample) -> float:
    return 0.0 if row.time is None else row.time - trace.start


@dataclass(frozen=True)
class LinkHistory:
    """Each link's worse direction over time, on one channel. NaN means that it is unmeasured."""

    links: tuple[Link, ...]
    # Seconds from the start: when each column of `delivery` begins, and when the last one ends.
    edges: Floats
    delivery: Floats

    @classmethod
    def of(cls, trace: Trace, channel: int | None, links: Sequence[Link]) -> "LinkHistory | None":
        """None if the table has measured none of these links twice."""
        wanted = {*links, *((b, a) for a, b in links)}
        series: dict[Link, list[tuple[float, float]]] = defaultdict(list)
        for row in trace.changes(channel):
            if row.link in wanted:
                series[row.link].append((row.time or 0.0, row.delivery))
        if not series:
            return None
        edges = _edges(series)
        at_start = trace.at_start(channel)
        place = at_start.places()

        def one_way(sender: str, receiver: str) -> Floats:
            ends = np.array([place[sender]]), np.array([place[receiver]])
            first = at_start.measured.one_way(*ends).delivery[0]
            times, shares = np.array([(-1.0, first), *series[sender, receiver]]).T
            return np.asarray(shares[np.searchsorted(times, edges[:-1], side="right") - 1])

        worse = [np.minimum(one_way(a, b), one_way(b, a)) for a, b in links]
        return cls(tuple(links), edges, np.array(worse))


def _edges(series: dict[Link, list[tuple[float, float]]]) -> Floats:
    """Every moment of change, or even steps if those are too many. The last row lasts as others."""
    moments = sorted({0.0, *(time for rows in series.values() for time, _ in rows)})
    gaps = [b - a for rows in series.values() for (a, _), (b, _) in pairwise([(0.0, 0.0), *rows])]
    end = moments[-1] + (median(gaps) or 1.0)
    if len(moments) > _MOST_MOMENTS:
        return np.linspace(0, end, _MOST_MOMENTS + 1)
    return np.array([*moments, end])

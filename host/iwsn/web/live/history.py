"""What the live page gets from the store: trends, and readings as CSV."""

import contextlib
import io
import threading
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import IO, TextIO

from iwsn.errors import InputError, IwsnError
from iwsn.events import Plain, Quantity, Reading
from iwsn.monitor.alarms.limits import limits_of
from iwsn.outputs.means_csv import write_wide
from iwsn.outputs.readings_csv import write_csv
from iwsn.radio.measured import Thresholds
from iwsn.site.model import Site
from iwsn.store.history import History
from iwsn.store.means import Means
from iwsn.store.selection import Selection
from iwsn.store.times import parse_duration, parse_span
from iwsn.store.trends import BATTERY, IN_USE, LOSS, SIGNAL, Series, Trends
from iwsn.text import file_stem
from iwsn.web.live.state import Seen, Snapshot
from iwsn.web.serving import Query

_MOST_DAYS = 31
_LEAST_STEP_S = 60
_USUAL_SPAN_S = 3600
# The store samples a steady link at the first status after this long.
_LINK_SAMPLE_S = 600
# So many requests read the store at once, and the others wait this long for a turn.
_READERS, _TURN_WAIT_S = 2, 20
# What a chart's scale takes in, however steady the link is.
_SCALES = {LOSS: (0, 10), IN_USE: (0, 100)}

# For each value, the levels to draw, by their labels.
Limits = Mapping[Quantity, Mapping[str, float]]


class StoreReader:
    """The store in a folder, for any thread. A replay has no folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._turns = threading.BoundedSemaphore(_READERS)
        # Each sensor's last reading from before this monitor started.
        self.earlier: dict[str, Reading] = {}
        with contextlib.suppress(IwsnError), self._history() as history:
            self.earlier = history.latest()

    def trend(self, query: Query, snapshot: Snapshot) -> Plain:
        """Of a `node`'s values; or, with a `head`, of its link to that."""
        since, until = parse_span(query.get("since"), query.get("until"))
        until = snapshot.now if until is None else until
        since = until - _USUAL_SPAN_S if since is None else since
        if not 0 <= since < until <= since + _MOST_DAYS * 86_400:
            raise InputError(f"a trend spans up to {_MOST_DAYS} days. Give since and until.")
        site = snapshot.plan.site
        with self._history() as history:
            node = _node(query, snapshot, history)
            seen, trends = snapshot.nodes.get(node), Trends(history, node, since, until)
            apart_s = _LINK_SAMPLE_S + 2 * (seen.rhythm.status_s if seen else _LINK_SAMPLE_S)
            if head := query.get("head"):
                limits = {SIGNAL: {"limit": Thresholds.of(site).rssi}}
                series = _plain(trends.link(head, apart_s), limits, _SCALES)
                losses, doubted = [], None
            else:
                values = trends.values()
                series = _plain(values, _alarm_limits(site, node, values, seen), {})
                battery_limits = {BATTERY: {"limit": site.network.battery_low}}
                series += _plain(trends.battery(apart_s), battery_limits, {})
                losses, doubted = trends.losses(), trends.doubted()
        gaps = [loss._asdict() | {"causes": sorted(loss.causes)} for loss in losses]
        trend = {"since": since, "until": until, "series": series, "gaps": gaps}
        return trend | ({"uncertain": doubted._asdict()} if doubted else {})

    def write_csv(self, query: Query, snapshot: Snapshot, file: IO[bytes]) -> str:
        """A `node`'s readings, as `iwsn readings` gives them. Returns a name for the file."""
        span = parse_span(query.get("since"), query.get("until"))
        with self._history() as history, _for_a_spreadsheet(file) as text:
            node = _node(query, snapshot, history)
            write_csv(text, Selection(history.database, [node], *span))
        times = (time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(max(0, t))) for t in span if t)
        return "_".join([file_stem(node), *times]) + ".csv"

    def write_wide(self, query: Query, snapshot: Snapshot, file: IO[bytes]) -> str:
        """As `iwsn readings --wide --every` gives them. Returns a name for the file."""
        since, until = parse_span(query.get("since", "yesterday"), query.get("until"))
        every_s = parse_duration(query.get("every", "15m"))
        if every_s < _LEAST_STEP_S:
            raise InputError("the page gives means of a minute or more. Use iwsn readings.")
        with self._history() as history, _for_a_spreadsheet(file) as text:
            means = Means(Selection(history.database, history.sensors(), since, until), every_s)
            write_wide(text, means)
        return time.strftime("readings_%Y%m%d_%H%M.csv", time.localtime(snapshot.now))

    @contextlib.contextmanager
    def _history(self) -> Iterator[History]:
        if self._folder is None:
            raise IwsnError("A replay has no store, so it has no trends and no CSV.")
        if not self._turns.acquire(timeout=_TURN_WAIT_S):
            raise IwsnError("The store is busy with other requests. Try again in a moment.")
        try:
            with History(self._folder) as history:
                yield history
        finally:
            self._turns.release()


@contextlib.contextmanager
def _for_a_spreadsheet(file: IO[bytes]) -> Iterator[TextIO]:
    # Without the byte-order mark, Excel takes UTF-8 for its own code page.
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    try:
        yield text
    finally:
        text.detach()


def _node(query: Query, snapshot: Snapshot, history: History) -> str:
    node = query.get("node", "")
    return node if node in snapshot.nodes else history.choose([node], lambda: snapshot.nodes)[0]


def _alarm_limits(
    site: Site, node: str, quantities: Collection[Quantity], seen: Seen | None
) -> Limits:
    """A limit is in the unit that the value has now, and is not drawn over one that it once had."""
    reading = seen.reading if seen else None
    present = (reading.quantities or [Quantity("")]) if reading else quantities
    return {
        quantity: {
            kind.words: limit.level
            for kind, limit in limits_of(site, node, quantity.name, is_first=not place).items()
        }
        for place, quantity in enumerate(present)
    }


def _plain(
    found: Mapping[Quantity, Series],
    limits: Limits,
    scales: Mapping[Quantity, tuple[int, int]],
) -> list[Plain]:
    return [
        quantity._asdict()
        | vars(series)
        | {"limits": list(limits.get(quantity, {}).items()), "scale": scales.get(quantity, ())}
        for quantity, series in found.items()
    ]

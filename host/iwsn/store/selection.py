"""Some sensors' readings within a span of time, fetched a page at a time.

Memory stays flat, and no lock is held between two pages.
"""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from iwsn.events import Quantity
from iwsn.store.database import Database
from iwsn.store.times import milliseconds

_PAGE_ROWS = 20_000
_FIRST_WINDOW_MS = 60_000
_FOREVER_MS = 1 << 62
_ORDER = "ORDER BY s.time_ms, n.name, s.position"


class BootFacts(NamedTuple):
    """What all readings of one boot have in common."""

    node: str
    number: int
    lab: bool
    quantities: tuple[Quantity, ...]
    description: str | None


def span_ms(since: float | None, until: float | None) -> tuple[int, int]:
    return (
        -_FOREVER_MS if since is None else max(-_FOREVER_MS, milliseconds(since)),
        _FOREVER_MS if until is None else max(-_FOREVER_MS, milliseconds(until)),
    )


class Selection:
    """Of what is stored by now. It takes in `since`, and not `until`.

    `start_ms` and `stop_ms` are the span, cut to that of these sensors' readings in the store.
    """

    def __init__(
        self,
        database: Database,
        nodes: Iterable[str],
        since: float | None = None,
        until: float | None = None,
    ) -> None:
        self.database, self.nodes = database, list(dict.fromkeys(nodes))
        self._end = database.end()
        ids = dict(database.rows("SELECT name, id FROM nodes"))
        self._ids = json.dumps([ids[node] for node in self.nodes if node in ids])
        times = "(SELECT {}(time_ms) FROM samples WHERE node = chosen.value)"
        query = f"SELECT min({times.format('min')}), max({times.format('max')})"
        found = database.rows(f"{query} FROM json_each(?) chosen", [self._ids])
        first_ms, last_ms = found[0] if found and found[0][0] is not None else (0, -1)
        start_ms, stop_ms = span_ms(since, until)
        self.start_ms, self.stop_ms = max(start_ms, first_ms), min(stop_ms, last_ms + 1)

    def boots(self) -> dict[int, BootFacts]:
        """Every boot of these nodes, by its id, the earliest first."""
        chosen = "WHERE b.node IN (SELECT value FROM json_each(?))"
        named: dict[int, list[Quantity]] = {}
        for boot, name, unit in self.database.rows(
            f"SELECT boot, name, unit FROM quantities JOIN boots b ON b.id = boot {chosen} "
            "ORDER BY boot, place",
            [self._ids],
        ):
            named.setdefault(boot, []).append(Quantity(name, unit))
        rows = self.database.rows(
            "SELECT b.id, name, number, lab, description "
            f"FROM boots b JOIN nodes n ON n.id = b.node {chosen} ORDER BY number",
            [self._ids],
        )
        return {
            boot: BootFacts(node, number, bool(lab), tuple(named.get(boot, ())), description)
            for boot, node, number, lab, description in rows
        }

    def query(self, select: str, start_ms: int, stop_ms: int, ending: str = "") -> list[Any]:
        """`select` has the table as `samples s`, and `ending` follows the selection's condition."""
        return self.database.rows(
            f"{select} WHERE s.node IN (SELECT value FROM json_each(?)) "
            f"AND s.time_ms >= ? AND s.time_ms < ? AND +s.position <= ? {ending}",
            (self._ids, max(start_ms, self.start_ms), min(stop_ms, self.stop_ms), self._end),
        )

    def pages(self, select: str) -> Iterator[list[Any]]:
        """The rows in the order of their times.

        `select` starts with `time_ms`, and joins `nodes n`. The index is by node, so SQLite sorts
        one window of time after another. Each window is sized by how full the last one was.
        """
        start_ms, window_ms, order = self.start_ms, _FIRST_WINDOW_MS, _ORDER
        while start_ms < self.stop_ms:
            stop_ms = start_ms + window_ms
            rows = self.query(select, start_ms, stop_ms, f"{order} LIMIT {_PAGE_ROWS}")
            if len(rows) == _PAGE_ROWS:  # It may end among the rows of one millisecond.
                last_ms = rows[-1][0]
                rows = [row for row in rows if row[0] < last_ms]
                rows += self.query(select, last_ms, last_ms + 1, order)
                stop_ms = last_ms + 1
                window_ms = (stop_ms - start_ms + 1) // 2
            elif len(rows) < _PAGE_ROWS // 4:
                window_ms *= 2
            if rows:
                yield rows
            start_ms = stop_ms

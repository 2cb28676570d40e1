"""Reading the store, also while a monitor writes to it."""

import heapq
import itertools
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from iwsn.errors import InputError
from iwsn.events import Event, Gap, Plain, Quantity, Reading, from_plain, to_plain
from iwsn.fields import suggestion
from iwsn.store.database import Database
from iwsn.store.samples import SELECT_SAMPLES, from_row
from iwsn.store.selection import Selection, span_ms
from iwsn.store.times import Moment, parse_span

if TYPE_CHECKING:
    from iwsn.deployment.folder import Deployment

_EVENTS = "SELECT position, time_ms, body FROM events JOIN nodes n ON n.id = node"


class History:
    """Queries of the stored readings, gaps and events.

    Use it in a `with` block, from one thread at a time. Spans take in `since`, not `until`.
    """

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.database.close()

    def nodes(self) -> list[str]:
        """Those that have ever been heard."""
        query = "SELECT name FROM nodes WHERE id IN (SELECT node FROM boots) ORDER BY name"
        return [name for (name,) in self.database.rows(query)]

    def sensors(self) -> list[str]:
        """Those that have a reading."""
        query = "SELECT name FROM nodes n WHERE EXISTS (SELECT 1 FROM samples WHERE node = n.id)"
        return sorted(name for (name,) in self.database.rows(query))

    def names(self) -> list[str]:
        """Every node that the store mentions."""
        return [name for (name,) in self.database.rows("SELECT name FROM nodes")]

    def is_subscribed(self, output: str) -> bool:
        return bool(self.database.rows("SELECT 1 FROM owed WHERE output = ? LIMIT 1", [output]))

    def choose(
        self, nodes: Iterable[str] | None, planned: Callable[[], Iterable[str]]
    ) -> list[str]:
        """These nodes, or all. Each must have been heard, or else be among the `planned`."""
        heard = self.nodes()
        chosen = heard if nodes is None else [nodes] if isinstance(nodes, str) else list(nodes)
        if not chosen or not set(chosen) <= set(heard):
            known = sorted({*heard, *planned()})
            for node in sorted(set(chosen).difference(known)):
                raise InputError(
                    f"{self.database.path.parent} has no node {node!r}. {suggestion(node, known)}"
                )
        return chosen

    def quantities(self, node: str) -> list[Quantity]:
        """Every named value that a node has had."""
        query = (
            "SELECT q.name, unit FROM nodes n JOIN boots b ON b.node = n.id "
            "JOIN quantities q ON q.boot = b.id WHERE n.name = ? ORDER BY number, place"
        )
        return list(dict.fromkeys(Quantity(*row) for row in self.database.rows(query, [node])))

    def between(
        self, nodes: Iterable[str], since: float | None = None, until: float | None = None
    ) -> Iterator[Reading | Gap]:
        """The readings and gaps that are stored by now, in the order of their times."""
        selection = Selection(self.database, nodes, since, until)
        pages = map(self._readings, selection.pages(SELECT_SAMPLES))
        streams: list[Iterator[Reading | Gap]] = [
            *(self.gaps(node, since, until) for node in selection.nodes),
            itertools.chain.from_iterable(pages),
        ]
        return heapq.merge(*streams, key=lambda event: event.time or 0.0)

    def gaps(
        self, node: str, since: float | None = None, until: float | None = None
    ) -> Iterator[Gap]:
        """Those that reach into the span."""
        query = (
            f"{_EVENTS} WHERE kind = 'gap' AND name = ? AND until_ms > ? AND time_ms < ? "
            "ORDER BY time_ms"
        )
        for *_, body in self.database.rows(query, (node, *span_ms(since, until))):
            if isinstance(gap := self._event(body), Gap):
                yield gap

    def latest(self) -> dict[str, Reading]:
        """Each sensor's newest reading, by when it was taken and not when it came."""
        query = (
            f"{SELECT_SAMPLES} WHERE position IN (SELECT (SELECT position FROM samples "
            "WHERE node = nodes.id ORDER BY time_ms DESC LIMIT 1) FROM nodes)"
        )
        return {reading.node: reading for reading in self._readings(self.database.rows(query))}

    def at(self, first: int, last: int) -> list[Event]:
        """The events from one position to another, in the order in which they came."""
        where, span = "WHERE position BETWEEN ? AND ?", (first, last)
        rows = self.database.rows(f"{SELECT_SAMPLES} {where}", span)
        found: dict[int, Event] = {
            row[1]: reading for row, reading in zip(rows, self._readings(rows), strict=True)
        }
        for position, _, body in self.database.rows(f"{_EVENTS} {where}", span):
            found[position] = self._event(body)
        return [found[position] for position in sorted(found)]

    def _event(self, body: str) -> Event:
        with self.database.parsing():
            return from_plain(json.loads(body))

    def _readings(self, rows: list[Any]) -> Iterator[Reading]:
        query = "SELECT name, unit FROM quantities WHERE boot = ? ORDER BY place"
        named = {
            boot: tuple(Quantity(*each) for each in self.database.rows(query, [boot]))
            for boot in {row[2] for row in rows}
        }
        return (from_row(row, named[row[2]]) for row in rows)


def read_readings(
    deployment: "Deployment",
    nodes: Iterable[str] | None = None,
    *,
    since: Moment | None = None,
    until: Moment | None = None,
) -> Iterator[Plain]:
    """The stored `reading` and `gap` events, in the order of their times."""
    span = parse_span(since, until)
    with History(deployment.path) as history:
        chosen = history.choose(nodes, lambda: deployment.plan.roles)

    # Apart, so that a bad argument is an error at the call and not at the first event.
    def events() -> Iterator[Plain]:
        with history:
            yield from map(to_plain, history.between(chosen, *span))

    return events()

"""A links table's rows over time and channels, between the nodes of one plan."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from iwsn.radio.links import Links
from iwsn.site.links_table import LinksTable, Measurement, Sample, means
from iwsn.site.model import Point, Site


class Trace:
    """A row holds from its time until its link's next, and the table's first time is the start.

    Senders and channels are measured one after another. So the first rows of each sender on each
    channel hold from the start, where it would otherwise seem mute until its turn came.
    """

    def __init__(self, site: Site, heads: tuple[Point, ...], table: LinksTable) -> None:
        self._site, self._heads, self.table = site, heads, table
        self._is_sites_own = any(table is each for each in site.links)
        self.start = min((s.time for s in table.samples if s.time is not None), default=0.0)

    def at_start(self, channel: int | None) -> Links:
        """The air of a channel before anything changes. With None, all rows count."""
        rows = means(self._parted(channel)[0]) if self.table.samples else self.table.rows
        return self._links(self.table.with_rows(rows))

    def changes(self, channel: int | None) -> list[Sample]:
        """The other rows in order of time, by the ids of nodes, with the seconds from the start."""
        return [
            row._replace(time=(row.time or 0.0) - self.start)
            for row in self._between_nodes(self._parted(channel)[1])
        ]

    def rows(self, channel: int | None) -> list[Sample]:
        """All of a channel's rows in order of time, by the ids of nodes."""
        return list(self._between_nodes(self._on(channel)))

    def assumed_rssi(self, sender: str, receiver: str) -> float:
        """For a row that has no signal strength."""
        return self._by_distance[sender][receiver]

    def _links(self, table: LinksTable) -> Links:
        if self._is_sites_own:  # It then means a head as that stood when it was measured.
            return Links(replace(self._site, links=(table,)), self._heads)
        return Links(self._site, self._heads, [table])

    def _on(self, channel: int | None) -> list[Sample]:
        return [s for s in self.table.samples if channel is None or s.channel in (channel, None)]

    def _parted(self, channel: int | None) -> tuple[list[Sample], list[Sample]]:
        first: list[Sample] = []
        later: list[Sample] = []
        first_turn: dict[str, float] = {}
        for row in self._on(channel):
            is_first = row.time is None or first_turn.setdefault(row.sender, row.time) == row.time
            (first if is_first else later).append(row)
        return first, later

    def _between_nodes(self, rows: list[Sample]) -> Iterator[Sample]:
        nodes = self._nodes_by_name if rows else {}
        for row in rows:
            for sender in nodes.get(row.sender, ()):
                for receiver in nodes.get(row.receiver, ()):
                    if sender != receiver:
                        yield Sample(sender, receiver, *row[2:])

    @cached_property
    def _all_heard(self) -> Links:
        """The air in which each link that has a row is perfect, with no signal strength given."""
        perfect = tuple(Measurement(*link, 1.0) for link in {s.link for s in self.table.samples})
        return self._links(replace(self.table, rows=perfect))

    @cached_property
    def _nodes_by_name(self) -> dict[str, list[str]]:
        """A head goes by its own name, and by that of the mounting point under it."""
        links, at_place = self._all_heard, defaultdict(list)
        for node, place in links.places().items():
            at_place[place].append(node)
        return {name: at_place[place] for name, place in links.measured.numbers.items()}

    @cached_property
    def _by_distance(self) -> dict[str, dict[str, float]]:
        signals = self._all_heard.signals().items()
        return {a: {b: signal.rssi for b, signal in heard.items()} for a, heard in signals}

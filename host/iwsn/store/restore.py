"""Bringing in the readings of another store: a backup, or one that was damaged and set aside.

It only adds what is missing, through SQLite's locks, so it is safe while a monitor runs. The rows
go below every position in use, so no output gets them again.
"""

import contextlib
import itertools
import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.store.database import STORE_FILE, Database, StoreError

Row = dict[str, Any]
_ROWS_AT_ONCE = 2000
# Restored rows start this far below the lowest position, which leaves room for any store's.
_ROOM = 1 << 40
# After so many positions in a row that cannot be read, the rest of the table is taken for lost.
_MOST_UNREADABLE = 100_000
_SEQS_PER_BLOCK = 4096
_BEFORE_ALL, _AFTER_ALL = -(1 << 63), 1 << 62


@dataclass
class Restored:
    """Counts of readings. `unreadable` is an upper limit."""

    added: int = 0
    present: int = 0
    unreadable: int = 0


def restore_readings(folder: Path, source: Path) -> Restored:
    """`source` is a store, or a folder that has one."""
    source = source / STORE_FILE if source.is_dir() else source
    if not source.is_file():
        raise InputError(f"{source} does not exist. Name a backup, or a store that was set aside.")
    if source.resolve() == (folder / STORE_FILE).resolve():
        raise InputError(f"{source} is this folder's own store. Name another.")
    with (
        contextlib.closing(Database(source.parent, name=source.name)) as theirs,
        contextlib.closing(Database(folder, writer=True)) as ours,
    ):
        return _Merge(theirs, ours).run()


class _Merge:
    """One run of a restore: it copies from their store what ours lacks."""

    def __init__(self, theirs: Database, ours: Database) -> None:
        self._theirs, self._ours = theirs, ours
        self._result = Restored()
        # From their ids to ours.
        self._nodes: dict[int | None, int | None] = {None: None}
        self._boots: dict[int, int] = {}
        # For each of our boots and block of seqs, a bit for each reading that we have.
        self._stored: dict[tuple[int, int], int] = defaultdict(int)
        self._noted = _BEFORE_ALL

    def run(self) -> Restored:
        try:
            nodes, boots, quantities = map(self._all, ("nodes", "boots", "quantities"))
        except StoreError as error:
            raise InputError(
                f"{self._theirs.path} is too damaged to tell whose readings it holds. "
                "Try the .recover command of the sqlite3 program on it."
            ) from error
        with self._ours.transaction() as store:
            self._add_boots(store, nodes, boots, quantities)
        query = "SELECT min(position) FROM samples UNION ALL SELECT min(position) FROM events"
        self._positions = itertools.count(min(p or 0 for (p,) in self._ours.rows(query)) - _ROOM)
        self._note_stored()
        for table, add in (("samples", self._add_sample), ("events", self._add_event)):
            rows = self._readable(table)
            while some := list(itertools.islice(rows, _ROWS_AT_ONCE)):
                with self._ours.transaction() as store:
                    self._note_stored()
                    for row in some:
                        add(store, row)
        with contextlib.suppress(StoreError):
            self._add_links()
        return self._result

    def _all(self, table: str, condition: str = "", *arguments: object) -> list[Row]:
        with self._theirs.connected() as connection:
            if connection is None:
                raise InputError(f"{self._theirs.path} is empty. Name another store.")
            found = connection.execute(f"SELECT * FROM {table} {condition}", arguments)
            names = [column[0] for column in found.description]
            return [dict(zip(names, row, strict=True)) for row in found]

    def _rows_from(self, table: str, start: int, count: int) -> list[Row]:
        return self._all(table, "WHERE position >= ? ORDER BY position LIMIT ?", start, count)

    def _readable(self, table: str) -> Iterator[Row]:
        """A table's rows. Near a damaged page they are tried one by one."""
        start, misses = _BEFORE_ALL, 0
        while misses < _MOST_UNREADABLE:
            with contextlib.suppress(StoreError):
                if not (rows := self._rows_from(table, start, _ROWS_AT_ONCE)):
                    return
                yield from rows
                start, misses = rows[-1]["position"] + 1, 0
                continue
            start = self._near_the_damage(table, start)
            for position in range(start, start + _ROWS_AT_ONCE):
                rows = self._row_at(table, position)
                yield from rows
                misses = 0 if rows else misses + 1
            start += _ROWS_AT_ONCE

    def _row_at(self, table: str, position: int) -> list[Row]:
        try:
            return self._all(table, "WHERE position = ?", position)
        except StoreError:
            if table == "samples":
                self._result.unreadable += 1
            return []

    def _near_the_damage(self, table: str, start: int) -> int:
        """Where to begin trying rows one by one.

        Deleting old readings and restoring others leave millions of positions unused, which are far
        too many to try.
        """
        readable = self._next_readable(table, start)
        if readable is not None and readable - start > _MOST_UNREADABLE:
            return readable - _ROWS_AT_ONCE
        return 1 if start == _BEFORE_ALL else start

    def _next_readable(self, table: str, start: int) -> int | None:
        """The position of a row that can be read, as soon after `start` as a search finds one."""

        def first_from(position: int) -> int | None:
            with contextlib.suppress(StoreError):
                rows = self._rows_from(table, position, 1)
                return int(rows[0]["position"]) if rows else position
            return None

        # Strides double until one clears the damage, and then are halved to find its end.
        bad, good, stride = start - 1, start, 1
        while first_from(good) is None:
            bad, good, stride = good, start + stride, 2 * stride
            if good > _AFTER_ALL:
                return None
        while good - bad > 1:
            middle = (bad + good) // 2
            bad, good = (middle, good) if first_from(middle) is None else (bad, middle)
        return first_from(good)

    def _add_boots(
        self, store: sqlite3.Connection, nodes: list[Row], boots: list[Row], quantities: list[Row]
    ) -> None:
        for node in nodes:
            store.execute("INSERT OR IGNORE INTO nodes (name) VALUES (:name)", node)
            query = "SELECT id FROM nodes WHERE name = :name"
            (self._nodes[node["id"]],) = store.execute(query, node).fetchone()
        for boot in boots:
            ours = boot | {"id": None, "node": self._nodes[boot["node"]]}
            query = "SELECT id FROM boots WHERE node = :node AND session = :session"
            if not store.execute(query, ours).fetchone():
                numbers = store.execute("SELECT number FROM boots WHERE node = :node", ours)
                taken = {number for (number,) in numbers}
                # A new store may have given the number to a later boot.
                ours["number"] = next(
                    number for number in itertools.count(boot["number"], -1) if number not in taken
                )
                _insert(store, "boots", ours)
            (self._boots[boot["id"]],) = store.execute(query, ours).fetchone()
        for quantity in quantities:
            _insert(store, "quantities", quantity | {"boot": self._boots[quantity["boot"]]})

    def _note_stored(self) -> None:
        """A monitor may have added readings since the last call."""
        query = "SELECT position, boot, seq FROM samples WHERE position > ? ORDER BY 1 LIMIT ?"
        while rows := self._ours.rows(query, (self._noted, _ROWS_AT_ONCE)):
            for _, boot, seq in rows:
                self._is_new(boot, seq)
            self._noted = rows[-1][0]
        self._noted = max(self._noted, 0)

    def _is_new(self, boot: int, seq: int) -> bool:
        """True once for each reading."""
        block, place = divmod(seq, _SEQS_PER_BLOCK)
        was_stored = self._stored[boot, block] >> place & 1
        self._stored[boot, block] |= 1 << place
        return not was_stored

    def _add_sample(self, store: sqlite3.Connection, row: Row) -> None:
        boot, is_whole = self._boots.get(row["boot"]), isinstance(row["seq"], int)
        if not (boot and is_whole and row["node"] in self._nodes and row["head"] in self._nodes):
            self._result.unreadable += 1
        elif self._is_new(boot, row["seq"]):
            ids = {"node": self._nodes[row["node"]], "head": self._nodes[row["head"]], "boot": boot}
            _insert(store, "samples", row | ids | {"position": next(self._positions)})
            self._result.added += 1
        else:
            self._result.present += 1

    def _add_event(self, store: sqlite3.Connection, row: Row) -> None:
        ours = row | {"node": self._nodes.get(row["node"]), "position": next(self._positions)}
        same = "kind = :kind AND node = :node AND time_ms = :time_ms AND body = :body"
        if not store.execute(f"SELECT 1 FROM events WHERE {same}", ours).fetchone():
            _insert(store, "events", ours)

    def _add_links(self) -> None:
        for theirs, ours in self._nodes.items():
            rows = self._all("link_samples", "WHERE node = ?", theirs)
            with self._ours.transaction() as store:
                for row in rows:
                    ids = {"node": ours, "head": self._nodes.get(row["head"])}
                    _insert(store, "link_samples", row | ids)


def _insert(store: sqlite3.Connection, table: str, row: Row) -> None:
    columns = ", ".join('"{}"'.format(name.replace('"', '""')) for name in row)
    places = ", ".join("?" * len(row))
    store.execute(f"INSERT OR IGNORE INTO {table} ({columns}) VALUES ({places})", [*row.values()])

"""Putting events into the store, in one transaction with the ledger that they came from."""

import contextlib
import json
import sqlite3
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

from iwsn.deployment.inventory import is_virtual, read_inventory
from iwsn.events import Alarm, Event, Gap, Kept, Reading, Status, Verdict, to_plain
from iwsn.protocol.ledger import Boot
from iwsn.store.alarms import save_alarm
from iwsn.store.boots import SEEN_FILE, StoredBoots, read_seen, save_boot
from iwsn.store.database import Database
from iwsn.store.samples import INSERT_SAMPLE, to_row
from iwsn.store.times import milliseconds

# A link is sampled this often; or, if its use or its quality has changed, that often.
_LINK_STEADY_MS, _LINK_CHANGED_MS = 600_000, 60_000
_LINK_STEP_DB, _LINK_STEP_LOSS = 6, 0.1
# The time of a link's last sample, if that is recent, and whether the link has changed since.
_LAST_LINK_SAMPLE = f"""
    SELECT time_ms, in_use != :in_use OR abs(rssi - :rssi) >= {_LINK_STEP_DB}
        OR abs(loss - :loss) >= {_LINK_STEP_LOSS}
    FROM link_samples
    WHERE node = :node AND head = :head AND time_ms > :now - {_LINK_STEADY_MS} AND time_ms <= :now
    ORDER BY time_ms DESC LIMIT 1
"""
_INSERT_LINK_SAMPLE = (
    "INSERT INTO link_samples VALUES (:node, :now, :head, :in_use, :rssi, :loss, :battery, :lab)"
)


class Store:
    """The writing side. Any call may raise StoreError, and may be tried again later."""

    def __init__(self, folder: Path) -> None:
        self.database = Database(folder, writer=True)
        self.database.guard.start_afresh()
        self.boots = StoredBoots(self.database)

    def close(self) -> None:
        self.mend(at_once=True)
        self.database.close()

    def mend(self, *, at_once: bool = False) -> str | None:
        """Deal with any harm to the store's files, and say what it was."""
        return self.database.guard.mend(at_once=at_once)

    def open(self) -> None:
        """Make the store or check it, and take over from seen.json."""
        self.database.check()
        seen = self.database.path.with_name(SEEN_FILE)
        if not seen.exists():
            return
        with self.writing() as writing:
            # Under the lock, since another monitor may be doing the same.
            lab = any(map(is_virtual, read_inventory(seen.parent)))
            for boot in read_seen(seen, lab) if seen.exists() else ():
                known = self.boots.boot(boot.node, boot.session)
                if known and (boot.next_seq or 0) > (known.next_seq or 0):
                    known.next_seq = boot.next_seq
                    known.newest_seq, known.newest_time = boot.newest_seq, boot.newest_time
                elif not known and (latest := self.boots.boot_before(boot.node, None)):
                    boot.number = max(boot.number, latest.number + 1)
                writing.add([], [known or boot])
        with contextlib.suppress(OSError):  # To take it over twice does no harm.
            seen.unlink()

    @contextlib.contextmanager
    def writing(self) -> Iterator["Transaction"]:
        """No other monitor changes a boot within the block. What is added is durable after it."""
        with self.database.transaction() as connection:
            yield Transaction(self.database, connection)


class Transaction:
    """What can be added to the store within one `Store.writing` block."""

    def __init__(self, database: Database, connection: sqlite3.Connection) -> None:
        self._database, self.connection = database, connection
        self._node = cache(self._node_id)

    def add(
        self, events: Sequence[Event], boots: Sequence[Boot] = (), owed_to: Sequence[str] = ()
    ) -> int:
        """`boots` must hold those of the readings. Returns the last position."""
        connection = self.connection
        ids = {(b.node, b.number): save_boot(connection, self._node(b.node), b) for b in boots}
        start = position = self._database.end()
        samples = []
        for event in events:
            if isinstance(event, Status):
                self._add_links(event)
            elif isinstance(event, Reading):
                position += 1
                samples.append(self._sample(position, ids[event.node, event.boot], event))
            elif isinstance(event, Kept):
                position += 1
                self._add_event(position, event)
        connection.executemany(INSERT_SAMPLE, samples)
        self._describe({e.node: e.description for e in events if isinstance(e, Reading)})
        for output in owed_to if position > start else ():
            extend = "UPDATE owed SET last = ? WHERE output = ? AND last = ?"
            if not connection.execute(extend, (position, output, start)).rowcount:
                connection.execute(
                    "INSERT INTO owed VALUES (?, ?, ?)", (output, start + 1, position)
                )
        return position

    def _node_id(self, name: str) -> int:
        found = self.connection.execute("SELECT id FROM nodes WHERE name = ?", (name,)).fetchone()
        if found:
            return int(found[0])
        self.connection.execute("INSERT INTO nodes (name) VALUES (?)", (name,))
        return self._node_id(name)

    def _describe(self, descriptions: dict[str, str | None]) -> None:
        self.connection.executemany(
            "UPDATE nodes SET description = ? WHERE name = ? AND description IS NOT ?",
            ((text, node, text) for node, text in descriptions.items()),
        )

    def _sample(self, position: int, boot: int, reading: Reading) -> tuple[object, ...]:
        head = self._node(reading.head) if reading.head else None
        return (position, self._node(reading.node), boot, head, *to_row(reading))

    def _add_event(self, position: int, event: Kept) -> None:
        node = self._node(event.head if isinstance(event, Verdict) else event.node)
        if isinstance(event, Alarm):
            save_alarm(self.connection, event)
        span = event.received, event.received
        if isinstance(event, Gap) and event.time is not None and event.until is not None:
            span = event.time, event.until
        self.connection.execute(
            "INSERT INTO events VALUES (?, ?, ?, ?, ?, ?)",
            (position, event.kind, node, *map(milliseconds, span), json.dumps(to_plain(event))),
        )

    def _add_links(self, status: Status) -> None:
        in_use: dict[str, dict[str, float]] = (
            {status.head: {"rssi": status.rssi}} if status.head and status.rssi else {}
        )
        node, now = self._node(status.node), milliseconds(status.received)
        # What a node says of a dead link is what it last knew.
        live = {
            name: link for name, link in (status.links or {}).items() if name in (status.live or ())
        }
        for name, link in (in_use | live).items():
            sample = {
                "node": node,
                "now": now,
                "head": self._node(name),
                "in_use": name == status.head,
                "rssi": link["rssi"],
                "loss": link.get("loss"),
                "battery": status.battery,
                "lab": status.lab,
            }
            last = self.connection.execute(_LAST_LINK_SAMPLE, sample).fetchone()
            last_ms, has_changed = last or (0, False)
            if not last or (has_changed and now - last_ms >= _LINK_CHANGED_MS):
                self.connection.execute(_INSERT_LINK_SAMPLE, sample)

"""The live page's alarms: what it lists, and what its buttons do."""

import contextlib
from pathlib import Path

from iwsn.errors import InputError, IwsnError
from iwsn.events import Plain
from iwsn.monitor.alarms.desk import AlarmDesk, order_of_attention
from iwsn.store.alarms import AlarmRecord
from iwsn.web.live.state import Snapshot


def open_alarms(folder: Path | None, snapshot: Snapshot) -> list[Plain]:
    """The store's open alarms; and those that stand but are not in it, as in a replay."""
    records: list[AlarmRecord] = []
    if folder and not snapshot.store_fails:
        with contextlib.suppress(IwsnError), AlarmDesk(folder, snapshot.plan.roles) as desk:
            records = desk.open()
    stored = {record.start.key for record in records}
    records += [AlarmRecord(None, alarm) for alarm in snapshot.alarms if alarm.key not in stored]
    return [
        record.to_plain(record.start) | {"id": record.id, "ended": record.end and record.end.time}
        for record in sorted(records, key=order_of_attention)
    ]


def change_alarms(folder: Path | None, snapshot: Snapshot, order: Plain, who: str) -> None:
    """Acknowledge the alarms with these `ids`; or shelve them, if there are `seconds`.

    The page names them by id, so that a click never touches one that came after it was drawn.
    """
    ids, seconds = order.get("ids"), order.get("seconds")
    if not isinstance(ids, list) or type(seconds) not in (int, float, type(None)):
        raise InputError("Give the ids of the alarms, and to shelve them the seconds.")
    if folder is None:
        raise InputError("A replay has no store, so its alarms cannot be changed.")
    with AlarmDesk(folder, snapshot.plan.roles, who) as desk:
        if not (records := [record for record in desk.open() if record.id in ids]):
            raise InputError("That alarm is no longer open.")
        if seconds is None:
            desk.acknowledge(records)
        else:
            desk.shelve(records, seconds)

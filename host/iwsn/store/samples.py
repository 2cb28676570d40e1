"""A reading as a row of the table `samples`, and back."""

import json
from collections.abc import Sequence
from typing import Any

from iwsn.events import MAX_VALUES, Quantity, Reading
from iwsn.store.times import milliseconds

# These fields of a reading each have a column of the same name.
_PLAIN = ("seq", "queued", "delay_ms", "uncertain", "reason")
# So have these, which SQLite keeps as 0 or 1.
_BOOLEAN = ("rerouted", "time_estimated", "rescued")
_VALUES = tuple(f"value{place}" for place in range(1, MAX_VALUES + 1))

_WRITTEN = (
    "position",
    "node",
    "boot",
    "head",
    "time_ms",
    "age_ms",
    "raw",
    *_PLAIN,
    *_BOOLEAN,
    *_VALUES,
)
INSERT_SAMPLE = (
    f"INSERT INTO samples ({', '.join(_WRITTEN)}) VALUES ({', '.join('?' * len(_WRITTEN))})"
)
# Users get one mark for a time in doubt, whether the sensor's clock or the host's is the cause.
_SELECTED = [
    "s.time_estimated OR s.clock_doubted" if column == "time_estimated" else f"s.{column}"
    for column in (*_PLAIN, *_BOOLEAN, *_VALUES)
]
SELECT_SAMPLES = (
    "SELECT time_ms, position, s.boot, n.name, b.number, h.name, age_ms, lab, raw, n.description, "
    f"{', '.join(_SELECTED)} "
    "FROM samples s JOIN nodes n ON n.id = s.node JOIN boots b ON b.id = s.boot "
    "LEFT JOIN nodes h ON h.id = s.head"
)


def to_row(reading: Reading) -> tuple[object, ...]:
    """What INSERT_SAMPLE takes after the position and the ids of the node, boot and head."""
    time_ms = milliseconds(reading.time)
    return (
        time_ms,
        milliseconds(reading.received) - time_ms,
        json.dumps(reading.raw) if reading.raw else None,
        *(getattr(reading, name) for name in (*_PLAIN, *_BOOLEAN)),
        *reading.values,
        *(None,) * (MAX_VALUES - len(reading.values)),
    )


def from_row(row: Sequence[Any], quantities: tuple[Quantity, ...]) -> Reading:
    """From a row of SELECT_SAMPLES, which starts with its time, its position and its boot's id."""
    time_ms, _, _, node, boot, head, age_ms, lab, raw, description, *rest = row
    columns = iter(rest)
    fields = {name: next(columns) for name in _PLAIN}
    fields |= {name: bool(next(columns)) for name in _BOOLEAN}
    return Reading(
        node=node,
        boot=boot,
        head=head,
        values=tuple(columns)[: len(quantities) or 1],
        time=time_ms / 1000,
        received=(time_ms + age_ms) / 1000,
        lab=bool(lab),
        quantities=quantities,
        raw=tuple(json.loads(raw)) if raw else (),
        description=description,
        **fields,
    )

"""The host's side of version 1 of the wire format, as the first release's boards speak it."""

import struct
from collections.abc import Iterator
from typing import Any

from iwsn.events import Value
from iwsn.protocol.records import RESET_CAUSES, SEQ_MODULUS, Batch, StatusReport, shortest_float
from iwsn_node.messages import MAX_DELAY_MS, REROUTED
from iwsn_v1 import messages


def decode(payload: bytes) -> Iterator[Batch | StatusReport]:
    """The records in an `up` line, as far as they are well formed."""
    for message in messages.split(payload, True):
        is_batch = messages.kind_of(message) == messages.READINGS
        fields = (messages.READINGS_LAYOUT if is_batch else messages.STATUS_LAYOUT).unpack(message)
        delay = fields.pop("delay")
        del fields["first"]
        fields |= {
            "address": fields.pop("node"),
            "boots": int.from_bytes(fields["session"][:2]),
            "delay_ms": delay & MAX_DELAY_MS,
            "rerouted": bool(delay & REROUTED),
        }
        yield _batch(fields, message[messages.READINGS_SIZE :]) if is_batch else _report(fields)


def is_overtaken(report: StatusReport, last: StatusReport) -> bool:
    """Whether a status took the long way round, and would undo a newer one."""
    if report.number is None or last.number is None or report.session != last.session:
        return False
    return (last.number - report.number) % 256 < 8


def confirm(batch: Batch, wanted: int) -> bytes:
    """Let the batch's sensor drop every reading before the seq `wanted`."""
    return messages.CONFIRM_LAYOUT.pack(
        first=messages.first_byte(messages.CONFIRM, messages.DOWN_SIZE),
        node=batch.address,
        head=batch.head,
        session=batch.session,
        wanted=wanted % SEQ_MODULUS,
    )


def silence(report: StatusReport, seconds: int) -> bytes:
    """Silence the head whose latest report this is. The command is good only once."""
    return messages.SILENCE_LAYOUT.pack(
        first=messages.first_byte(messages.SILENCE, messages.DOWN_SIZE),
        node=report.address,
        head=report.address,
        session=report.session,
        drill=report.drills,
        seconds=seconds,
    )


def _batch(fields: dict[str, Any], values: bytes) -> Batch:
    return Batch(
        first=fields.pop("seq"),
        readings=tuple((_value(*each),) for each in struct.iter_unpack("B4s", values)),
        age=fields["behind"] + fields.pop("age") / 256,
        rough=fields["delay_ms"] == MAX_DELAY_MS,
        **fields,
    )


def _report(fields: dict[str, Any]) -> StatusReport:
    flags = fields.pop("flags")
    del fields["head"]
    return StatusReport(
        turned_away=bool(flags & messages.TURNED_AWAY),
        going_silent=bool(flags & messages.GOING_SILENT),
        reset_cause=RESET_CAUSES.get(fields.pop("reset_cause"), "unknown"),
        stamp=fields.pop("stamp").hex(),
        **fields,
    )


def _value(kind: int, packed: bytes) -> Value:
    if kind == messages.INTEGER:
        return int.from_bytes(packed, signed=True)
    return shortest_float(packed) if kind == messages.FLOAT else None

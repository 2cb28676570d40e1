"""The host's side of version 1 of the wire format, as the first release's boards speak it.

A message starts with its kind and length in one byte, the node that it is from or for, and the
head that serves that node. A session is a boot count and three random bytes.
"""

import math
import struct
from collections.abc import Iterator
from typing import Any

from iwsn.network.events import Value
from iwsn.network.records import SEQ_MODULUS, Batch, Report

# A board keeps 200 characters of a line.
MESSAGES_PER_LINE = 8

_READINGS, _STATUS, _CONFIRM, _SILENCE = range(4)
_FLOAT, _INTEGER = range(2)
_GOING_SILENT, _TURNED_AWAY = 1, 2
_REROUTED, _MAX_DELAY_MS = 0x8000, 0x7FFF
_RESET_CAUSES = {1: "power on", 2: "hard reset", 3: "watchdog", 4: "deep sleep", 5: "soft reset"}

_UP = struct.Struct(">xHHH5s")  # node, head, delay, session
_DOWN = struct.Struct(">BHH5s3s")  # kind and length, node, head, session, argument
_BATCH = struct.Struct(">3sHB")  # first seq, readings behind, age of the newest in 256ths
_VALUE = struct.Struct("B4s")
_REPORT_FIELDS = {
    "number": "B",
    "parent": "H",
    "live": "B",
    "rssi": "b",
    "flags": "B",
    "load": "B",
    "peak_load": "B",
    "drills": "B",
    "reset_cause": "B",
    "stamp": "4s",
    "queued": "H",
    "free_kb": "H",
    "overflow": "I",
    "retries": "H",
    "radio_errors": "H",
    "forged": "H",
    "replayed": "H",
    "foreign": "H",
}
_REPORT = struct.Struct(">" + "".join(_REPORT_FIELDS.values()))


def decode(payload: bytes) -> Iterator[Batch | Report]:
    """The records in an `up` line, as far as they are well formed."""
    while payload:
        kind, size = payload[0] >> 6, (payload[0] & 63) + 1
        if not _UP.size < size <= len(payload):
            return
        address, head, delay, session = _UP.unpack_from(payload)
        body, payload = payload[_UP.size : size], payload[size:]
        common = {
            "address": address,
            "session": session,
            "boots": int.from_bytes(session[:2]),
            "delay_ms": delay & _MAX_DELAY_MS,
            "rerouted": bool(delay & _REROUTED),
        }
        values_size = len(body) - _BATCH.size
        if kind == _READINGS and values_size > 0 and values_size % _VALUE.size == 0:
            yield _batch(body, head, common)
        elif kind == _STATUS and len(body) == _REPORT.size:
            yield _report(body, common)
        else:
            return


def confirm(batch: Batch, wanted: int) -> bytes:
    """Let the batch's sensor drop every reading before the seq `wanted`."""
    argument = (wanted % SEQ_MODULUS).to_bytes(3)
    return _down(_CONFIRM, batch.address, batch.head, batch.session, argument)


def silence(report: Report, seconds: int) -> bytes:
    """Silence the head whose latest report this is. The command is good only once."""
    argument = struct.pack(">BH", report.drills, seconds)
    return _down(_SILENCE, report.address, report.address, report.session, argument)


def _down(kind: int, address: int, head: int, session: bytes, argument: bytes) -> bytes:
    return _DOWN.pack(kind << 6 | _DOWN.size - 1, address, head, session, argument)


def _batch(body: bytes, head: int, common: dict[str, Any]) -> Batch:
    first, behind, age = _BATCH.unpack_from(body)
    return Batch(
        head=head,
        first=int.from_bytes(first),
        readings=tuple((_value(*each),) for each in _VALUE.iter_unpack(body[_BATCH.size :])),
        behind=behind,
        age=behind + age / 256,
        rough=common["delay_ms"] == _MAX_DELAY_MS,
        **common,
    )


def _report(body: bytes, common: dict[str, Any]) -> Report:
    named = dict(zip(_REPORT_FIELDS, _REPORT.unpack(body), strict=True))
    flags = named.pop("flags")
    return Report(
        turned_away=bool(flags & _TURNED_AWAY),
        going_silent=bool(flags & _GOING_SILENT),
        reset_cause=_RESET_CAUSES.get(named.pop("reset_cause"), "unknown"),
        stamp=named.pop("stamp").hex(),
        **named,
        **common,
    )


def _value(kind: int, packed: bytes) -> Value:
    if kind == _INTEGER:
        return int.from_bytes(packed, signed=True)
    return shortest_float(packed) if kind == _FLOAT else None


def shortest_float(packed: bytes) -> Value:
    """A single-precision number as it was written: 21.3, not 21.299999237."""
    (exact,) = struct.unpack(">f", packed)
    if not math.isfinite(exact) or abs(exact) > 3.4e38:
        return None
    candidates = (float(f"{exact:.{digits}g}") for digits in (6, 7, 8, 9))
    return next(value for value in candidates if struct.pack(">f", value) == packed)

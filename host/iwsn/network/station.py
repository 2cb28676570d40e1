"""The host's end of the protocol: messages in, events and confirmations out. It does no I/O."""

import math
import struct
from functools import cache
from typing import Any

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.network.ledger import Ledger
from iwsn_node import messages
from iwsn_node.lines import make_line, to_text

Event = dict[str, Any]

# A board keeps 200 characters of a line.
_MESSAGES_PER_LINE = 8
_RESET_CAUSES = {1: "power on", 2: "hard reset", 3: "watchdog", 4: "deep sleep", 5: "soft reset"}
_TOTALS = (
    "queued",
    "free_kb",
    "overflow",
    "retries",
    "radio_errors",
    "forged",
    "replayed",
    "foreign",
)


def down_lines(down: list[bytes]) -> list[bytes]:
    """The lines that hand messages to a gateway."""
    starts = range(0, len(down), _MESSAGES_PER_LINE)
    return [make_line(b"down", to_text(b"".join(down[i : i + _MESSAGES_PER_LINE]))) for i in starts]


class Station:
    def __init__(self, deployment: Deployment, ledger: Ledger) -> None:
        self._deployment, self._ledger = deployment, ledger
        self._names = {address: node for node, address in deployment.book.addresses.items()}
        self._period = deployment.plan.site.network.period
        self._expected_stamp = cache(self._stamp_of)
        self._drill_tickets: dict[str, tuple[bytes, int]] = {}
        self._last_status: dict[str, tuple[bytes, int]] = {}

    def receive(self, payload: bytes, now: float) -> tuple[list[Event], list[bytes]]:
        """The events in an `up` line, and the confirmations to send once they are written out."""
        events: list[Event] = []
        confirmations = []
        for message in messages.split(payload, True):
            node = self._names.get(messages.node_of(message))
            # A node planned after this monitor started keeps its readings for the next one.
            if node is not None and messages.kind_of(message) == messages.READINGS:
                confirmations.append(self._readings(node, message, now, events))
            elif node is not None:
                events += self._status(node, message, now)
        return events, confirmations

    def silence(self, head: str, seconds: int) -> list[bytes]:
        """The command that silences a head, once that head has been heard."""
        if head not in self._drill_tickets:
            return []
        address = self._deployment.book.addresses[head]
        first = messages.first_byte(messages.SILENCE, messages.DOWN_SIZE)
        return [
            struct.pack(
                messages.DOWN_LAYOUT, first, address, address, *self._drill_tickets[head], seconds
            )
        ]

    def _readings(self, node: str, message: bytes, now: float, events: list[Event]) -> bytes:
        _, address, head, delay, key, high, low, behind, age = struct.unpack_from(
            messages.READINGS_LAYOUT, message
        )
        session = self._ledger.session(node, key)
        values = _values(message[messages.READINGS_SIZE :])
        first = session.unwrap(high << 16 | low)
        if session.next_seq is not None and first > session.next_seq:
            gap = {"boot": session.boot, "seq": session.next_seq, "lost": first - session.next_seq}
            events.append({"event": "gap", "node": node, **gap, "received": round(now, 3)})
        fresh = max(first, session.next_seq or 0)
        session.next_seq = max(fresh, first + len(values))
        passage = _passage(delay, now)
        for seq in range(fresh, first + len(values)):
            later = behind + first + len(values) - 1 - seq
            events.append(
                {
                    "event": "reading",
                    "node": node,
                    "boot": session.boot,
                    "seq": seq,
                    "head": self._names.get(head),
                    "value": values[seq - first],
                    "time": round(
                        now - passage["delay_ms"] / 1000 - (later + age / 256) * self._period, 3
                    ),
                    "queued": later,
                    **passage,
                }
            )
        wanted = divmod(session.next_seq & messages.SEQ_MASK, 1 << 16)
        first_byte = messages.first_byte(messages.CONFIRM, messages.DOWN_SIZE)
        return struct.pack(messages.DOWN_LAYOUT, first_byte, address, head, key, *wanted)

    def _status(self, node: str, message: bytes, now: float) -> list[Event]:
        fields = struct.unpack(messages.STATUS_LAYOUT, message)
        delay, key, number, parent, live, rssi, flags, load, peak, drills, cause, stamp = fields[
            3:15
        ]
        # A status that took the long way round must not undo a newer one.
        last_key, last_number = self._last_status.get(node, (b"", 0))
        if key == last_key and (last_number - number) % 256 < 8:
            return []
        self._last_status[node] = key, number
        plan = self._deployment.plan
        event = {"event": "status", "node": node, "boot": self._ledger.session(node, key).boot}
        if node in plan.choices:
            choices = [choice for rank, choice in enumerate(plan.choices[node]) if live >> rank & 1]
            event |= {"head": self._names.get(parent), "live": choices, "rssi": rssi}
        if plan.roles.get(node) == "head":
            self._drill_tickets[node] = key, drills
            event |= {
                "load": load,
                "peak_load": peak,
                "turned_away": bool(flags & messages.TURNED_AWAY),
            }
            event["going_silent"] = bool(flags & messages.GOING_SILENT)
        event["stale"] = self._expected_stamp(node) not in (None, stamp.hex())
        event["reset_cause"] = _RESET_CAUSES.get(cause, "unknown")
        return [event | dict(zip(_TOTALS, fields[15:], strict=True)) | _passage(delay, now)]

    def _stamp_of(self, node: str) -> str | None:
        try:
            return (
                self._deployment.release(node).stamp
                if node in self._deployment.plan.roles
                else None
            )
        except InputError:  # A computer that only monitors need not hold the key.
            return None


def _passage(delay: int, now: float) -> Event:
    rerouted = {"rerouted": True} if delay & messages.REROUTED else {}
    return {"received": round(now, 3), "delay_ms": delay & messages.MAX_DELAY_MS, **rerouted}


def _values(data: bytes) -> list[float | None]:
    values: list[float | None] = []
    for kind, packed in struct.iter_unpack("B4s", data):
        if kind == messages.INTEGER:
            values.append(int.from_bytes(packed, signed=True))
        else:
            values.append(_shortest(packed) if kind == messages.FLOAT else None)
    return values


def _shortest(packed: bytes) -> float | None:
    """A single-precision number as it was written: 21.3, not 21.299999237."""
    (exact,) = struct.unpack(">f", packed)
    if not math.isfinite(exact) or abs(exact) > 3.4e38:
        return None
    candidates = (float(f"{exact:.{digits}g}") for digits in (6, 7, 8, 9))
    return next(value for value in candidates if struct.pack(">f", value) == packed)

"""A new node's frames and messages, in the form that boards of the first release pass on."""

import binascii

from iwsn_node import messages as new
from iwsn_node import wire
from iwsn_v1 import messages as old

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.endpoint import Listener
    from iwsn_node.startup import Board

_MAX_FRAME = 95
_KNOWN_FLAGS = 0x3F


class OldWire(wire.Wire):
    version = 1
    tag_size = 8

    def __init__(self, key: bytes, address: int) -> None:
        super().__init__(key, address, _MAX_FRAME)

    def split(self, payload: bytes, upward: bool) -> "list[bytes]":
        return old.split(payload, upward)

    def rerouted(self, message: bytes, held_ms: int) -> bytes:
        return new.rerouted(message, held_ms)[:7] + message[7:]

    def seal(self, kind: int, end: wire.End, batch: int, detail: int, payload: bytes) -> bytes:
        return super().seal(kind & _KNOWN_FLAGS, end, batch, detail, payload)


class OldEndpoint:
    """In place of `iwsn_node.endpoint.Endpoint`. Its readings are single numbers, in the clear."""

    runs_ahead = False
    counter = 0

    def __init__(self, address: int, board: "Board", period_ms: int) -> None:
        self._address = address
        self._boots = board.boots
        self._key_id = binascii.unhexlify(board.key_id)
        self._period_ms = period_ms
        self._statuses = 0

    def status(self, fields: "dict[str, Any]", links: bytes) -> bytes:
        self._statuses = self._statuses + 1 & 0xFF
        flags = old.GOING_SILENT if fields["flags"] & new.GOING_SILENT else 0
        flags |= old.TURNED_AWAY if fields["flags"] & new.TURNED_AWAY else 0
        fields.update(self._start(old.STATUS, old.STATUS_SIZE, self._boots))
        fields.update(flags=flags, number=self._statuses, queued=min(fields["queued"], 0xFFFF))
        return old.STATUS_LAYOUT.pack(**fields)

    def room_for_records(self, room: int) -> int:
        return old.MAX_VALUES * (new.RECORD.size + 4)

    def readings(self, fields: "dict[str, Any]", records: bytes) -> bytes:
        self.counter += 1
        values = b""
        for start in range(0, len(records), new.RECORD.size + 4):
            record = new.RECORD.unpack(records, start)
            # The host takes a float that is not a number for a failed value, as it is.
            values += bytes([old.INTEGER if record["integers"] else old.FLOAT])
            values += records[start + new.RECORD.size : start + new.RECORD.size + 4]
        periods, age = divmod(2560 * record["time"] // self._period_ms, 256)
        size = old.READINGS_SIZE + len(values)
        start_fields = self._start(old.READINGS, size, fields["boot"])
        behind = min(periods, 0xFFFF)
        return (
            old.READINGS_LAYOUT.pack(seq=fields["seq"], behind=behind, age=age, **start_fields)
            + values
        )

    def hear(self, message: bytes, node: "Listener", now: int) -> None:
        if old.kind_of(message) == old.CONFIRM:
            fields = old.CONFIRM_LAYOUT.unpack(message)
            boots_ago = self._boots - int.from_bytes(fields["session"][:2], "big") & 0xFFFF
            if fields["session"][2:] == self._key_id[:3]:
                ack = {"boot": self._boots - boots_ago, "wanted": fields["wanted"]}
                ack.update(counter=self.counter, again=0, pause=0)
                node.on_ack(ack, now)
            return
        fields = old.SILENCE_LAYOUT.unpack(message)
        if fields["session"] == old.session_of(self._boots, self._key_id) and hasattr(
            node, "children"
        ):
            node.on_request(new.SILENCE, new.DRILL.pack(**fields), now)

    def _start(self, kind: int, size: int, boot: int) -> "dict[str, Any]":
        return {
            "first": old.first_byte(kind, size),
            "node": self._address,
            "head": self._address,
            "delay": 0,
            "session": old.session_of(boot, self._key_id),
        }

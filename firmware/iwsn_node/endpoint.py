"""A node's end of its session with the host: it seals what goes up, and checks what comes down."""

from iwsn_node import messages
from iwsn_node.messages import ANSWER, ORDER, RECEIPT, TAG_SIZE, UP
from iwsn_node.sealing import Seal

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Protocol

    class Listener(Protocol):
        def on_ack(self, ack: dict[str, int], now: int) -> None: ...

        def postpones(self, service: int, message: bytes, now: int) -> bool: ...

        def on_request(self, service: int, data: bytes, now: int) -> bytes: ...


class Endpoint:
    KEPT = "counter:i request_number:i forged:i"

    # Whether readings may be sent while older ones are still unconfirmed.
    runs_ahead = True

    def __init__(self, seal: Seal, address: int, session: bytes) -> None:
        self._seal = seal
        self._address = address
        self.session = session
        self.counter = 0
        self.request_number = 0  # It is that of the last request obeyed.
        self.forged = 0

    def status(self, fields: "dict[str, Any]", links: bytes) -> bytes:
        fields.update(flags=fields["flags"] | messages.STATUS, order=self.request_number)
        status = self.seal_up(messages.NODE.pack(**fields) + links)
        is_news = fields["flags"] & (messages.GOING_SILENT | messages.UNPROVEN)
        return messages.urgent(status) if is_news else status

    def room_for_records(self, room: int) -> int:
        """The bytes that are left of a frame's payload."""
        return room - UP.size - TAG_SIZE - messages.BATCH.size - messages.DISTANT.size

    def readings(self, fields: "dict[str, Any]", records: bytes) -> bytes:
        distant, origin = b"", fields.get("origin", b"")
        if fields["behind"] or fields["boot"] != int.from_bytes(self.session[:3], "big"):
            fields["flags"] |= messages.BACKLOG
            distant = messages.DISTANT.pack(**fields)
        return self.seal_up(messages.BATCH.pack(**fields) + distant + records + origin)

    def hear(self, message: bytes, node: "Listener", now: int) -> "bytes | None":
        """Pass a message on to the node if it is the host's. Returns any reply."""
        body = self._seal.open_down(message, self.session)
        if body is None:  # Also what was meant for this node before its last reset.
            self.forged += 1
            return None
        if messages.kind_of(message) != messages.REQUEST:
            node.on_ack(RECEIPT.unpack(body), now)
            return None
        request = ORDER.unpack(body)
        if request["order"] == self.request_number:
            return None  # A head has given it a second chance that it did not need.
        flags, answer = messages.STALE, b""
        if request["order"] > self.request_number:
            if node.postpones(body[ORDER.size], message, now):
                return None
            self.request_number, flags = request["order"], 0
            try:
                answer = node.on_request(body[ORDER.size], body[ORDER.size + 1 :], now)
            except Exception as error:  # A full flash, say. The host is told, and the node goes on.
                flags, answer = messages.FAILED, repr(error).encode()[:40]
        start = ANSWER.pack(
            flags=messages.REPLY | flags, order=self.request_number, salt=request["salt"][:3]
        )
        return messages.urgent(self.seal_up(start + answer))

    def seal_up(self, body: bytes) -> bytes:
        # The driver restarts the node long before this, for a new session.
        if self.counter == messages.U24_MASK:
            raise OverflowError("no nonce left")
        self.counter += 1
        return self._seal.up(self._address, self._address, self.session, self.counter, body)

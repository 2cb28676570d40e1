"""Digi's API frames, in the escaped mode (AP=2), where 0x7E only ever starts a frame."""

import struct

TRANSMIT = 0x01
AT_COMMAND = 0x08
RECEIVED_LONG = 0x80
RECEIVED = 0x81
AT_REPLY = 0x88
TRANSMIT_STATUS = 0x89
MODEM_STATUS = 0x8A

# 0x7D is first, so that the escapes made for the others are not escaped again.
_ESCAPES = (
    (b"\x7d", b"\x7d\x5d"),
    (b"\x7e", b"\x7d\x5e"),
    (b"\x11", b"\x7d\x31"),
    (b"\x13", b"\x7d\x33"),
)
_MAX_BODY = 130


def encode(body: bytes) -> bytes:
    data = struct.pack(">H", len(body)) + body + bytes([0xFF - (sum(body) & 0xFF)])
    for plain, escaped in _ESCAPES:
        data = data.replace(plain, escaped)
    return b"\x7e" + data


def transmit(frame_id: int, address: int, payload: bytes) -> bytes:
    """The legacy request with a short address, which both the XBee 3 and the S2C take."""
    return encode(struct.pack(">BBHB", TRANSMIT, frame_id, address, 0) + payload)


def received(body: bytes) -> "tuple[bytes, int] | None":
    """The payload and its strength in dBm, if this body is a received packet."""
    start = {RECEIVED: 5, RECEIVED_LONG: 11}.get(body[0])
    return (body[start:], -body[start - 2]) if start and len(body) > start else None


class Parser:
    """Takes bytes in any pieces. After garbage, it is back in step at the next delimiter."""

    def __init__(self) -> None:
        self._partial: bytes | None = None
        self.errors = 0

    def feed(self, data: bytes) -> "list[bytes]":
        """The bodies of the frames that these bytes complete."""
        bodies = []
        for index, piece in enumerate(data.split(b"\x7e")):
            if index:
                self.errors += self._partial is not None
                self._partial = b""
            if self._partial is None:
                continue
            self._partial += piece
            plain = self._partial
            for original, escaped in reversed(_ESCAPES):
                plain = plain.replace(escaped, original)
            # An escape at the very end has yet to meet its second byte.
            known = len(plain) - self._partial.endswith(b"\x7d")
            if known < 2:
                continue
            length = plain[0] << 8 | plain[1]
            if 0 < length <= _MAX_BODY and known < length + 3:
                continue
            self._partial = None
            if 0 < length <= _MAX_BODY and sum(plain[2 : length + 3]) & 0xFF == 0xFF:
                bodies.append(plain[2 : length + 2])
            else:
                self.errors += 1
        return bodies

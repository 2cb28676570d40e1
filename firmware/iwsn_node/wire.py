"""The frame that crosses one radio link. docs/protocol.md has the layout."""

import hashlib
import struct

VERSION = 1
# The most that an XBee carries in any of its modes.
MAX_FRAME = 95
_HEADER = ">BBBHH4sHBBH"
_HEADER_SIZE = 17
_TAG_SIZE = 8
OVERHEAD = _HEADER_SIZE + _TAG_SIZE
MAX_PAYLOAD = MAX_FRAME - OVERHEAD
MAX_COUNTER = 0xFFFF

# The kind is the high half of a byte, and its flags are the low half.
KIND = 0xF0
UP = 0x10
DOWN = 0x20
WELCOME = 0x30

# Flags on UP. Its detail is the address of a head that the sender has just found dead, or 0.
NEW = 1  # the sender knows that the receiver has not issued this token
SENSOR = 2
PLANNED = 4  # the receiver is the sender's working head
USING = 8  # the sender works through the receiver now; otherwise it is only probing

# Flags on DOWN. Its detail is the sender's hops to a gateway.
ANSWER = 1  # to the UP frame with the same batch number
TAKEN = 2  # that frame's messages
SERVING = 4  # the sender has a route, and room for the receiver
OPEN = 8  # a host is listening at the end of that route


class Hmac:
    """HMAC-SHA256 (RFC 2104). Stock MicroPython has no hmac module."""

    def __init__(self, key: bytes) -> None:
        if len(key) > 64:
            key = hashlib.sha256(key).digest()
        key += bytes(64 - len(key))
        self._inner = bytes(byte ^ 0x36 for byte in key)
        self._outer = bytes(byte ^ 0x5C for byte in key)

    def digest(self, data: bytes) -> bytes:
        return hashlib.sha256(self._outer + hashlib.sha256(self._inner + data).digest()).digest()


class Frame:
    """A frame whose tag is right. Whether it is fresh is for the link's two ends to say."""

    def __init__(self, data: bytes) -> None:
        fields = struct.unpack_from(_HEADER, data)
        self.kind: int = fields[2] & KIND
        self.flags: int = fields[2] & ~KIND
        self.source: int = fields[3]
        self.token: bytes = fields[5]
        self.counter: int = fields[6]
        self.echo: int = fields[7]  # the low byte of the last counter that its sender saw
        self.batch: int = fields[8]
        self.detail: int = fields[9]
        self.payload = data[_HEADER_SIZE:-_TAG_SIZE]


class End:
    """What one end of a link keeps of it: the far address, the token, and both counters."""

    def __init__(self, address: int, token: bytes) -> None:
        self.address = address
        self.handle: bytes | None = None  # the radio's, for reaching the far end
        self.start(token)

    def start(self, token: bytes) -> None:
        self.token = token
        self.sent = 0
        self.seen = 0


class Wire:
    """One node's end of every link: it seals frames, opens them, and counts those it drops."""

    def __init__(self, key: bytes, address: int) -> None:
        self._hmac = Hmac(key)
        self._address = address
        # One byte tells a neighbouring plant's frames from forgeries, 255 times in 256.
        self.network = self._hmac.digest(b"network")[0]
        self.forged = 0
        self.foreign = 0
        self.replayed = 0

    def seal(self, kind: int, end: End, batch: int, detail: int, payload: bytes) -> bytes:
        """The next frame on a link."""
        end.sent += 1
        fields = (
            VERSION,
            self.network,
            kind,
            self._address,
            end.address,
            end.token,
            end.sent,
            end.seen & 0xFF,
            batch,
            detail,
        )
        body = struct.pack(_HEADER, *fields) + payload
        return body + self._hmac.digest(body)[:_TAG_SIZE]

    def open(self, data: bytes) -> "Frame | None":
        if not OVERHEAD <= len(data) <= MAX_FRAME or data[0] != VERSION or data[1] != self.network:
            self.foreign += 1
            return None
        if data[5] << 8 | data[6] != self._address:
            return None  # A neighbour's broadcast, in search of someone else.
        expected = self._hmac.digest(data[:-_TAG_SIZE])
        difference = 0
        # Every byte is compared, so that the time taken says nothing of the tag.
        for i in range(_TAG_SIZE):
            difference |= expected[i] ^ data[i - _TAG_SIZE]
        if difference:
            self.forged += 1
            return None
        return Frame(data)

"""The frame that crosses one radio link. docs/internals/protocol.md has the layout."""

import struct

from iwsn_node import messages
from iwsn_node.sealing import Hmac

VERSION = 2
_HEADER = ">BBBHH4sHBBH"
_HEADER_SIZE = 17
# As on WirelessHART's links. It guards the routing: each message has a longer tag of its own.
_TAG_SIZE = 4
OVERHEAD = _HEADER_SIZE + _TAG_SIZE
TOKEN_SIZE = 4
MAX_COUNTER = 0xFFFF
EVERYONE = 0xFFFF

# The kind shares a byte with its flags.
KIND = 0x30
BEACON = 0x00  # outside any link
UP = 0x10
DOWN = 0x20
WELCOME = 0x30

# Flags on UP. Its detail is the address of a head that the sender has just found dead, or 0.
NEW = 1  # the sender knows that the receiver has not issued this token
SENSOR = 2
PLANNED = 4  # the receiver is the sender's working head
USING = 8  # the sender works through the receiver now; otherwise it is only probing
SLEEPER = 0x40  # the sender sleeps, and its detail is then made by `pack_sleep`
STRAY = 0x80  # the receiver is not among the sender's planned parents

# Flags on DOWN. Its detail is made by `pack_route`.
ANSWER = 1  # to the UP frame with the same batch number
TAKEN = 2  # that frame's messages
SERVING = 4  # the sender has a route, and room for the receiver
OPEN = 8  # a host is listening at the end of that route
WRITING = 0x40  # the sender is writing its flash, and may be slow to answer
CONGESTED = 0x80  # the gateway at the end of that route wants fewer and fuller frames

# Flags on BEACON, with SENSOR.
CALL = 1  # who has a route?
OFFER = 4  # with a DOWN frame's detail, and the call's token
COUNT = 8  # for a survey

_SLEEP_UNIT_MS = 4000
_MOST_SLEEP_UNITS = 0x7FFF


def pack_route(hops: int, detours: int) -> int:
    """The sender's hops to a gateway, and a bit for each rescued head on that route."""
    return detours << 8 | hops


def unpack_route(detail: int) -> "tuple[int, int]":
    return detail & 0xFF, detail >> 8


def pack_sleep(longest_ms: int, stays_awake: bool) -> int:
    """The longest that the sender may sleep, rounded up, and whether it stays awake for now."""
    return min(longest_ms // _SLEEP_UNIT_MS + 1, _MOST_SLEEP_UNITS) << 1 | stays_awake


def unpack_sleep(detail: int) -> "tuple[int, bool]":
    return (detail >> 1) * _SLEEP_UNIT_MS, bool(detail & 1)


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
        self.payload = data[_HEADER_SIZE:]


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

    KEPT = "forged:i foreign:i replayed:i"

    version = VERSION
    tag_size = _TAG_SIZE

    def __init__(self, key: bytes, address: int, max_frame: int) -> None:
        self._hmac = Hmac(key)
        self._address = address
        self.room = max_frame - _HEADER_SIZE - self.tag_size  # for messages
        # One byte tells a neighbouring plant's frames from forgeries, 255 times in 256.
        self.network = self._hmac.digest(b"network")[0]
        self.forged = 0
        self.foreign = 0
        self.replayed = 0

    def split(self, payload: bytes, upward: bool) -> "list[bytes]":
        return messages.split(payload, upward)

    def rerouted(self, message: bytes, held_ms: int) -> bytes:
        return messages.rerouted(message, held_ms)

    def seal(self, kind: int, end: End, batch: int, detail: int, payload: bytes) -> bytes:
        """The next frame on a link."""
        end.sent += 1
        fields = (
            self.version,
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
        return body + self._hmac.digest(body)[: self.tag_size]

    def open(self, data: bytes) -> "Frame | None":
        fits = 0 <= len(data) - _HEADER_SIZE - self.tag_size <= self.room
        if not fits or data[0] != self.version or data[1] != self.network:
            self.foreign += 1
            return None
        receiver = data[5] << 8 | data[6]
        if receiver != self._address and (receiver != EVERYONE or data[2] & KIND):
            return None  # A neighbour's broadcast, in search of someone else.
        body = data[: -self.tag_size]
        if not self._hmac.fits(body, data[-self.tag_size :]):
            self.forged += 1
            return None
        return Frame(body)

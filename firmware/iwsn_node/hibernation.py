"""What a sensor keeps in RTC memory through deep sleep, so that waking is not a new boot."""

import binascii
import struct

from iwsn_node import wire
from iwsn_node.link import Link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.sleeper import Sleeper
    from iwsn_node.startup import Board

_FORMAT = 1
# The format, a CRC-32 of the rest, the stamp, the session, and whether the boot before was closed.
_START = ">BI4s6sB"
# Whether there is a backlog, which air is in use, how many links, and which of them is in use.
_SHAPE = ">BBBb"
# Each link's address, token, and whether it has a handle and which.
_LINK = ">H4sB6s"

# The attributes that are kept. Each is a whole number.
_NODE = "draws statuses status_due retries read_due taken unsent gap"
_BOARD = "free_kb"
_ENDPOINT = "counter request_number forged"
_WIRE = "forged foreign replayed"
_CLOCK = "base known rated at time ppm from_at from_time span"
_SENDER = (
    "sent fresh awaiting paced cautious resends rewound due overdue "
    "asked asked_at asked_before asked_before_at"
)
_UPLINKS = "open detours"
_READINGS = "overflow"
_RUN = "seq count"
_BACKLOG = "count first end confirmed room next_seq"
_LINKS = "sent seen health welcomed flags hops detours rssi loss round_trip_ms wary batch due"


def _parts(node: "Sleeper") -> "list[tuple[object, str, str]]":
    """Each object, its attributes, and the code that packs them."""
    readings = node.readings
    parts: list[tuple[object, str, str]] = [
        (node, _NODE, "q"),
        (node.board, _BOARD, "i"),
        (node.endpoint, _ENDPOINT, "i"),
        (node.wire, _WIRE, "i"),
        (node.clock, _CLOCK, "q"),
        (node.sender, _SENDER, "q"),
        (node.uplinks, _UPLINKS, "i"),
        (readings, _READINGS, "i"),
        (readings.ram, _RUN, "i"),
    ]
    if readings.backlog:
        parts.append((readings.backlog, _BACKLOG, "i"))
    return parts + [(link, _LINKS, "i") for link in node.uplinks.links]


def freeze(node: "Sleeper") -> bytes:
    board, uplinks = node.board, node.uplinks
    current = uplinks.links.index(uplinks.current) if uplinks.current else -1
    air = node.tuned_to is not board.radio_settings[0]
    data = struct.pack(_SHAPE, bool(node.readings.backlog), air, len(uplinks.links), current)
    for link in uplinks.links:
        data += struct.pack(_LINK, link.address, link.token, bool(link.handle), link.handle or b"")
    for part, names, code in _parts(node):
        numbers = [int(getattr(part, name)) for name in names.split()]
        data += struct.pack(">" + code * len(numbers), *numbers)
    data += bytes([bool(node.read_error)]) + node.readings.ram.data
    start = struct.pack(_START, _FORMAT, 0, board.stamp, node.endpoint.session, board.closed)
    checked = start[5:] + data
    return struct.pack(">BI", _FORMAT, binascii.crc32(checked)) + checked


def recall(board: "Board") -> bytes:
    """What was frozen, if it is whole; and then the board has its boot and its stamp again."""
    memory = board.hardware.recall()
    board.hardware.remember(b"")  # Thawed twice, it would repeat nonces.
    if len(memory) < struct.calcsize(_START):
        return b""
    version, check, stamp, session, closed = struct.unpack_from(_START, memory)
    if version != _FORMAT or check != binascii.crc32(memory[5:]):
        return b""
    board.stamp, board.boots = stamp, int.from_bytes(session[:3], "big")
    board.closed, board.woke = bool(closed), True
    return memory


def thaw(node: "Sleeper", memory: bytes, now: int) -> None:
    node.endpoint.session = struct.unpack_from(_START, memory)[3]
    place = struct.calcsize(_START)
    has_backlog, air, count, current = struct.unpack_from(_SHAPE, memory, place)
    place += struct.calcsize(_SHAPE)
    node.tune(node.board.radio_settings[air], now)
    uplinks = node.uplinks
    for rank in range(count):
        address, token, has_handle, handle = struct.unpack_from(_LINK, memory, place)
        place += struct.calcsize(_LINK)
        if rank == uplinks.planned:
            uplinks.call_for_rescue(now)
            uplinks.links.append(Link(node, "", address, now))
            uplinks.links[rank].role = wire.STRAY
        uplinks.links[rank].token = token
        uplinks.links[rank].handle = handle if has_handle else None
    uplinks.current = uplinks.links[current] if current >= 0 else None
    if has_backlog:
        node.readings.open_backlog()
    for part, names, code in _parts(node):
        layout = ">" + code * len(names.split())
        for name, number in zip(names.split(), struct.unpack_from(layout, memory, place)):  # noqa: B905
            setattr(part, name, number)
        place += struct.calcsize(layout)
    node.was_open = uplinks.open = bool(uplinks.open)
    node.read_error = "read() failed before the last sleep" if memory[place] else ""
    node.readings.ram.data = bytearray(memory[place + 1 :])

"""What a sensor keeps in RTC memory through deep sleep, so that waking is not a new boot.

Each class lists what it keeps in `KEPT`, as `name:code` with a code of `struct`. After a wake any
other attribute is as the constructor left it.
"""

import binascii
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.sleeper import Sleeper
    from iwsn_node.startup import Board

_FORMAT = 2
# The memory starts with the format and a CRC-32 of the rest.
_CHECK = ">BI"
_CHECK_SIZE = 5
# Then comes what makes the boot: the stamp, the session, and whether the boot before was closed.
_BOOT = ">4s6sB"
# The shape says which objects to make: whether there is a backlog, which of the radio's settings
# are in use, the address of any rescuer, and which link the route takes.
_SHAPE = ">BBHb"
_SHAPE_AT = 16
_PARTS_AT = 21
# A link's handle is a MAC, and this stands for none.
_NO_HANDLE = bytes(6)


def _parts(node: "Sleeper") -> "list[Any]":
    """The objects that keep something."""
    readings, uplinks = node.readings, node.uplinks
    parts = [node, node.board, node.endpoint, node.wire, node.clock, node.sender, uplinks.route]
    parts += [node.read_guard, readings, readings.ram]
    parts += [each for each in (readings.backlog, node.attendant) if each is not None]
    return parts + uplinks.links


def _fields(part: "Any") -> "tuple[list[str], str]":
    """The names of what an object keeps, and the format that packs them."""
    words = part.KEPT.replace(":", " ").split()
    return words[::2], ">" + "".join(words[1::2])


def freeze(node: "Sleeper") -> bytes:
    board, links, in_use = node.board, node.uplinks.links, node.uplinks.route.link
    data = struct.pack(_BOOT, board.stamp, node.endpoint.session, board.closed)
    data += struct.pack(
        _SHAPE,
        bool(node.readings.backlog),
        node.tuned_to is not board.radio_settings[0],
        links[-1].address if len(links) > node.uplinks.planned else 0,
        links.index(in_use) if in_use else -1,
    )
    for part in _parts(node):
        names, layout = _fields(part)
        data += struct.pack(layout, *[getattr(part, name) for name in names])
    for link in links:
        data += link.handle or _NO_HANDLE
    data += bytes([bool(node.read_error)]) + node.readings.ram.data
    return struct.pack(_CHECK, _FORMAT, binascii.crc32(data)) + data


def recall(board: "Board") -> bytes:
    """What was frozen, if it is whole. The board then has its boot and its stamp again."""
    memory = board.hardware.recall()
    if memory[:_CHECK_SIZE] != struct.pack(_CHECK, _FORMAT, binascii.crc32(memory[_CHECK_SIZE:])):
        return b""
    board.hardware.remember(b"")  # Thawed twice, it would repeat nonces.
    stamp, session, closed = struct.unpack_from(_BOOT, memory, _CHECK_SIZE)
    board.stamp, board.boots = stamp, int.from_bytes(session[:3], "big")
    board.closed, board.woke = bool(closed), True
    return memory


def thaw(node: "Sleeper", memory: bytes, now: int) -> None:
    node.endpoint.session = struct.unpack_from(_BOOT, memory, _CHECK_SIZE)[1]
    has_backlog, settings, rescuer, in_use = struct.unpack_from(_SHAPE, memory, _SHAPE_AT)
    node.tune(node.board.radio_settings[settings], now)
    uplinks = node.uplinks
    if rescuer and (rescue := uplinks.call_for_rescue(now)):
        rescue.add_link(rescuer, now)
    uplinks.route.link = uplinks.links[in_use] if in_use >= 0 else None
    if has_backlog:
        node.readings.open_backlog()
    place = _PARTS_AT
    for part in _parts(node):
        names, layout = _fields(part)
        for name, value in zip(names, struct.unpack_from(layout, memory, place)):  # noqa: B905
            setattr(part, name, value)
        place += struct.calcsize(layout)
    for link in uplinks.links:
        handle = memory[place : place + len(_NO_HANDLE)]
        link.handle = None if handle == _NO_HANDLE else handle
        place += len(handle)
    node.read_error = "read() failed before the last sleep" if memory[place] else ""
    node.readings.ram.data = bytearray(memory[place + 1 :])

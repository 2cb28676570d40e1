"""The line from a virtual board to the lab: packets of a length, a letter and a payload.

This folder runs in MicroPython, under the firmware, and stands in for what an ESP32 has built in.
"""

import select
import struct

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# What a stream's ioctl is asked by poll().
GET_FILENO = 10

handlers: "dict[int, Callable[[bytes], None]]" = {}
facts: "dict[str, Any]" = {}
_poller = select.poll()
_packet = bytearray(300)


def connect(given: "dict[str, Any]") -> None:
    facts.update(given)
    facts["line"] = open(given["bus"], "r+b")  # noqa: SIM115
    _poller.register(facts["line"], select.POLLIN)


def send(kind: bytes, payload: bytes = b"") -> None:
    facts["line"].write(struct.pack(">H", len(payload)) + kind + payload)


def pump(timeout_ms: int = 0) -> None:
    """Hand each packet that has come to its handler."""
    # Nothing is allocated halfway through a packet, so a MemoryError cannot put the line out of
    # step.
    while _poller.poll(timeout_ms):
        facts["line"].readinto(_packet, 3)
        size = _packet[0] << 8 | _packet[1]
        kind = _packet[2]
        timeout_ms = 0
        facts["line"].readinto(_packet, size)
        if kind in handlers:
            handlers[kind](bytes(_packet[:size]))


def fileno(request: int) -> int:
    """The answer to an ioctl, so that poll() sleeps on the line and does not spin."""
    return int(facts["bus"]) if request == GET_FILENO else -22

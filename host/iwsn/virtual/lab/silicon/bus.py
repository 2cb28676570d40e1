"""The line from a virtual board to the lab: packets of a length, a letter and a payload.

This folder runs in MicroPython, under the firmware, and stands in for what an ESP32 has built in.

To the lab: `R` ready to run boot.py and main.py, and `E` their end; `s` an ESP-NOW frame, and `S`
one whose acknowledgement is wanted; `C` Wi-Fi's channel and power; `B` the UART's settings, and `U`
its bytes, after the time; `W` and `F` set and feed the watchdog; `X` reset; `D` and `L` deep and
light sleep; `M` and `m` write and read RTC memory; `G` a pin, and `H` the hold of all pins; `?` a
question for what is wired to a pin; `J` a write to flash; `r` a count of reads of flash; `p` the
first poll(); `h` the free heap.
From the lab: `=` an answer; `P` an ESP-NOW frame; `U` the UART's bytes; `T` stalled USB; `V` a
torn read of ESP-NOW's buffer.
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
facts: "dict[str, Any]" = {"reads": 0}
_poller = select.poll()
_packet = bytearray(2048)
_answers: "list[bytes]" = []
handlers[ord("=")] = _answers.append


def connect(given: "dict[str, Any]") -> None:
    facts.update(given)
    facts["line"] = open(given["bus"], "r+b")  # noqa: SIM115
    _poller.register(facts["line"], select.POLLIN)


def send(kind: bytes, payload: bytes = b"") -> None:
    facts["line"].write(struct.pack(">H", len(payload)) + kind + payload)


def ask(kind: bytes, payload: bytes = b"") -> bytes:
    """Send a packet, and wait for its answer."""
    pump()
    _answers.clear()  # Of a question that Ctrl-C broke off.
    send(kind, payload)
    while not _answers:
        pump(1000)
    return _answers.pop()


def report_reads() -> None:
    if reads := facts["reads"]:
        facts["reads"] = 0
        send(b"r", struct.pack(">I", reads))


def pump(timeout_ms: int = 0) -> None:
    """Hand each packet that has come to its handler."""
    report_reads()
    # Nothing is allocated halfway through a packet, so a MemoryError cannot put the line out of
    # step.
    while _poller.poll(timeout_ms):
        facts["line"].readinto(_packet, 3)
        size = _packet[0] << 8 | _packet[1]
        kind = _packet[2]
        timeout_ms = 0
        facts["line"].readinto(_packet, size)
        if kind in handlers:
            handlers[kind](bytes(memoryview(_packet)[:size]))


def fileno(request: int) -> int:
    """The answer to an ioctl, so that poll() sleeps on the line and does not spin."""
    return int(facts["bus"]) if request == GET_FILENO else -22

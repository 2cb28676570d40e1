"""What frames carry from end to end: readings and status up, confirmations and commands down.

Every message starts with its kind and length in one byte, the node it is from or for, and the head
that serves that node. A session is a boot count and three random bytes, so that a replacement
board, whose count starts again, is not taken for the old one.
"""

import struct

from iwsn_node.layout import U24, Layout

READINGS = 0
STATUS = 1
CONFIRM = 2
SILENCE = 3

SEQ_MASK = 0xFFFFFF
VALUE_SIZE = 5
MAX_VALUES = 9
FLOAT = 0
INTEGER = 1
FAILED = 2

# Upward messages go on with the milliseconds that they have been under way.
REROUTED = 0x8000  # set in that field by a node that had to fail over while holding the message
MAX_DELAY_MS = 0x7FFF

_START = (("first", "B"), ("node", "H"), ("head", "H"))
_UPWARD = _START + (("delay", "H"), ("session", "5s"))  # noqa: RUF005
# The values follow. `behind` counts the readings after these, and `age` is that of the sensor's
# newest, in 256ths of a period.
READINGS_LAYOUT = Layout(*_UPWARD, ("seq", U24), ("behind", "H"), ("age", "B"))
STATUS_LAYOUT = Layout(
    *_UPWARD,
    ("number", "B"),
    ("parent", "H"),
    ("live", "B"),
    ("rssi", "b"),
    ("flags", "B"),
    ("load", "B"),
    ("peak_load", "B"),
    ("drills", "B"),
    ("reset_cause", "B"),
    ("stamp", "4s"),
    ("queued", "H"),
    ("free_kb", "H"),
    ("overflow", "I"),
    ("retries", "H"),
    ("radio_errors", "H"),
    ("forged", "H"),
    ("replayed", "H"),
    ("foreign", "H"),
)
GOING_SILENT = 1
TURNED_AWAY = 2
CONFIRM_LAYOUT = Layout(*_START, ("session", "5s"), ("wanted", U24))
SILENCE_LAYOUT = Layout(*_START, ("session", "5s"), ("drill", "B"), ("seconds", "H"))
READINGS_SIZE = READINGS_LAYOUT.size
STATUS_SIZE = STATUS_LAYOUT.size
DOWN_SIZE = CONFIRM_LAYOUT.size


def first_byte(kind: int, size: int) -> int:
    return kind << 6 | size - 1


def kind_of(message: bytes) -> int:
    return message[0] >> 6


def node_of(message: bytes) -> int:
    return message[1] << 8 | message[2]


def head_of(message: bytes) -> int:
    return message[3] << 8 | message[4]


def through_head(message: bytes, head: int) -> bytes:
    return message[:3] + struct.pack(">H", head) + message[5:]


def delayed(message: bytes, ms: int, rerouted: bool) -> bytes:
    field = message[5] << 8 | message[6]
    delay = min((field & MAX_DELAY_MS) + ms, MAX_DELAY_MS)
    flag = REROUTED if rerouted else field & REROUTED
    return message[:5] + struct.pack(">H", flag | delay) + message[7:]


def split(payload: bytes, upward: bool) -> "list[bytes]":
    """The messages in a payload, as far as they are well formed and going the right way."""
    messages = []
    while payload:
        kind, size = payload[0] >> 6, (payload[0] & 63) + 1
        if kind == READINGS:
            fits = upward and size > READINGS_SIZE and (size - READINGS_SIZE) % VALUE_SIZE == 0
        elif kind == STATUS:
            fits = upward and size == STATUS_SIZE
        else:
            fits = not upward and size == DOWN_SIZE
        if not fits or size > len(payload):
            break
        messages.append(payload[:size])
        payload = payload[size:]
    return messages


def pack_value(value: object) -> bytes:
    """Whole numbers keep all 32 bits; others become single precision. Anything else is an error."""
    if isinstance(value, (int, bool)) and -0x80000000 <= value <= 0x7FFFFFFF:
        return struct.pack(">Bi", INTEGER, value)
    if isinstance(value, float) and -3.4e38 < value < 3.4e38:
        return struct.pack(">Bf", FLOAT, value)
    raise ValueError("read() must return a finite float or a 32-bit int, not " + repr(value)[:40])

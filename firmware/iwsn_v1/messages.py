"""Version 1's messages: readings and status up, confirmations and commands down.

Every message starts with its kind and length in one byte, the node it is from or for, and the head
that serves that node. A session is a boot count and three random bytes, so that a replacement
board, whose count starts again, is not taken for the old one.
"""

from iwsn_node.layout import Layout

READINGS = 0
STATUS = 1
CONFIRM = 2
SILENCE = 3

VALUE_SIZE = 5
MAX_VALUES = 9
FLOAT = 0
INTEGER = 1
FAILED = 2

# The values follow. `behind` counts the readings after these, and `age` is that of the sensor's
# newest, in 256ths of a period.
READINGS_LAYOUT = Layout("first:B node:H head:H delay:H session:5s seq:T behind:H age:B")
STATUS_LAYOUT = Layout(
    "first:B node:H head:H delay:H session:5s number:B parent:H live:B rssi:b flags:B load:B "
    "peak_load:B drills:B reset_cause:B stamp:4s queued:H free_kb:H overflow:I retries:H "
    "radio_errors:H forged:H replayed:H foreign:H"
)
GOING_SILENT = 1
TURNED_AWAY = 2
CONFIRM_LAYOUT = Layout("first:B node:H head:H session:5s wanted:T")
SILENCE_LAYOUT = Layout("first:B node:H head:H session:5s drill:B seconds:H")
READINGS_SIZE = READINGS_LAYOUT.size
STATUS_SIZE = STATUS_LAYOUT.size
DOWN_SIZE = CONFIRM_LAYOUT.size


def session_of(boot: int, key_id: bytes) -> bytes:
    """A new board's. The host knows a boot by it in both versions, and keeps its readings once."""
    return (boot & 0xFFFF).to_bytes(2, "big") + key_id[:3]


def first_byte(kind: int, size: int) -> int:
    return kind << 6 | size - 1


def kind_of(message: bytes) -> int:
    return message[0] >> 6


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

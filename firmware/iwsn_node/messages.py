"""What travels from end to end: readings, statuses and replies up; confirmations and requests down.

Heads see only a message's envelope. `sealing` protects the body inside it.
"""

import struct

from iwsn_node.layout import Layout

# Every message starts with its size, the node that it is from or for, and that node's head.
# It ends with a tag.
TAG_SIZE = 8

# Upward. A session is a boot count and three random bytes, and the counter numbers its messages.
UP = Layout("size:B node:H head:H delay:H waited:H session:6s counter:T")
MAX_DELAY_MS = 0x7FFF
REROUTED = 0x8000  # set in the delay by a node that had to fail over while holding the message
# That node also says how much of the delay came before the first send that went unanswered.
URGENT = 0x8000  # set in that field of a message that must not be held back to fill a frame
U24_MASK = 0xFFFFFF
# From here on a boot count is drawn at random, because the board could not keep count.
UNCOUNTED = 0x800000

# The low two bits of a body's first byte are its kind, and the others are that kind's flags.
KIND = 3
READINGS = 0
BACKLOG = 1  # readings, with DISTANT before their records
STATUS = 2
REPLY = 3

# The low 12 bits of `values` stand for the values' names and units, and are 0 for a plain number.
# The next three are the number of values, less one, and the top one is DETOURED. Records follow.
BATCH = Layout("flags:B seq:T values:H")
# The boot in which the readings were taken, and how many more wait behind them.
DISTANT = Layout("boot:T behind:H")
OLDEST = 4  # the sensor has nothing before these
ASKING = 8  # for a confirmation
WHOLE = 16  # the boot before theirs lost nothing
DATED = 32  # their times are Unix times, and not ages
ROUGH = 64  # by a clock that cannot be trusted
AHEAD = 128  # of a backlog, and they will come again in their turn
DETOURED = 0x8000  # the sensor's route has a link that is not in the plan
# A record is a time in hundredths of a second, a bit for each value that is an integer, and four
# bytes for each value. A failed value is a float that is not a number.
RECORD = Layout("time:I integers:B")
# This follows the records of a boot's first batch, and of any batch from a boot that has ended,
# where there is room. It is shorter than any record. `tag` is the random half of that boot's
# session, or zeros if that is not known. `uptime` is the sensor's own time at seq 0.
ORIGIN = Layout("tag:3s uptime:H")
NO_TAG = bytes(3)
UNKNOWN_UPTIME = 0xFFFF
FAILED_VALUE = 0x7FC00000
FINGERPRINTS = 0x3FFFFF  # Its low bits are the fingerprint of its reason, from 1 up to this, or 0.
TIME_MASK = 0xFFFFFFFF
MAX_VALUES = 8

# The signal of each of the first planned links follows, and the percentage of its frames lost.
NODE = Layout(
    "flags:B parent:H live:B rssi:b load:B peak_load:B drills:B reset_cause:B stamp:4s order:T "
    "period_ms:I queued:T overflow:T free_kb:H battery_mv:H retries:H radio_errors:H forged:H "
    "replayed:H foreign:H"
)
LINK = Layout("rssi:b loss:B")
MAX_LINKS = 4
GOING_SILENT = 4
TURNED_AWAY = 8
RESCUED = 16
UNPROVEN = 32  # a head serves nobody until the host shows that this status reached it
OLD_WIRE = 64  # a gateway's radio speaks version 1

# A service's answer follows. With STALE, `order` is the last one that the node has obeyed.
ANSWER = Layout("flags:B order:T salt:3s")
STALE = 4
FAILED = 8
# The text of a reason for failed values follows. Older hosts take it for a stale answer.
REASON = Layout("flags:B order:T fingerprint:T")
REASON_FLAGS = 16 | STALE | REPLY

# Downward.
DOWN = Layout("size:B node:H head:H kind:B")
CONFIRM = 0
REQUEST = 1
# A confirmation for a sensor that sends so often that it can wait for a ride on the next answer.
CONFIRM_IN_PASSING = 2
# The next reading that the host wants of a boot, in answer to message `counter`, which by the
# host's clock was made at `time`. With `again` it starts from its oldest; and first it pauses.
RECEIPT = Layout("boot:T wanted:T counter:T time:I again:B pause:B")
PAUSE_MS = 250
# A node obeys each order once, and only in rising order. The salt is drawn by the host when it
# starts. A service's number and its arguments follow.
ORDER = Layout("order:T salt:5s")
PING = 0
SILENCE = 1
TUNING = 2
UPDATE = 3
SURVEY = 4
IDENTIFY = 5
POWER = 6
DRILL = Layout("drill:B seconds:H")


def node_of(message: bytes) -> int:
    return message[1] << 8 | message[2]


def head_of(message: bytes) -> int:
    return message[3] << 8 | message[4]


def through_head(message: bytes, head: int) -> bytes:
    return message[:3] + struct.pack(">H", head) + message[5:]


def delayed(message: bytes, ms: int) -> bytes:
    field = message[5] << 8 | message[6]
    delay = min((field & MAX_DELAY_MS) + ms, MAX_DELAY_MS)
    return message[:5] + struct.pack(">H", field & REROUTED | delay) + message[7:]


def rerouted(message: bytes, held_ms: int) -> bytes:
    """`held_ms` is how long this node had it before the exchange that failed."""
    field = message[5] << 8 | message[6]
    if field & REROUTED:
        return message
    waited = URGENT | min(field + held_ms, MAX_DELAY_MS)
    return message[:5] + struct.pack(">HH", REROUTED | field, waited) + message[9:]


def is_rerouted(message: bytes) -> bool:
    return message[5] << 8 >= REROUTED


def urgent(message: bytes) -> bytes:
    return message[:7] + struct.pack(">H", URGENT) + message[9:]


def is_urgent(message: bytes) -> bool:
    return message[7] << 8 >= URGENT


def kind_of(message: bytes) -> int:
    """Of one that is going down."""
    return message[5]


def split(payload: bytes, upward: bool) -> "list[bytes]":
    """The messages in a payload, as far as each is big enough to be one."""
    messages = []
    least = (UP if upward else DOWN).size + TAG_SIZE
    while payload and least < payload[0] <= len(payload):
        messages.append(payload[: payload[0]])
        payload = payload[payload[0] :]
    return messages


def width_of(values: int) -> int:
    """The number of values in each record."""
    return (values >> 12 & 7) + 1

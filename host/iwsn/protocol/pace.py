"""How fast sensors may send their backlogs, so that current readings still get through."""

import math

from iwsn.parts.radios import RADIOS
from iwsn.protocol.records import Batch
from iwsn_node import messages, wire
from iwsn_node.radio import max_frame

_OVERHEAD = messages.UP.size + messages.BATCH.size + messages.DISTANT.size + messages.TAG_SIZE
_LONGEST_S = 0xFF * messages.PAUSE_MS / 1000


class BacklogPace:
    """Gives sensors turns to send their backlogs, at a rate that the radio has room for."""

    def __init__(self, radio: str) -> None:
        self._bytes_per_s = RADIOS[radio].backlog_bytes_per_s
        self._room = max_frame({"kind": radio}) - wire.OVERHEAD
        self._booked = -math.inf

    def pause(self, batch: Batch, now: float) -> float:
        """The seconds until this batch's sensor has its next turn."""
        if not batch.behind:
            return 0.0
        record = messages.RECORD.size + 4 * len(batch.readings[0])
        size = min(_OVERHEAD + batch.behind * record, self._room)
        turn = min(max(self._booked, now), now + _LONGEST_S)
        self._booked = turn + size / self._bytes_per_s
        return turn - now

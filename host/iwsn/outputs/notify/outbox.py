"""When the alarms that wait for one recipient should go. All times are on a monotonic clock."""

import math
from collections import deque

from iwsn.events import Alarm

# Alarms that come close together go in one message: it waits for a lull, but not for long.
_LULL_S, _LONGEST_GATHERING_S = 2.0, 15.0
# More than ten alarms in ten minutes are a flood. Then one message goes each minute.
_FLOOD_ALARMS, _FLOOD_S, _DIGEST_EVERY_S = 10, 600.0, 60.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1.0, 30.0


class Outbox:
    """The alarms that wait for one recipient, and the time at which they are due."""

    def __init__(self) -> None:
        self.alarms: list[Alarm] = []
        self.failing_since: float | None = None
        self._first = self._last = self._sent = self._retry = -math.inf
        self._pause_s = _FIRST_RETRY_S
        # When each of the latest messages that raised an alarm was sent.
        self._raised: deque[float] = deque(maxlen=_FLOOD_ALARMS)

    def add(self, alarm: Alarm, now: float) -> None:
        if not self.alarms:
            self._first = now
        self.alarms.append(alarm)
        self._last = now

    def is_due(self, now: float) -> bool:
        gathered = min(self._last + _LULL_S, self._first + _LONGEST_GATHERING_S)
        in_flood = len(self._raised) == _FLOOD_ALARMS and now - self._raised[0] < _FLOOD_S
        next_digest = self._sent + _DIGEST_EVERY_S if in_flood else -math.inf
        return bool(self.alarms) and now >= max(gathered, next_digest, self._retry)

    def sent(self, now: float) -> None:
        if any(alarm.active or alarm.past for alarm in self.alarms):
            self._raised.append(now)
        self.alarms, self._sent = [], now
        self.failing_since, self._pause_s = None, _FIRST_RETRY_S

    def failed(self, now: float) -> None:
        if self.failing_since is None:
            self.failing_since = now
        self._retry = now + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_RETRY_S)

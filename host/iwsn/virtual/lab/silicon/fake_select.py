"""`select`. An ESP32's poll() sleeps in ticks of 10 ms, and what arrives waits for the next."""

import select as _select
import time

import bus

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

POLLIN, POLLOUT = _select.POLLIN, _select.POLLOUT
POLLERR, POLLHUP = _select.POLLERR, _select.POLLHUP
_TICK_US = 10_000


class poll:
    def __init__(self) -> None:
        self._poll = real = _select.poll()
        self.register, self.unregister, self.modify = real.register, real.unregister, real.modify

    def poll(self, timeout_ms: int = -1) -> "Any":
        if not bus.facts.get("polled"):
            bus.facts["polled"] = True
            bus.report_reads()
            bus.send(b"p")
        ready = self._poll.poll(0)
        if ready or not timeout_ms:
            return ready
        self._poll.poll(timeout_ms)
        time.sleep_us(_TICK_US - time.time_ns() // 1000 % _TICK_US)
        return self._poll.poll(0)

    def ipoll(self, timeout_ms: int = -1) -> "Any":
        return iter(self.poll(timeout_ms))

"""A sensor on a battery: it wakes, reads, sends, fails over if it must, and sleeps.

It does not wait for the host. Its confirmations and requests wait in its head, and ride on the
answer to its next frame.
"""

from iwsn_node.link import DEAD
from iwsn_node.sensor import Sensor
from iwsn_node.timing import after, most_readings_unsent, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.startup import Board

# After a reset, so that `iwsn flash` can catch it; and after a request, for the next.
AWAKE_MS = 5000
# A contact that gets nowhere ends after this long.
_CONTACT_MS = 1500
_LONGEST_PAUSE_MS = 500
_PROBE_EVERY_CONTACTS = 6
_DAY_MS = 86_400_000
# What RTC memory has left for readings, and what each link takes of that.
_RTC_BYTES = 1650
_RTC_BYTES_PER_LINK = 66


class Sleeper(Sensor):
    sleeps = True
    unsent = 0  # readings since the last contact
    gap = 1  # readings from one contact to the next
    _attempts = 0  # to find a route in this contact

    def __init__(self, board: "Board", now: int) -> None:
        links = 2 + len(board.config["redundant"])
        super().__init__(board, now, _RTC_BYTES - links * _RTC_BYTES_PER_LINK)
        self._every: int = self.config.get("send_every", 1)
        self._contact_ms = self._every * self.period_ms
        self.status_ms = max(self.status_ms, self._contact_ms)
        self.probe_ms = min(max(self.status_ms, _PROBE_EVERY_CONTACTS * self._contact_ms), _DAY_MS)
        self.listening = not board.woke
        self._awake_until = self._gives_up = after(now, 0 if board.woke else AWAKE_MS)

    def start_links(self, now: int) -> None:
        super().start_links(now)
        self.sender.patience_ms = self._contact_ms * 3 // 2

    def work(self, now: int) -> int:
        self.sleep_ms = 0
        if not self.listening:
            if self.read_if_due(now):
                self.unsent += 1
            elif self.unsent >= self.gap:
                self._begin_contact(now)
            else:
                self.sleep_ms = self._prepare_to_sleep(now)
            return 0
        if self._is_held(now):
            self._gives_up = after(now, _CONTACT_MS)
        self._announce_nap(now)
        wait = super().work(now)
        over = since(now, self._gives_up) >= 0
        if wait and not self.is_exchanging() and (over or not self._has_business(now)):
            self._end_contact()
            return 0
        return min(wait, 100)

    def news(self, now: int) -> None:
        self.status_due = now

    def on_route(self, now: int) -> None:
        super().on_route(now)
        self.status_due = self.sender.due = now
        self.sender.fresh = self.sender.cautious and not self.sender.has_more()

    def on_ack(self, ack: "dict[str, int]", now: int) -> None:
        if self.sender.on_ack(ack, now):
            self._gives_up = after(now, _CONTACT_MS)

    def on_request(self, service: int, data: bytes, now: int) -> bytes:
        self._awake_until = after(now, AWAKE_MS)
        return super().on_request(service, data, now)

    def _is_held(self, now: int) -> bool:
        """Whether the host, or someone with a cable, may want it awake."""
        serving = any(getattr(each, "keeps_awake", True) for each in self.services.values())
        return serving or self.restart_due is not None or since(now, self._awake_until) < 0

    def _waits_for_host(self) -> bool:
        return self.sender.paced or not self.clock.rated

    def _announce_nap(self, now: int) -> None:
        longest_ms = self._next_gap() * self.period_ms * 11 // 10
        staying = self._is_held(now) or self._waits_for_host()
        self.uplinks.nap = min(longest_ms // 4000 + 1, 0x7FFF) << 1 | staying

    def _next_gap(self) -> int:
        """If this contact should fail."""
        return min(
            2 * max(self.gap, self._every), most_readings_unsent(self.period_ms, self._every)
        )

    def _begin_contact(self, now: int) -> None:
        """Make the messages first: the radio is started only when this has returned."""
        self.listening, self._attempts = True, 0
        self._awake_until, self._gives_up = now, after(now, _CONTACT_MS)
        if -since(now, self.status_due) < self._contact_ms // 2:
            self.status_due = now
        self.send(now)
        self._announce_nap(now)
        # Its heads may have been switched on with it, and not have been ready then.
        is_new = self.taken <= 1 + self._every
        for link in self.uplinks.links:
            if link is self.uplinks.current or (is_new and link.health == DEAD):
                link.hurry(now)

    def _has_business(self, now: int) -> bool:
        uplinks, sender = self.uplinks, self.sender
        if self._is_held(now) or uplinks.queue or (uplinks.rescue and uplinks.rescue.calling):
            return True
        if not uplinks.current:
            return self._look_for_route(now)
        if sender.awaiting and self._waits_for_host():
            return uplinks.open
        return uplinks.open and sender.has_more() and since(sender.due, now) <= _LONGEST_PAUSE_MS

    def _look_for_route(self, now: int) -> bool:
        """First the planned parents that were dead, and then anyone."""
        self._attempts += 1
        if self._attempts == 1:
            for link in self.uplinks.links:
                link.hurry(now)
        elif self._attempts > 2 or not self.uplinks.call_for_rescue(now):
            return False
        self._gives_up = after(now, _CONTACT_MS)
        return True

    def _end_contact(self) -> None:
        uplinks, airs = self.uplinks, self.board.radio_settings
        self.listening, self.unsent = False, 0
        self.gap = self._every if uplinks.open else self._next_gap()
        if not self.taken:
            self.gap = 1
        if uplinks.queue:
            uplinks.queue.clear()
            self.sender.start_again()
        for link in uplinks.links:
            link.hurry(link.due)
        if not uplinks.current:
            uplinks.rescue = None
            del uplinks.links[uplinks.planned :]
            if len(airs) > 1:
                self.tune(airs[self.tuned_to is airs[0]], self._gives_up)

    def _prepare_to_sleep(self, now: int) -> int:
        ms = max(1, -since(now, self.read_due))
        healthy = self.uplinks.open and not self.sender.resends and not self.readings.backlog
        if self.readings.ram.count and not healthy:
            self.save_if_old(ms)
        return ms

"""A sensor on a battery: it wakes, reads, sends, fails over if it must, and sleeps.

A contact is the time for which its radio is on. It does not stay awake for the host. Its acks and
requests wait in its head, and ride on the answer to its next frame.
"""

from iwsn_node import timing, wire
from iwsn_node.link import DEAD
from iwsn_node.sender import DRAINING_BACKLOG, IDLE
from iwsn_node.sensor import Sensor
from iwsn_node.sleep_clock import SleepClock
from iwsn_node.timing import AWAKE_MS, CONTACT_TIMEOUT_MS, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.startup import Board

# The sleeper's states. docs/internals/firmware.md draws them.
RADIO_OFF = 0  # It is taking a reading, or is asleep.
IN_CONTACT = 1
TRYING_PARENTS = 2  # It has found itself with no route, and tries each planned parent once more.
CALLING_FOR_RESCUE = 3  # None of them has answered, so it asks anyone.

# During a contact it looks at least this often whether it may sleep.
_LOOK_MS = 100
# RTC memory has so much left for readings, less so much for each link.
_RTC_BYTES = 1650
_RTC_BYTES_PER_LINK = 66


class Sleeper(Sensor):
    KEPT = Sensor.KEPT + " _unsent:i _readings_per_contact:i"

    clock: SleepClock
    sleeps = True
    _unsent = 0  # So many readings have been taken since the last contact.
    _readings_per_contact = 1

    def __init__(self, board: "Board", now: int) -> None:
        links = 2 + len(board.config["redundant"])  # That allows for a rescue.
        super().__init__(board, now, _RTC_BYTES - links * _RTC_BYTES_PER_LINK)
        self.clock = self.readings.ram.dating = SleepClock(board.hardware)
        self._send_every: int = self.config.get("send_every", 1)
        self.contact_ms = self._send_every * self.period_ms
        self.status_ms = max(self.status_ms, self.contact_ms)
        self.probe_ms = timing.sleeper_probe_ms(self.status_ms, self.contact_ms)
        self.state = RADIO_OFF if board.woke else IN_CONTACT
        self._awake_until = self._gives_up = after(now, 0 if board.woke else AWAKE_MS)

    def is_listening(self) -> bool:
        return self.state != RADIO_OFF

    def work(self, now: int) -> int:
        self.sleep_ms = 0
        if self.state == RADIO_OFF:
            attend_ms = self.attend(now)
            if self.read_if_due(now):
                self._unsent += 1
                if self.attendant and self.attendant.has_news:
                    self._unsent = self._readings_per_contact
            elif self._unsent >= self._readings_per_contact:
                self._begin_contact(now)
            else:
                self.sleep_ms = self._prepare_to_sleep(now)
                return 0 if self.sleep_ms else attend_ms
            return 0
        if self._is_held_awake(now):
            self._gives_up = after(now, CONTACT_TIMEOUT_MS)
        self._announce_sleep(now)
        wait = super().work(now)
        is_over = since(now, self._gives_up) >= 0
        if wait and not self.is_exchanging() and (is_over or not self._has_business(now)):
            self._end_contact()
            return 0
        return min(wait, _LOOK_MS)

    def news(self, now: int) -> None:
        self.send_status(now)

    def rest_ms(self, round_trip_ms: int) -> int:
        return 0

    def on_route(self, now: int) -> None:
        super().on_route(now)
        self.send_status(now)
        self.sender.send_at_once(now)

    def on_ack(self, ack: "dict[str, int]", now: int) -> None:
        if self.sender.on_ack(ack, now):
            self._gives_up = after(now, CONTACT_TIMEOUT_MS)

    def on_request(self, service: int, data: bytes, now: int) -> bytes:
        self._awake_until = after(now, AWAKE_MS)
        return super().on_request(service, data, now)

    def _is_held_awake(self, now: int) -> bool:
        """Whether the host, or someone with a cable, may want it awake."""
        serving = any(getattr(each, "keeps_awake", True) for each in self.services.values())
        return serving or self.restart_due is not None or since(now, self._awake_until) < 0

    def _waits_for_host(self) -> bool:
        return self.sender.state == DRAINING_BACKLOG or not self.clock.rated

    def _announce_sleep(self, now: int) -> None:
        """It does not know yet whether this contact will fail, so it allows for that."""
        longest_ms = timing.longest_sleep_ms(self._readings_after_failure(), self.period_ms)
        stays_awake = self._is_held_awake(now) or self._waits_for_host()
        self.sleep_notice = wire.pack_sleep(longest_ms, stays_awake)

    def _readings_after_failure(self) -> int:
        readings = self._readings_per_contact
        return timing.readings_after_failure(readings, self.period_ms, self._send_every)

    def _begin_contact(self, now: int) -> None:
        """The messages are made first, because the radio starts only when this has returned."""
        self.state = IN_CONTACT
        self._awake_until, self._gives_up = now, after(now, CONTACT_TIMEOUT_MS)
        if -since(now, self.status_due) < self.contact_ms // 2:
            self.send_status(now)
        self.send(now)
        self._announce_sleep(now)
        # Its heads may have been switched on with it, and not have been ready then.
        is_new = self.taken <= 1 + self._send_every
        for link in self.uplinks.links:
            if link is self.uplinks.route.link or (is_new and link.health == DEAD):
                link.hurry(now)

    def _has_business(self, now: int) -> bool:
        uplinks, sender = self.uplinks, self.sender
        is_calling = uplinks.rescue and uplinks.rescue.calling
        if self._is_held_awake(now) or uplinks.queue or is_calling:
            return True
        if not uplinks.route.link:
            return self._look_for_route(now)
        if not uplinks.route.is_open():
            return False
        if sender.state != IDLE and self._waits_for_host():
            return True
        return sender.has_more() and since(sender.due, now) <= timing.LONGEST_AWAKE_PAUSE_MS

    def _look_for_route(self, now: int) -> bool:
        """Returns whether there was anything left to try."""
        if self.state == IN_CONTACT:
            self.state = TRYING_PARENTS
            for link in self.uplinks.links:
                link.hurry(now)
        elif self.state == TRYING_PARENTS and self.uplinks.call_for_rescue(now):
            self.state = CALLING_FOR_RESCUE
        else:
            return False
        self._gives_up = after(now, CONTACT_TIMEOUT_MS)
        return True

    def _end_contact(self) -> None:
        uplinks, settings = self.uplinks, self.board.radio_settings
        self.state, self._unsent = RADIO_OFF, 0
        if not self.taken:
            self._readings_per_contact = 1
        elif uplinks.route.is_open():
            self._readings_per_contact = self._send_every
        else:
            self._readings_per_contact = self._readings_after_failure()
        if uplinks.queue:
            uplinks.queue.clear()
            self.sender.start_again()
        for link in uplinks.links:
            link.hurry(link.due)
        if not uplinks.route.link:
            uplinks.end_rescue()
            if len(settings) > 1:  # The network is changing channel or key, and may have done so.
                self.tune(self.other_settings(), self._gives_up)

    def _prepare_to_sleep(self, now: int) -> int:
        ms, readings = max(1, -since(now, self.read_due)), self.readings
        healthy = self.uplinks.route.is_open() and not self.sender.resends and not readings.backlog
        if readings.ram.count and not healthy:
            self.save_if_old(ms)
        return self.attendant.before_sleep(ms, now) if self.attendant else ms

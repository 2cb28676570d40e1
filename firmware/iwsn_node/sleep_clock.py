"""A sleeper's clock. Asleep, an ESP32 counts on an RC oscillator that can be 2% off.

What the host's clock gains on it between two acks, over the time slept between them, is the
oscillator's error. The time awake has no part in that. From then on the clock is put right at each
sleep. Times are in hundredths of a second.
"""

from iwsn_node.clock import MILLION, Clock, signed
from iwsn_node.messages import TIME_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.readings import Run

# An error is measured over at least so much sleep. It replaces the one before if it was measured
# over as much as that one, or over an ample amount.
_SHORTEST_SLEEP = 1000
_AMPLE_SLEEP = 60_000
# The error follows the temperature, so it is measured afresh after so much sleep.
_LONGEST_SLEEP = 360_000
# An error beyond the first, or a change of it beyond the second, means that someone has set the
# host's clock.
_MOST_PPM = 60_000
_MOST_CHANGE_PPM = 6000
# No reading from before the first measurement is left after this long, which is 100 days.
_EARLY_FOR = 864_000_000
# After so much sleep, a clock that is 2% off is a second wrong.
_ROUGH_SLEEP = 5000


class SleepClock(Clock):
    KEPT = (
        "base_ms:q known:B rated:B at:I time:I sleep_ppm:i _over:i _slept_ms:q "
        "_gained_us:q _from_lead:I _from_slept:I _early_until:I _early_span:I _early_gain:i "
        "_asked_at:I _slept_by_ask:I _slept_by_ask_before:I"
    )

    rated = False
    sleep_ppm = 0  # A sleep really lasts this much longer than the oscillator says.
    _over = 0  # That was measured over so much sleep.
    _slept_ms = _gained_us = 0
    # A measurement begins with the host's lead on the uncorrected clock, and the sleep until then.
    _from_lead = _from_slept = 0
    # Until the first measurement the clock was not put right. It missed this gain, evenly over the
    # span of the periods in which it slept.
    _early_until = _early_span = _early_gain = 0
    # An ack comes a contact late, so it may be for either of the last two messages that asked.
    _asked_at = _slept_by_ask = _slept_by_ask_before = 0

    def slept(self) -> int:
        return self._slept_ms // 10 & TIME_MASK

    def count_sleep(self, ms: int, period_ms: int) -> None:
        gained_us = self._gained_us + ms * self.sleep_ppm // 1000
        self.base_ms -= gained_us // 1000 - self._gained_us // 1000
        self._gained_us = gained_us
        self._slept_ms += ms
        if not self._over:  # A short sleep stands for only a part of its period.
            self._early_span = self._early_span + min(period_ms, 2 * ms) // 10 & TIME_MASK

    def age(self, own: int, now: int) -> int:
        early = min(max(0, signed(self._early_until - own)), self._early_span)
        return now - own + early * self._early_gain // max(1, self._early_span) & TIME_MASK

    def is_unsure_of(self, run: "Run", boot: int) -> bool:
        """Whether the run is of this boot, and is too old to be dated until the error is known."""
        if run.boot != boot or not run.count:
            return False
        return min(self.now() - run.oldest_time() & TIME_MASK, self.slept()) > _ROUGH_SLEEP

    def note_ask(self, at: int) -> None:
        self._slept_by_ask_before = self._slept_by_ask
        self._asked_at, self._slept_by_ask = at, self.slept()

    def set(self, at: int, time: int) -> None:
        slept = self._slept_by_ask if at == self._asked_at else self._slept_by_ask_before
        gained_since = signed(self.slept() - slept) * self.sleep_ppm // MILLION
        lead = time - at + self._gained_us // 10_000 - gained_since & TIME_MASK
        over = signed(slept - self._from_slept)
        afresh = not self.known or over >= _LONGEST_SLEEP
        enough = min(self._over, _AMPLE_SLEEP) if self.rated else 0
        if self.known and over >= max(_SHORTEST_SLEEP, enough):
            is_believed = self._take(signed(lead - self._from_lead) * MILLION // over, over)
            afresh = afresh or not is_believed
        if afresh:
            self._from_lead, self._from_slept = lead, slept
        if signed(at - self._early_until) > _EARLY_FOR:
            self._early_gain = 0
        super().set(at, time)

    def _take(self, ppm: int, over: int) -> bool:
        """Returns whether a measurement is believed."""
        if abs(ppm) > _MOST_PPM:
            return False
        if self.rated and abs(ppm - self.sleep_ppm) > _MOST_CHANGE_PPM:
            self.rated = False  # Either of the two may be the wrong one.
            return False
        if not self._over:
            self._early_until, self._early_gain = self.now(), self.slept() * ppm // MILLION
        self.sleep_ppm, self._over, self.rated = ppm, over, True
        return True

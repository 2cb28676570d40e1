"""A sensor's time, in hundredths of a second since its boot, and how that relates to the host's.

Asleep, an ESP32 counts on an RC oscillator that can be 2% off. Awake, it counts on a crystal. Each
ack says when, by the host's clock, a message was made. What the two clocks gain on each other
between two acks, over the time slept between them, is the oscillator's error. From then on the
clock is put right at each sleep.
"""

from iwsn_node.messages import TIME_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.hardware import Hardware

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
_MILLION = 1_000_000


def signed(span: int) -> int:
    """A difference of two times, which wrap after 497 days."""
    return (span + 0x80000000 & TIME_MASK) - 0x80000000


class Dating:
    """Own time `at` was the host's `time`, if `known`. Own time can be trusted, if `rated`.

    Earlier firmware did not put its clock right, and noted that the host's runs `ppm` faster.
    """

    known = rated = at = time = ppm = 0

    def date(self, own: int) -> int:
        span = signed(own - self.at)
        return self.time + span + span * self.ppm // _MILLION & TIME_MASK


class Clock(Dating):
    KEPT = (
        "_base_ms:q _slept_ms:q known:B rated:B at:I time:I sleep_ppm:i _over:i "
        "_from_lead:I _from_slept:I _gained_us:q _early_ppm:i _early_until:I"
    )

    sleep_ppm = 0  # A sleep really lasts this much longer than the oscillator says.
    _over = 0  # That was measured over so much sleep.
    _slept_ms = _gained_us = 0
    # A measurement begins with the host's lead on the uncorrected clock, and the sleep until then.
    _from_lead = _from_slept = 0
    # Until the first measurement the clock was not put right, and lost this much on average.
    _early_until = _early_ppm = 0

    def __init__(self, hardware: "Hardware", drifts: bool) -> None:
        self._hardware = hardware
        self.rated = not drifts
        self._base_ms = hardware.clock_ms()

    def now(self) -> int:
        since_boot_us = 1000 * (self._hardware.clock_ms() - self._base_ms) + self._gained_us
        return since_boot_us // 10_000 & TIME_MASK

    def slept(self) -> int:
        return self._slept_ms // 10 & TIME_MASK

    def count_sleep(self, ms: int) -> None:
        self._slept_ms += ms
        self._gained_us += ms * self.sleep_ppm // 1000

    def age(self, own: int, now: int) -> int:
        early = max(0, signed(self._early_until - own))
        return now - own + early * self._early_ppm // _MILLION & TIME_MASK

    def set(self, at: int, slept: int, time: int) -> None:
        """At its own time `at`, when it had `slept` so long, the host's clock said `time`."""
        gained_since = signed(self.slept() - slept) * self.sleep_ppm // _MILLION
        lead = time - at + self._gained_us // 10_000 - gained_since & TIME_MASK
        over = signed(slept - self._from_slept)
        afresh = not self.known or over >= _LONGEST_SLEEP
        enough = min(self._over, _AMPLE_SLEEP) if self.rated else 0
        if self.known and over >= max(_SHORTEST_SLEEP, enough):
            ppm = signed(lead - self._from_lead) * _MILLION // over
            has_jumped = self.rated and abs(ppm - self.sleep_ppm) > _MOST_CHANGE_PPM
            if has_jumped or abs(ppm) > _MOST_PPM:
                afresh = True
                self.rated = self.rated and abs(ppm) > _MOST_PPM
            else:
                if not self._over:
                    self._early_until = self.now()
                    self._early_ppm = ppm * self.slept() // self._early_until
                self.sleep_ppm, self._over, self.rated = ppm, over, True
        if afresh:
            self._from_lead, self._from_slept = lead, slept
        if signed(at - self._early_until) > _EARLY_FOR:
            self._early_ppm = 0
        self.at, self.time, self.known = at, time, True

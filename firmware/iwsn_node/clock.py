"""A sensor's time, in hundredths of a second since its boot, and how that relates to the host's.

Asleep, an ESP32 counts on an RC oscillator that can be 2% off. Each confirmation says when, by the
host's clock, a message was made. Two of them give the rate.
"""

from iwsn_node.messages import TIME_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.hardware import Hardware

# A rate is measured over at least the first span. It replaces the one before if its span is as long
# as that one's was, or ample.
_SHORTEST_SPAN = 3000
_AMPLE_SPAN = 60_000
# The rate follows the temperature, so it is measured afresh this often.
_LONGEST_SPAN = 360_000
# Beyond this, someone has set the host's clock.
_MOST_PPM = 60_000


def signed(span: int) -> int:
    """A difference of two times, which wrap after 497 days."""
    return (span + 0x80000000 & TIME_MASK) - 0x80000000


class Dating:
    """Own time `at` was the host's `time`, if `known`. The host's runs `ppm` faster, if `rated`."""

    known = rated = at = time = ppm = 0

    def true_span(self, span: int) -> int:
        return span + span * self.ppm // 1_000_000

    def date(self, own: int) -> int:
        return self.time + self.true_span(signed(own - self.at)) & TIME_MASK


class Clock(Dating):
    KEPT = "base:q known:B rated:B at:I time:I ppm:i from_at:I from_time:I span:i"

    # The measurement of the rate began at these times, and the present rate was found over `span`.
    from_at = from_time = span = 0

    def __init__(self, hardware: "Hardware", drifts: bool) -> None:
        self._hardware = hardware
        self._drifts = drifts
        self.rated = not drifts
        self.base = hardware.clock_ms()

    def now(self) -> int:
        return (self._hardware.clock_ms() - self.base) // 10 & TIME_MASK

    def set(self, at: int, time: int) -> None:
        span = signed(at - self.from_at)
        afresh = not self.known or span >= _LONGEST_SPAN
        if self._drifts and self.known and span >= max(_SHORTEST_SPAN, min(self.span, _AMPLE_SPAN)):
            ppm = (signed(time - self.from_time) - span) * 1_000_000 // span
            if abs(ppm) <= _MOST_PPM:
                self.ppm, self.span, self.rated = ppm, span, True
            else:
                afresh = True
        if afresh:
            self.from_at, self.from_time = at, time
        self.at, self.time, self.known = at, time, True

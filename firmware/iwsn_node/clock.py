"""A sensor's time, in hundredths of a second since its boot, and how that relates to the host's.

Each ack says when, by the host's clock, a message was made. A sleeper needs `sleep_clock` as well.
"""

from iwsn_node.messages import TIME_MASK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.hardware import Hardware

MILLION = 1_000_000


def signed(span: int) -> int:
    """A difference of two times, which wrap after 497 days."""
    return (span + 0x80000000 & TIME_MASK) - 0x80000000


class Dating:
    """Own time `at` was the host's `time`, if `known`. Own time can be trusted, if `rated`.

    Earlier firmware did not put a sleeper's clock right, and noted the host's `ppm` lead on it.
    """

    known = rated = at = time = ppm = 0

    def date(self, own: int) -> int:
        span = signed(own - self.at)
        return self.time + span + span * self.ppm // MILLION & TIME_MASK


class Clock(Dating):
    """It counts on a crystal, which is good enough as it is."""

    rated = True

    def __init__(self, hardware: "Hardware") -> None:
        self._hardware = hardware
        self.base_ms = hardware.clock_ms()

    def now(self) -> int:
        return (self._hardware.clock_ms() - self.base_ms) // 10 & TIME_MASK

    def age(self, own: int, now: int) -> int:
        return now - own & TIME_MASK

    def set(self, at: int, time: int) -> None:
        """At its own time `at`, the host's clock said `time`."""
        self.at, self.time, self.known = at, time, True

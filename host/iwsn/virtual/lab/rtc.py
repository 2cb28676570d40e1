"""The part of an ESP32 that outlasts sleep, and every reset but power-on and the reset button."""

import time


class Rtc:
    """Asleep, its clock follows an RC oscillator: a sleep lasts `1 + sleep_error` times as long."""

    def __init__(self) -> None:
        self.sleep_error = 0.0
        self.clear()

    def clear(self) -> None:
        self.memory = b""
        # The host's time at which this clock read zero.
        self.zero_ns = time.time_ns()
        self._asleep_since: int | None = None

    @property
    def asleep(self) -> bool:
        return self._asleep_since is not None

    def sleep(self, milliseconds: int) -> float:
        """Returns the seconds that this sleep really takes."""
        self._asleep_since = time.time_ns()
        return milliseconds / 1000 * (1 + self.sleep_error)

    def wake(self) -> int:
        """Returns the nanoseconds that the clock has lost in this sleep."""
        if self._asleep_since is None:
            return 0
        slept, self._asleep_since = time.time_ns() - self._asleep_since, None
        lost = round(slept * self.sleep_error / (1 + self.sleep_error))
        self.zero_ns += lost
        return lost

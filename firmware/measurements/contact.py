"""A dry contact between a pin and ground: 1 when it is closed. A change is read at once."""

import time

import esp32
import machine

from measurements.shared.switch import Switch

DECLARATION = {
    "names": {
        "contact": "(dry|voltfree|potentialfree|relay)?contact|(limit|reed|float|door)?switch"
        "|di|(digital|discrete|binary)(input|in)|discrete"
    },
    "pins": {"contact": "wake"},
    "settings": {
        "invert": (False, True),
        "debounce_ms": {"from": 1, "to": 2000},
        "changes_per_minute": {"from": 1, "to": 120},
    },
    "watched": True,
    "part": "contact",
}
VALUES = {"state": ""}
PINS = (13,)
INVERT = False
DEBOUNCE_MS = 50
CHANGES_PER_MINUTE = 12

_MINUTE_MS = 60_000
_CHANGE_COSTS_MS = _MINUTE_MS // CHANGES_PER_MINUTE
# A sleeper that finds the contact bouncing looks again after so many debounce times.
_LOOK_AGAIN = 2


def _now_ms() -> int:
    """By the clock that runs on through sleep."""
    return time.time_ns() // 1_000_000


class Contact:
    """Each change that is read costs a share of a minute, and at most a minute may be owed."""

    _was_closed: "bool | None" = None  # at the last reading
    _paid_at = 0
    _overruns_seen = 0

    def __init__(self) -> None:
        self._switch = Switch(PINS[0], DEBOUNCE_MS)
        self._unread: list[bool] = []

    def watch(self) -> bool:
        """Whether there is a change to read now."""
        states = [closed for closed, _ in self._switch.changes()] + [self._switch.closed]
        if self._was_closed is None:
            return True
        if self._held_back_ms():
            self._unread.clear()  # Past the limit, only the state as it is then will be read.
            return False
        for closed in states:
            if closed != (self._unread[-1] if self._unread else self._was_closed):
                self._unread.append(closed)
        return bool(self._unread)

    def read(self) -> "dict[str, int]":
        self.watch()
        switch, now = self._switch, _now_ms()
        closed = self._unread.pop(0) if self._unread else switch.closed
        if self._was_closed not in (None, closed):
            self._paid_at = min(max(self._paid_at, now) + _CHANGE_COSTS_MS, now + _MINUTE_MS)
        self._was_closed = closed
        seen, self._overruns_seen = self._overruns_seen, switch.overruns
        if switch.is_bouncing() and switch.overruns > seen:
            raise OSError("the contact chatters, and does not settle")
        return {"state": int(closed != INVERT)}

    def before_sleep(self) -> "tuple[int, int]":
        """Have the other level wake the board.

        Returns the longest that it may sleep, or 0 for no limit; and a number for `after_sleep`.
        """
        switch = self._switch
        limit_ms = self._held_back_ms() or switch.is_bouncing() * _LOOK_AGAIN * DEBOUNCE_MS
        switch.listen(hold=True)
        pin, level = None if limit_ms else switch.pin, bool(self._was_closed)
        if hasattr(esp32, "wake_on_ext0"):
            esp32.wake_on_ext0(pin, level)
        elif hasattr(esp32, "wake_on_ext1"):
            esp32.wake_on_ext1([pin] if pin else [], level)
        else:
            esp32.wake_on_gpio([pin] if pin else [], level)
        return limit_ms, self._paid_at << 1 | level

    def after_sleep(self, kept: int) -> None:
        self._switch.listen()  # Sleep leaves a waking pin with the sleep controller.
        if self._was_closed is None:  # The sleep was deep.
            self._paid_at, self._was_closed = kept >> 1, bool(kept & 1)
            if machine.wake_reason() != machine.TIMER_WAKE:
                # The contact may have gone back while the board started. The wake is the proof.
                self._unread.append(not self._was_closed)

    def _held_back_ms(self) -> int:
        """The time until the limit on chatter allows another change."""
        return max(0, self._paid_at + _CHANGE_COSTS_MS - _MINUTE_MS - _now_ms())


_contact = Contact()
read, watch = _contact.read, _contact.watch
before_sleep, after_sleep = _contact.before_sleep, _contact.after_sleep

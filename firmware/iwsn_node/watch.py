"""An instrument that works between its readings, as a contact and a pulse meter do.

Its read.py has `watch()`, which returns whether there is news to read at once. If it can work on a
sleeper it also has `before_sleep()` and `after_sleep()`, as in measurements/contact.py.
"""

from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from iwsn_node.sensor import Sensor

_LOOK_MS = 100


class Attendant:
    """As `hardware.Attendant` describes it."""

    KEPT = "_has_slept:B _kept:q"

    is_ready = True
    has_news = False
    _has_slept = False
    _kept = 0
    _look_due: "int | None" = None
    _is_broken = False  # Its file has raised, and is left alone until a reading has said why.

    def __init__(self, node: "Sensor") -> None:
        self._node = node

    def attend(self, now: int) -> int:
        if self._has_slept:
            self._has_slept, self._look_due = False, None
            self._call("after_sleep", self._kept)
        if self._look_due is None or since(now, self._look_due) >= 0:
            self._look_due = after(now, _LOOK_MS)
            self.has_news = bool(self._call("watch"))
            if self.has_news:
                self._node.read_at(now)
        return -since(now, self._look_due)

    def after_reading(self) -> None:
        """A pulse meter keeps its count in RTC memory, which the guard of read() has just used."""
        self._is_broken, self._look_due = False, None
        self._call("watch")

    def before_sleep(self, ms: int, now: int) -> int:
        if not (answer := self._call("before_sleep")):
            return ms
        self._has_slept, (limit_ms, self._kept) = True, answer
        return min(ms, limit_ms or ms)

    def _call(self, name: str, *arguments: int) -> "Any":
        try:
            if not self._is_broken:
                return getattr(self._node.board.hardware.read_py(), name)(*arguments)
        except (Exception, SystemExit):
            self._is_broken = True
        return None

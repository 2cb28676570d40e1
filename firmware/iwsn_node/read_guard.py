"""No read() can keep a node from its next update.

RTC memory outlasts a reset. A count goes there before each call, as if the call had hung, and is
taken back when it returns. So the next boot knows of any read() that hung or reset the board.
"""

from iwsn_node.messages import UPDATE
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.sensor import Sensor

# After so many hangs, read() is left out for a while at each boot.
_MOST_HANGS = 2
_LEFT_OUT_S = 300
# The hangs are forgiven once a boot has lasted this long.
_FORGIVEN_S = 3600
# A read() that feeds the watchdog is ended by a timer after this long.
_LONGEST_READ_MS = 120_000
# During an update, the radio gets as long as each read() took, up to this.
_LONGEST_REST_MS = 10_000


class ReadGuard:
    KEPT = "_hangs:B"

    _hangs = 0

    def __init__(self, node: "Sensor") -> None:
        self._node = node
        # The stamp ties the count to this release, so that a new one starts with none.
        memory = node.board.hardware.recall()
        if memory and memory[:-1] == node.board.stamp:
            self._hangs = memory[-1]
        self._took_ms = 0

    def measure(self) -> object:
        """Call read(), or raise an OSError that says why it is left out."""
        node = self._node
        board, hardware, began = node.board, node.board.hardware, node.clock.now()
        is_early = began < 100 * _LEFT_OUT_S
        if self._hangs >= _MOST_HANGS and (is_early or UPDATE in node.services):
            raise OSError("read() keeps hanging, and is left out for a while")
        hardware.remember(board.stamp + bytes([min(self._hangs + 1, _MOST_HANGS)]))
        # On trial the timer is main.py's, and ends a hang as well.
        is_timed = node.config.get("feeds_watchdog") and not board.on_trial
        if is_timed:
            hardware.reset_in(_LONGEST_READ_MS)
        try:
            result, error = hardware.measure(), None
        except (Exception, SystemExit, KeyboardInterrupt) as raised:
            result, error = None, raised
        if is_timed:
            hardware.reset_in(0)
        if began > 100 * _FORGIVEN_S:
            self._hangs = 0
        hardware.remember(board.stamp + bytes([self._hangs]))
        self._took_ms = 10 * (node.clock.now() - began)
        if error:
            raise error
        return result

    def postponed(self, due: int, began: int) -> int:
        """When the next read() may start, if one `began` then and the next is `due`."""
        rested = after(began, self._took_ms + min(self._took_ms, _LONGEST_REST_MS))
        return rested if UPDATE in self._node.services and since(rested, due) > 0 else due

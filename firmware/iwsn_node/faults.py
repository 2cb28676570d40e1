"""Why read() gave no value, for the host to be told. This is loaded only while something fails.

A failed value carries a fingerprint of its reason, which thus stays with its reading through any
backlog. The text goes up in a message of its own, just ahead of the readings.
"""

import binascii
import struct

from iwsn_node import messages
from iwsn_node.readings import is_number
from iwsn_node.sender import IDLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.sensor import Sensor

_LONGEST_REASON = 120
_MOST_UNTOLD = 8


class Faults:
    def __init__(self, node: "Sensor") -> None:
        self._node = node
        self.reasons: list[str] = []  # These are of the last reading.
        self._untold: list[str] = []
        self._is_over = False

    def explain(self, result: object, values: "list[object]", names: "list[str]") -> str:
        """Put its reason's fingerprint in place of each value that is no number.

        Returns what is wrong with read() as a whole. Nothing is, if some values fail in good order.
        """
        error = _error_of(result, names)
        found, failed = [error] if error else [], 0
        for place, value in enumerate(values):
            if isinstance(result, BaseException) or (error and not names):
                reason = error
            elif isinstance(value, BaseException):
                reason = _words_of(value)
            elif value is None or is_number(value):
                continue
            else:
                reason = "read() must give a finite float or a 32-bit int, not " + repr(value)[:40]
                error = error or reason
            values[place] = struct.pack(">I", messages.FAILED_VALUE | _fingerprint(reason))
            found.append(reason)
            failed += 1
        self._note(found)
        self._is_over = not found and None not in values
        return error or (found[0] if failed == len(values) else "")

    def tell(self, now: int) -> None:
        """Put the reasons ahead of the queued readings. On a full channel they seldom repeat."""
        node = self._node
        repeats = not node.congested or node.sender.state != IDLE
        untold, self._untold = self._untold, []
        for reason in untold + [each for each in self.reasons if repeats and each not in untold]:
            if node.host_session is node.endpoint:  # The first release's host knows of no reasons.
                node.uplinks.queue.insert(0, (self._message(reason), now))
        if self._is_over:
            node.faults = None

    def _note(self, found: "list[str]") -> None:
        before, self.reasons = self.reasons, []
        for reason in found:
            if reason not in self.reasons:
                self.reasons.append(reason)
                if reason not in before and reason not in self._untold:
                    self._untold.append(reason)
        del self._untold[:-_MOST_UNTOLD]

    def _message(self, reason: str) -> bytes:
        """An XBee's frame may have room for the cause, and not for the advice after it."""
        node = self._node
        room = node.wire.room - messages.UP.size - messages.REASON.size - messages.TAG_SIZE
        text = reason.encode()
        if len(text) > room:
            text = text[: max(text.rfind(b": ", 0, room), 0) or room]
        start = messages.REASON.pack(
            flags=messages.REASON_FLAGS, order=0, fingerprint=_fingerprint(reason)
        )
        return node.endpoint.seal_up(start + text)


def _error_of(result: object, names: "list[str]") -> str:
    if isinstance(result, BaseException):
        return _words_of(result)
    if result is None or (isinstance(result, dict) and not names):
        return "read() must give a number, or a dict of the names in VALUES"
    for name in result if isinstance(result, dict) else ():
        if name not in names:
            return repr(name)[:40] + " is not in VALUES"
    return ""


def _words_of(error: BaseException) -> str:
    """An OSError with a text is an instrument's fault in plain words. Anything else is a bug."""
    is_worded = isinstance(error, OSError) and error.args and isinstance(error.args[0], str)
    return ((is_worded and error.args[0]) or repr(error))[:_LONGEST_REASON]


def _fingerprint(reason: str) -> int:
    return binascii.crc32(reason.encode()) % messages.FINGERPRINTS + 1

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
_MOST_REASONS = 8


class Faults:
    def __init__(self, node: "Sensor") -> None:
        self._node = node
        self.reasons: list[str] = []  # These are of the last reading.
        # For the readings that the host has yet to confirm: each reason, and its last reading.
        self._unconfirmed: dict[str, int] = {}
        self._told_before = 0  # The reasons of the readings before this one have been sent.
        self._has_news = self._is_well = False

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
        self._is_well = not found and None not in values
        return error or (found[0] if failed == len(values) else "")

    def tell(self, now: int) -> None:
        """Put the reasons ahead of the queued readings. On a full channel they seldom repeat."""
        node, sender = self._node, self._node.sender
        is_due = self._has_news or not node.congested or sender.state != IDLE
        if is_due and node.host_session is node.endpoint:  # The first release knows no reasons.
            for reason, reading in self._unconfirmed.items():
                if sender.cautious or reading >= self._told_before:
                    node.uplinks.queue.insert(0, (self._message(reason), now))
            self._told_before, self._has_news = node.taken, False
        if self._is_well and not self._unconfirmed:
            node.faults = None

    def _note(self, found: "list[str]") -> None:
        node, unconfirmed = self._node, self._unconfirmed
        before, self.reasons = self.reasons, []
        for reason in found:
            if reason not in self.reasons:
                self.reasons.append(reason)
                self._has_news = self._has_news or reason not in before
                unconfirmed[reason] = node.taken
        oldest = node.taken - len(node.readings)
        for reason in sorted(unconfirmed, key=lambda reason: unconfirmed[reason]):
            if unconfirmed[reason] < oldest or len(unconfirmed) > _MOST_REASONS:
                del unconfirmed[reason]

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

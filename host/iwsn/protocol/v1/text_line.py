"""The serial line of a first-release gateway: lines of text, with no flow control."""

import math

from iwsn.protocol.serial_frames import BEAT_S
from iwsn_node.lines import OLD, from_text, make_line, parse_line, to_text

# A board keeps 200 characters of a line.
_MESSAGES_PER_LINE = 8


class TextLine:
    """A `GatewayLine`. It drops messages of a later version, which its gateway cannot pass on."""

    def __init__(self) -> None:
        self._messages: list[bytes] = []
        self._last_beat = -math.inf

    def read(self, line: bytes) -> tuple[int, bytes] | None:
        word, text = parse_line(line)
        return (OLD, from_text(text)) if word == b"up" else None

    def confirm(self, node: str, message: bytes, flags: int) -> None:
        self.request(message, flags)

    def request(self, message: bytes, flags: int) -> None:
        if flags & OLD:
            self._messages.append(message)

    def due(self, now: float) -> float:
        return self._last_beat + BEAT_S

    def take_lines(self, now: float, *, congested: bool) -> list[bytes]:
        if 0 <= now - self._last_beat < BEAT_S:
            return self._take_messages()
        self._last_beat = now
        return [make_line(b"host"), *self._take_messages()]

    def farewell(self, now: float) -> list[bytes]:
        return [*self._take_messages(), make_line(b"bye")]

    def _take_messages(self) -> list[bytes]:
        lines = []
        while part := self._messages[:_MESSAGES_PER_LINE]:
            lines.append(make_line(b"down", to_text(b"".join(part))))
            del self._messages[: len(part)]
        return lines

"""Trying another transmit power for a while, before a release makes it last.

The trial is in RAM and ends by the node's own clock, so a power at which nobody hears the node
cannot strand it.
"""

from iwsn_node.layout import Layout
from iwsn_node.timing import after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.node import Node

# A trial of 0 seconds ends any that is under way. The answer is the power of the node's config.
TRIAL = Layout("quarter_dbm:b seconds:I")
ANSWER = Layout("quarter_dbm:b")
# In place of a power: the radio's own.
DEFAULT = 127


class Service:
    keeps_awake = False

    def __init__(self, node: "Node", now: int) -> None:
        self._node = node
        self._ends: int | None = None

    def handle(self, data: bytes, now: int) -> bytes:
        trial = TRIAL.unpack(data, 0)
        if trial["seconds"]:
            self._ends = after(now, 1000 * trial["seconds"])
            self._node.board.radio.set_power(trial["quarter_dbm"] / 4)
        else:
            self._end()
        own = self._node.config.get("tx_power")
        return ANSWER.pack(quarter_dbm=DEFAULT if own is None else int(4 * own))

    def tick(self, now: int) -> int:
        if self._ends is not None and since(now, self._ends) < 0:
            return -since(now, self._ends)
        self._end()
        return -1

    def _end(self) -> None:
        if self._ends is not None:
            self._ends = None
            self._node.board.radio.set_power(self._node.config.get("tx_power"))

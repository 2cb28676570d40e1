"""A head or a gateway plays dead for a while, and loses what a dead one would lose."""

from iwsn_node import messages
from iwsn_node.timing import MAX_SILENCE_S, after, since

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.children import Parent

_FAREWELL_MS = 1000


class Service:
    def __init__(self, node: "Parent", now: int) -> None:
        self._node = node
        self._farewell = b""  # the status that announces the silence
        self._begins = self._ends = now

    def handle(self, data: bytes, now: int) -> bytes:
        node, command = self._node, messages.DRILL.unpack(data)
        # The host repeats a command until it is obeyed, so each names the drill that it is for.
        if command["drill"] == node.drills:
            node.drills = node.drills + 1 & 0xFF
            self._begins = after(now, _FAREWELL_MS)
            self._ends = after(now, 1000 * min(command["seconds"], MAX_SILENCE_S))
            node.status_flags |= messages.GOING_SILENT
            self._farewell = node.status()
            node.send_up(self._farewell, now)
        return b""

    def tick(self, now: int) -> int:
        node = self._node
        if since(now, self._ends) >= 0:
            if node.silent:
                node.silent = False
                node.start_links(now)
                node.news(now)
            return -1
        if not node.silent:
            if node.holds(self._farewell) and since(now, self._begins) < 0:
                return 20
            node.silent = True
            node.print_state()
        return -since(now, self._ends)

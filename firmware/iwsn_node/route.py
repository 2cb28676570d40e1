"""Where a node's way to the gateway stands, and which of its links that way takes."""

from iwsn_node import wire
from iwsn_node.link import DEAD, STEADY

TYPE_CHECKING = False
if TYPE_CHECKING:
    from iwsn_node.link import Link

# A route's states. docs/internals/firmware.md draws them.
NO_ROUTE = 0  # No parent is live.
NO_HOST = 1  # It leads to a gateway at which no host listens.
OPEN = 2  # It leads to a host.
# A head on a detour serves nobody until the host has answered it there. The host could not do that
# if the detour led through the head's own children, so no loop forms.
UNPROVEN_NO_HOST = 3
UNPROVEN_OPEN = 4

# Two failures can close a ring of backups. Its hop count then rises with each lap, and a head that
# is off its working link leaves the ring after so many rises.
_MOST_RISES = 6


class Route:
    """Only `follow` and `prove` change the state."""

    KEPT = "state:B detours:B"

    state = NO_ROUTE
    link: "Link | None" = None
    detours = 0  # It has a bit for each rescued head on the way, this one included.
    _most_hops = _rises = 0

    def is_open(self) -> bool:
        """Whether what is sent now would reach a host."""
        return self.state == OPEN or self.state == UNPROVEN_OPEN

    def is_unproven(self) -> bool:
        return self.state >= UNPROVEN_NO_HOST

    def best_of(self, links: "list[Link]") -> "Link | None":
        """The first live link. But a live link is left only between batches, for a steady one."""
        own = self.link
        own_is_live = own is not None and own.health != DEAD
        if own and own_is_live and own.carrying:
            return own
        for link in links:
            if link.health != DEAD and (link is own or not own_is_live or link.health == STEADY):
                return link
        return None

    def follow(self, link: "Link | None", detours: int, is_head: bool) -> bool:
        """Take this link, as its last frame describes it. Returns whether anything has changed."""
        moved = link is not self.link
        if not link:
            state = NO_ROUTE
        elif (is_head and detours) if moved else self.is_unproven():
            state = UNPROVEN_OPEN if link.flags & wire.OPEN else UNPROVEN_NO_HOST
        else:
            state = OPEN if link.flags & wire.OPEN else NO_HOST
        changed = moved or state != self.state or detours != self.detours
        self.link, self.state, self.detours = link, state, detours
        if moved:
            self._rises, self._most_hops = 0, link.hops if link else 0
        return changed

    def prove(self) -> bool:
        """The host has been heard on this route. Returns whether that changes the state."""
        if not self.is_unproven():
            return False
        self.state = OPEN if self.state == UNPROVEN_OPEN else NO_HOST
        return True

    def is_ring(self, hops: int) -> bool:
        """Note a new hop count, and say whether it has risen as often as it does in a ring."""
        if hops > self._most_hops:
            self._most_hops = hops
            self._rises += 1
        return self._rises >= _MOST_RISES

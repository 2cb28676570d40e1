"""One node's update service, as the host talks to it. Each method is a task of `calls`."""

from collections.abc import Callable
from dataclasses import dataclass

from iwsn.monitor.source import Network
from iwsn.operations.calls import Ask, RefusedError, Task
from iwsn.operations.update.bundle import SHORT_DIGEST
from iwsn.protocol.room import request_room
from iwsn.site.rhythm import Rhythm
from iwsn_node import messages, update

_PATIENCE_S = 40
# A node that runs out of memory is asked again so many times.
_CHANCES = 4
# A request starts with a byte for its verb, and three for its number.
_REQUEST_HEADER = 4


@dataclass(frozen=True)
class UpdateState:
    """What a node says of its update. The fields are those of `iwsn_node.update.STATE`."""

    flags: int
    stamp: bytes
    bundle: bytes
    have: int
    taken: int
    contact_s: int

    def has(self, flags: int) -> bool:
        """Any of them."""
        return bool(self.flags & flags)


class Remote:
    """The commands of one node's update service.

    It waits for `wait_s` longer than the plan gives reason to.
    """

    def __init__(self, network: Network, node: str, rhythm: Rhythm, wait_s: float) -> None:
        self.node = node
        self.state: UpdateState | None = None  # as it last said
        self._network, self._rhythm, self._wait_s = network, rhythm, wait_s

    @property
    def patience_s(self) -> float:
        """A request finds its way only once the node has spoken, and a sleeper only as it wakes."""
        usual = _PATIENCE_S + self._rhythm.status_s
        if self.state:
            return usual + 3 * self.state.contact_s
        return usual + self._rhythm.backed_off_s + self._wait_s

    def ask(
        self, verb: int, number: int = 0, data: bytes = b"", longer_s: float = 0
    ) -> Task[bytes]:
        request = bytes([verb]) + number.to_bytes(3) + data
        ask = Ask(self.node, messages.UPDATE, request, self.patience_s + longer_s)
        for _ in range(_CHANCES):
            try:
                return (yield ask)
            except RefusedError as error:
                if "MemoryError" not in str(error):
                    raise
            yield 3.0  # Its queues drain meanwhile.
        return (yield ask)

    def command(
        self, verb: int, number: int = 0, data: bytes = b"", longer_s: float = 0
    ) -> Task[UpdateState]:
        answer = yield from self.ask(verb, number, data, longer_s)
        self.state = UpdateState(**update.STATE.unpack(answer))
        return self.state

    def why(self) -> Task[str]:
        return (yield from self.ask(update.WHY)).decode(errors="ignore")

    def free_bytes(self) -> Task[int | None]:
        """Of its flash. Earlier firmware answers with its state instead."""
        answer = yield from self.ask(update.FREE)
        return None if len(answer) == update.STATE.size else int.from_bytes(answer)

    def digests(self) -> Task[list[bytes]]:
        found: list[bytes] = []
        while True:
            page = yield from self.ask(update.LIST, len(found))
            starts = range(0, len(page), SHORT_DIGEST)
            found += [page[start : start + SHORT_DIGEST] for start in starts]
            if len(page) < SHORT_DIGEST * update.PAGE:
                return found

    def send(self, bundle: bytes, have: int, progress: Callable[[float], None]) -> Task[None]:
        """From `have` on; or from wherever the node says, after a reset."""
        room = request_room(self._network.view.plan) - _REQUEST_HEADER
        while have < len(bundle):
            progress(have / len(bundle))
            answer = yield from self.ask(update.PUT, have, bundle[have : have + room])
            have = int.from_bytes(answer)

    def leave_trial(self) -> Task[UpdateState]:
        while (state := (yield from self.command(update.GO_BACK))).has(
            update.ON_TRIAL | update.RESTARTING
        ):
            yield 2.0
        return state

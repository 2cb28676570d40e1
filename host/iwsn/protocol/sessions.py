"""Which of a node's sessions the host believes, and the numbers that keep its requests apart.

A session is one boot of one board, under one key. The host takes a session on trust only if it is
later than every other that is known. Any other is a recording, or a board whose flash has been put
back from a copy. The host challenges it with a request, which only a running board can answer.
docs/internals/protocol.md has the whole argument.
"""

import logging
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from iwsn.protocol.records import BootId
from iwsn_node import messages
from iwsn_node.sealing import Seal

_log = logging.getLogger(__name__)

# So many messages may overtake one on another route.
_WINDOW = 128
_SALT_BYTES, _ECHOED_BYTES = 5, 3
_CHALLENGE_EVERY_S = 1.0
# Of each node. Recordings must not use up the memory.
_MOST_CHALLENGED = 8


@dataclass
class Session:
    """One boot of one board under one key, with the counters that refuse a replay.

    `head` and `port` are the way by which it was last heard.
    """

    address: int
    key_id: str
    seal: Seal
    name: bytes  # on the wire: the boot count, and a tag of three random bytes
    salt: bytes
    head: int = 0
    port: str = ""
    request_number: int = 0
    sends_often: bool = False
    last_status: int = 0
    challenged: float = -math.inf
    newest: int = 0
    seen: int = field(default=0, repr=False)  # a bit for each counter, from the newest back

    @cached_property
    def boot(self) -> BootId:
        return BootId.of(self.key_id, int.from_bytes(self.name[:3]), self.name[3:])

    def is_fresh(self, counter: int) -> bool:
        """True once for each counter."""
        if (ahead := counter - self.newest) > 0:
            self.seen = (self.seen << min(ahead, _WINDOW)) % (1 << _WINDOW)
            self.newest = counter
        place = self.newest - counter
        if place >= _WINDOW or self.seen >> place & 1:
            return False
        self.seen |= 1 << place
        return True

    def is_answered_by(self, echo: bytes) -> bool:
        """Whether an answer that bears this much of a salt is to a request from this object."""
        return echo == self.salt[:_ECHOED_BYTES]

    def is_due_a_challenge(self, now: float) -> bool:
        if 0 <= now - self.challenged < _CHALLENGE_EVERY_S:
            return False
        self.challenged = now
        return True


class Sessions:
    """Each node's believed session, and those that have yet to answer a challenge.

    `is_latest` says whether a node's boot is the last that the store knows, or a later one.
    """

    def __init__(self, is_latest: Callable[[str, BootId], bool]) -> None:
        self.believed: dict[str, Session] = {}
        self._is_latest = is_latest
        self._challenged: dict[str, dict[tuple[str, bytes], Session]] = {}
        # The highest boot count under each key. It holds also while the store cannot be read.
        self._highest: dict[str, int] = {}
        self._salts = secrets.randbits(8 * _SALT_BYTES)

    def find(self, node: str, address: int, key_id: str, seal: Seal, name: bytes) -> Session:
        """The session of an authentic message. See `believed` for whether to take the message."""
        present = self.believed.get(node)
        if present and (present.key_id, present.name) == (key_id, name):
            return present
        challenged = self._challenged.setdefault(node, {})
        if (key_id, name) in challenged:
            return challenged[key_id, name]
        session = Session(address, key_id, seal, name, self._next_salt())
        if session.boot.count > self._highest.get(key_id, -1) and self._is_latest(
            node, session.boot
        ):
            self._believe(node, session)
        else:
            _log.debug("%s: boot %d is not its latest, and is challenged", node, session.boot.count)
            challenged[key_id, name] = session
            if len(challenged) > _MOST_CHALLENGED:
                del challenged[next(iter(challenged))]
        return session

    def accept_proof(self, node: str, session: Session, counter: int) -> None:
        """Its answer had this counter. All that it sent before may have been taken already."""
        _log.debug("%s: boot %d has answered its challenge", node, session.boot.count)
        del self._challenged[node][session.key_id, session.name]
        session.newest, session.seen = counter, (1 << _WINDOW) - 1
        self._believe(node, session)

    def next_request(self, session: Session) -> int:
        """A number that has never gone with the session's salt."""
        if session.request_number == messages.U24_MASK:
            session.salt, session.request_number = self._next_salt(), 0
        session.request_number += 1
        return session.request_number

    def _believe(self, node: str, session: Session) -> None:
        self.believed[node] = session
        highest = self._highest.get(session.key_id, 0)
        self._highest[session.key_id] = max(highest, session.boot.count)

    def _next_salt(self) -> bytes:
        """Salts count up from a random start, with the bytes that an answer echoes first."""
        self._salts = (self._salts + 1) % (1 << 8 * _SALT_BYTES)
        return self._salts.to_bytes(_SALT_BYTES, "little")

"""Which readings have been seen, so that each is shown once, also from one monitor to the next."""

import json
from dataclasses import astuple, dataclass
from pathlib import Path

from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic
from iwsn.site.network import MAX_QUEUE
from iwsn_node.messages import SEQ_MASK

FORMAT = 1
LEDGER_FILE = "seen.json"
# Frames of a boot that has ended can still be under way, but not those of the boots before it.
_SESSIONS_KEPT = 3
# A repeat is never further behind than this. Anything else is a jump forward, however long.
_FURTHEST_REPEAT = 8 * MAX_QUEUE


@dataclass
class Session:
    """One boot of one board. `next_seq` does not wrap, and is None until its first reading."""

    key: str
    boot: int
    next_seq: int | None = None

    def unwrap(self, seq: int) -> int:
        if self.next_seq is None:
            return seq
        return (
            self.next_seq + ((seq - self.next_seq + _FURTHEST_REPEAT) & SEQ_MASK) - _FURTHEST_REPEAT
        )


class Ledger:
    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._sessions = self._read()
        self._touched: set[str] = set()

    def session(self, node: str, key: bytes) -> Session:
        """The boot that a session key stands for. Boots count up even if the board is new."""
        known = self._sessions.setdefault(node, [])
        text = key.hex()
        self._touched.add(node)
        for session in reversed(known):
            if session.key == text:
                return session
        known.append(
            Session(text, max(int.from_bytes(key[:2]), known[-1].boot + 1 if known else 0))
        )
        del known[:-_SESSIONS_KEPT]
        return known[-1]

    def save(self) -> None:
        """Write what has changed, over what another gateway's monitor may have written."""
        if self._path and self._touched:
            merged = self._read() | {node: self._sessions[node] for node in self._touched}
            nodes = {node: [astuple(s) for s in sessions] for node, sessions in merged.items()}
            write_atomic(self._path, json.dumps({"format": FORMAT, "nodes": nodes}) + "\n")
            self._touched.clear()

    def _read(self) -> dict[str, list[Session]]:
        if not (self._path and self._path.exists()):
            return {}
        nodes = Fields(read_versioned(self._path, FORMAT), str(self._path)).table("nodes")

        def is_session(row: object) -> bool:
            return isinstance(row, list) and [*map(type, row)] in (
                [str, int, int],
                [str, int, type(None)],
            )

        wanted = "what the monitor wrote, or delete the file"
        return {
            node: [Session(*row) for row in nodes.items(node, is_session, wanted)]
            for node in nodes.values
        }

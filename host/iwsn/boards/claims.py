"""Which board may be which node: the rules for changing boards.json."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory, is_virtual
from iwsn.errors import IwsnError
from iwsn.parts.chips import EUI64_FILLER


def batch_id(mac: str) -> str:
    """What iwsn 0.1 took for the MAC of a C5, C6 or H2. Other boards of the batch share it."""
    start = mac.split(":")
    return ":".join([*start[:3], EUI64_FILLER.hex(":"), *start[3:4]])


def is_batch_id(mac: str) -> bool:
    return mac[9:14] == EUI64_FILLER.hex(":")


@dataclass(frozen=True)
class FoundBoard:
    """A board on a port, and the node and network that it holds now, if any."""

    port: str
    mac: str
    node: str | None = None
    network: str | None = None


@dataclass(frozen=True)
class Claim:
    """The wish to make a board this node."""

    deployment: Deployment
    node: str
    replace: bool
    overwrite: bool

    def check_contents(self, board: FoundBoard) -> None:
        """Raise if the board holds another node."""
        if board.network not in (None, self.deployment.book.network):
            self._overwriting(board, f"{board.node} of another deployment")
        elif board.node and board.node != self.node:
            self._overwriting(board, board.node)

    def check(self, board: FoundBoard, *, record: bool = False) -> None:
        """Raise unless the board may be this node. With `record`, it then is."""
        self.check_contents(board)
        mac = board.mac
        with changing_inventory(self.deployment.path) as boards:
            self._migrate(boards, board)
            if mac in boards and boards[mac].node != self.node:
                self._overwriting(board, boards[mac].node)
            twins = [
                twin for twin, entry in boards.items() if entry.node == self.node and twin != mac
            ]
            # A real board takes over from the lab's without a word.
            rehearsed = not is_virtual(mac) and all(map(is_virtual, twins))
            if twins and not (self.replace or rehearsed):
                raise IwsnError(
                    f"{board.port}: {self.node} is already board {twins[0]}. "
                    "To replace that board with this one, switch it off and add --replace."
                )
            if record:
                for twin in twins:
                    del boards[twin]
                if mac not in boards or boards[mac].node != self.node:
                    image = boards[mac].image if mac in boards else ""
                    boards[mac] = BoardRecord(self.node, image=image)

    def note(self, mac: str, **changes: Any) -> None:
        """Change fields of the board's record."""
        with changing_inventory(self.deployment.path) as boards:
            before = boards.get(mac, BoardRecord(self.node))
            if (after := replace(before, **changes)) != before:
                now = datetime.now().astimezone().isoformat(timespec="seconds")
                boards[mac] = replace(after, flashed=now)

    def _migrate(self, boards: dict[str, BoardRecord], board: FoundBoard) -> None:
        """A record under a batch's id is that of the board of that batch which holds its node."""
        old = batch_id(board.mac)
        ours = board.network == self.deployment.book.network
        if ours and old in boards and boards[old].node == board.node:
            boards.setdefault(board.mac, boards.pop(old))

    def _overwriting(self, board: FoundBoard, other: str) -> None:
        if not self.overwrite:
            raise IwsnError(
                f"{board.port}: board {board.mac} is {other}. "
                f"To make it {self.node}, add --overwrite."
            )

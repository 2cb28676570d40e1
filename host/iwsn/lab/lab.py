"""One virtual board for each node of a plan, joined by a virtual air."""

import asyncio
import contextlib
import hashlib
import resource
import threading
from collections.abc import Callable
from typing import Self, TypeVar

from iwsn.boards.chips import CHIPS, chip_named
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import LAB_MAC_PREFIX
from iwsn.errors import InputError, IwsnError
from iwsn.fields import suggestion
from iwsn.lab.board import Board
from iwsn.lab.processor import micropython_folder
from iwsn.simulation.air import signal_strengths

Result = TypeVar("Result")

# Each is a process of about 12 MB, and two ptys.
MAX_BOARDS = 300
DEFAULT_HEAP_KB = 160
_FILES_PER_BOARD = 8
_START_S = 60


class Lab:
    """The boards run for the length of a `with` block. Their filesystems start empty.

    With `blank`, a chip's name, they have no MicroPython either, and wait in their ROM.
    """

    def __init__(
        self,
        deployment: Deployment,
        *,
        blank: str | None = None,
        heap_kb: int = DEFAULT_HEAP_KB,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        deployment.require_network()
        micropython_folder()
        self._plan, self._heap_kb, self._note = deployment.plan, heap_kb, note
        self._book = deployment.book
        if len(self._plan.points) > MAX_BOARDS:
            raise InputError(
                f"the plan has {len(self._plan.points):,} nodes, and the lab takes {MAX_BOARDS}. "
                "Use iwsn drill --simulate."
            )
        self._blank = chip_named(blank) if blank else None
        if blank and not self._blank:
            raise InputError(f"there is no chip {blank!r}. {suggestion(blank, CHIPS)}")
        self.boards: dict[str, Board] = {}

    def __enter__(self) -> Self:
        _allow_open_files(_FILES_PER_BOARD * len(self._plan.points) + 200)
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self.call(self._build)
            for name, board in self.boards.items():
                if not board.started.wait(_START_S):
                    raise IwsnError(
                        f"the lab's board {name} did not start. "
                        "Check that the micropython command runs."
                    )
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        for board in self.boards.values():
            self.call(board.close)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    @property
    def ports(self) -> dict[str, str]:
        """Each node's serial port."""
        return {name: board.port.path for name, board in self.boards.items()}

    def power_off(self, node: str) -> None:
        self.call(self._board(node).power_off)

    def power_on(self, node: str) -> None:
        """Switch a board on, or reset it if it is on."""
        self.call(self._board(node).power_on)

    def call(self, action: Callable[[], Result]) -> Result:
        """Do something to the boards, in the thread that runs them."""

        async def run() -> Result:
            return action()

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    def _board(self, node: str) -> Board:
        if node not in self.boards:
            raise InputError(f"the lab has no board {node!r}. {suggestion(node, self.boards)}")
        return self.boards[node]

    def _mac(self, node: str) -> bytes:
        """The same in every run, so that a new lab's boards are the ones in the inventory."""
        return (
            LAB_MAC_PREFIX
            + hashlib.sha256(self._book.network.encode()).digest()[:2]
            + self._book.addresses[node].to_bytes(2)
        )

    def _build(self) -> None:
        network = self._plan.site.network
        try:
            for name in self._plan.points:
                board = self.boards[name] = Board(
                    name,
                    self._mac(name),
                    self._blank,
                    self._heap_kb,
                    (network.tx_pin, network.rx_pin),
                )
                board.on_power_lost = lambda board: self._note(
                    f"{board.name}'s process was killed, so it is off."
                )
                board.power_on()
        except OSError as error:
            raise IwsnError(
                f"cannot make {len(self._plan.points)} boards ({error.strerror}). "
                "Try a smaller plan."
            ) from error
        for name, strengths in signal_strengths(self._plan).items():
            self.boards[name].neighbours = {
                self.boards[other]: dbm for other, dbm in strengths.items()
            }


def _allow_open_files(count: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))

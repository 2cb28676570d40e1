"""One virtual board for each node of a plan, joined by a virtual air."""

import asyncio
import contextlib
import hashlib
import itertools
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self, TypeVar

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import LAB_MAC_PREFIX, is_virtual
from iwsn.errors import InputError, IwsnError
from iwsn.fields import suggestion
from iwsn.parts.chips import CHIPS, chip_named
from iwsn.virtual.air import Air, Reception
from iwsn.virtual.flash_sizes import checked_flash_mb
from iwsn.virtual.instruments.instrument import VirtualInstrument
from iwsn.virtual.lab.board import Board, Design
from iwsn.virtual.lab.processor import micropython_folder
from iwsn.virtual.lab.pty_port import NativePort
from iwsn.virtual.lab.radios import Radios

Result = TypeVar("Result")

# Each is a process of about 12 MB, and two ptys.
MAX_BOARDS = 300
DEFAULT_HEAP_KB = 160
_FILES_PER_BOARD = 8
_START_S = 60
# A board's MAC is the lab's prefix, these two bytes and its node's radio address.
_BATCH = slice(2, 4)


class Lab:
    """The boards run for the length of a `with` block. Their filesystems start empty.

    With `blank`, a chip's name, they have no MicroPython either, and wait in their ROM. With
    `chip`, they are that chip and have MicroPython. With `native_usb`, their ports are the chips'
    own, and not a bridge's. `seed` is for the air's losses. `flash_mb` is 4, 8 or 16.
    """

    def __init__(
        self,
        deployment: Deployment,
        *,
        blank: str | None = None,
        chip: str | None = None,
        native_usb: bool = False,
        air: Air | None = None,
        seed: int = 0,
        heap_kb: int = DEFAULT_HEAP_KB,
        flash_mb: int = 4,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        deployment.require_network()
        micropython_folder()
        self._plan, self._note = deployment.plan, note
        self._deployment, self._book = deployment, deployment.book
        _refuse_too_many(len(self._plan.points))
        name = blank or chip or "esp32"
        if not (found := chip_named(name)):
            raise InputError(f"there is no chip {name!r}. {suggestion(name, CHIPS)}")
        if blank and chip:
            raise InputError("blank names the chip already. Give one of blank and chip.")
        if native_usb and found.name in ("esp32", "esp32c2"):
            raise InputError(f"an {found.title} has no USB of its own. Choose another chip.")
        network = self._plan.site.network
        self._design = Design(
            chip=found,
            blank=bool(blank),
            heap_kb=heap_kb,
            flash_mb=checked_flash_mb(flash_mb),
            xbee_pins=(network.tx_pin, network.rx_pin),
            xbee_sleep_pin=network.sleep_pin,
        )
        self._native_usb = native_usb
        self._port_numbers = itertools.count()
        self.air = air or Air(self._plan)
        self.boards: dict[str, Board] = {}
        self._radios = Radios(self.air, self.boards, seed)

    def __enter__(self) -> Self:
        self._devices = tempfile.TemporaryDirectory() if self._native_usb else None
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        try:
            self._put_up_boards()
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
        if self._devices:
            self._devices.cleanup()

    @property
    def ports(self) -> dict[str, str]:
        """Each node's serial port."""
        return {name: board.port.path for name, board in self.boards.items()}

    def follow(self, deployment: Deployment) -> None:
        """Give each node that a new plan adds a board with no files. The others stay on."""
        deployment.require_network()
        _refuse_too_many(len({*self.boards, *deployment.plan.points}))
        self.call(lambda: self.air.follow(deployment.plan))
        self._deployment, self._plan, self._book = deployment, deployment.plan, deployment.book
        self._put_up_boards()

    def power_off(self, node: str) -> None:
        self.call(self._board(node).power_off)

    def power_on(self, node: str) -> None:
        """Switch a board on, or press its reset button if it is on."""
        self.call(self._board(node).power_on)

    def replace(self, node: str) -> None:
        """Throw a node's board away. A new one takes its place, with no files and another port."""
        old = self._board(node)
        batch = (int.from_bytes(old.mac[_BATCH]) + 1) % 2**16
        mac = self._mac_in_batch(node, batch.to_bytes(2))

        def swap() -> None:
            old.close()
            self._build_board(node, mac)

        self.call(swap)
        self._put_up_boards()

    def instrument(self, node: str) -> VirtualInstrument:
        """A sensor's virtual instrument. Change it through `call`."""
        return self._board(node).pins.require_instrument(node)

    def set_link(self, sender: str, receiver: str, delivery: float, rssi: int = -85) -> None:
        """From now on, that share of the sender's tries reaches the receiver. One way only."""
        self._board(sender), self._board(receiver)
        if sender == receiver or not 0 <= delivery <= 1:
            raise InputError("a link needs two different boards, and a delivery from 0 to 1.")
        reception = Reception(delivery, rssi)
        self.call(lambda: self.air.hearers[sender].update({receiver: reception}))

    def call(self, action: Callable[[], Result]) -> Result:
        """Do something to the boards, in the thread that runs them."""

        async def run() -> Result:
            return action()

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    def _board(self, node: str) -> Board:
        if node not in self.boards:
            raise InputError(f"the lab has no board {node!r}. {suggestion(node, self.boards)}")
        return self.boards[node]

    def _mac(self, node: str, recorded: Iterable[str]) -> bytes:
        """The same in every run, so that a new lab's boards are the ones in the inventory."""
        for mac in (bytes.fromhex(text.replace(":", "")) for text in recorded if is_virtual(text)):
            if mac == self._mac_in_batch(node, mac[_BATCH]):  # It may be a replacement's.
                return mac
        return self._mac_in_batch(node, hashlib.sha256(self._book.network.encode()).digest()[:2])

    def _mac_in_batch(self, node: str, batch: bytes) -> bytes:
        return LAB_MAC_PREFIX + batch + self._book.addresses[node].to_bytes(2)

    def _put_up_boards(self) -> None:
        _allow_open_files(_FILES_PER_BOARD * len({*self.boards, *self._plan.points}) + 200)
        self.call(self._build)
        self.call(self._wire_instruments)
        for name, board in self.boards.items():
            if not board.started.wait(_START_S):
                raise IwsnError(
                    f"the lab's board {name} did not start. "
                    "Check that the micropython command runs."
                )

    def _wire_instruments(self) -> None:
        for sensor in self._plan.site.sensors:
            with contextlib.suppress(InputError):  # Flashing says what is wrong with its file.
                self.boards[sensor.id].pins.wire(sensor.id, self._deployment.measurement(sensor.id))

    def _build(self) -> None:
        recorded = self._deployment.boards()
        for name in self._plan.points:
            if name not in self.boards:
                own = [mac for mac, record in recorded.items() if record.node == name]
                self._build_board(name, self._mac(name, own))

    def _build_board(self, name: str, mac: bytes) -> None:
        number = next(self._port_numbers)
        link = Path(self._devices.name, f"ttyACM{number}") if self._devices else None
        try:
            board = self.boards[name] = Board(name, mac, self._design, self._radios, link)
            board.on_power_lost = lambda board: self._note(
                f"{board.name}'s process was killed, so it is off."
            )
            board.power_on()
            if isinstance(board.port, NativePort):
                board.port.open()  # So that every port is there when the lab is up.
        except OSError as error:
            raise IwsnError(
                f"cannot make {len(self._plan.points)} boards ({error.strerror}). "
                "Try a smaller plan."
            ) from error


def _refuse_too_many(count: int) -> None:
    if count > MAX_BOARDS:
        raise InputError(
            f"the plan has {count:,} nodes, and the lab takes {MAX_BOARDS}. "
            "Use iwsn drill --simulate."
        )


def _allow_open_files(count: int) -> None:
    assert sys.platform != "win32"
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        if 0 <= soft < count:
            resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))

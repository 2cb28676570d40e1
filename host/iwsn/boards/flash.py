"""Making a board a node: MicroPython if it has none, then the files, then proof that it runs."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from iwsn.boards import upload
from iwsn.boards.chips import Image
from iwsn.boards.loader import Loader, LoaderError, Silicon
from iwsn.boards.ports import PortError, close_port, find_again, location_of, open_port
from iwsn.boards.repl import NoReplError, Repl, explained
from iwsn.boards.state import State, listen
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord, changing_inventory, is_virtual
from iwsn.deployment.release import Release
from iwsn.errors import InputError, IwsnError

# The first release with espnow built in. It and all since read .mpy version 6.
_OLDEST_MICROPYTHON = (1, 21)
_MPY_VERSION = 6
_ASK_S = 0.6
# An XBee at an unknown baud rate takes this long to find.
_BOOT_S = 25
_FIRST_BOOT_TRIES = 4

Progress = Callable[[str, str, float], None]


@dataclass(frozen=True, kw_only=True)
class FlashOptions:
    """`replace` lets a node move to another board; `overwrite` lets a board become another node."""

    micropython: Path | None = None
    replace: bool = False
    overwrite: bool = False
    erase: bool = False
    no_reset: bool = False
    jobs: int = 6


@dataclass(frozen=True)
class FlashResult:
    """`outcome` is 'flashed', 'current' or 'failed'."""

    node: str
    port: str
    outcome: str
    mac: str = ""
    error: IwsnError | None = None


def flash_boards(
    deployment: Deployment,
    ports: Mapping[str, str],
    options: FlashOptions | None = None,
    progress: Progress = lambda node, step, fraction: None,
    stop: threading.Event | None = None,
) -> list[FlashResult]:
    """Flash the board on each node's port, several at once. One that fails does not stop the rest.

    Bad input is raised before any board is touched. Once `stop` is set, no further board is begun.
    """
    options = options or FlashOptions()
    deployment.require_network()
    for node in ports:
        deployment.require_node(node)
    if options.erase and not options.micropython:
        raise InputError("--erase also erases MicroPython. Give its image with --micropython.")
    image = Image.read(options.micropython) if options.micropython else None
    jobs = [
        _Job(deployment, node, port, deployment.release(node), image, options, progress)
        for node, port in ports.items()
    ]
    with ThreadPoolExecutor(max(1, options.jobs)) as pool:
        return list(pool.map(lambda job: job.run(stop), jobs))


@dataclass
class _Job:
    deployment: Deployment
    node: str
    port: str
    release: Release
    image: Image | None
    options: FlashOptions
    progress: Progress
    mac: str = ""
    location: str | None = None

    def run(self, stop: threading.Event | None) -> FlashResult:
        try:
            if stop and stop.is_set():
                raise IwsnError("not begun, because of Ctrl-C.")
            self.location = location_of(self.port)
            with explained(self.port):
                outcome, error = self._flash(), None
        except IwsnError as failure:
            outcome, error = "failed", failure
        self.progress(self.node, outcome, 1.0)
        return FlashResult(self.node, self.port, outcome, self.mac, error)

    def _flash(self) -> str:
        self.progress(self.node, "connecting", 0.0)
        try:
            with self._connection() as repl:
                state, repl.heard = listen(repl.serial, _ASK_S, ask=True)
                if state and self._is_current(state):
                    return "current"
                repl.interrupt()
                facts = self._inspect(repl)
                if not self._wants_image():
                    return self._upload(repl, facts)
                upload.restart(repl)
            self._install(None)
        except NoReplError as silence:
            self._install(silence)
        return self._after_install()

    @contextlib.contextmanager
    def _connection(self) -> Iterator[Repl]:
        """One connection for the whole job: on Windows, closing a port can reset the board."""
        repl = open_port(self.port, Repl)
        try:
            yield repl
        finally:
            close_port(repl)

    def _is_current(self, state: State) -> bool:
        """Decide what can be decided without stopping the node, which would lose its queue."""
        self._claim(state["mac"], state["node"], state["network"], record=False)
        if state["stamp"] != self.release.stamp or self._wants_image():
            return False
        self._confirm(state)
        return True

    def _wants_image(self) -> bool:
        installed = self.deployment.boards().get(self.mac, BoardRecord(self.node)).image
        return self.image is not None and (self.options.erase or installed != self.image.sha256)

    def _inspect(self, repl: Repl) -> upload.BoardFacts:
        facts = upload.inspect(repl)
        try:
            self._claim(facts.mac, facts.node, facts.network, record=False)
        except IwsnError:
            upload.restart(repl)
            raise
        return facts

    def _upload(self, repl: Repl, facts: upload.BoardFacts) -> str:
        version = ".".join(map(str, facts.version))
        if facts.version < _OLDEST_MICROPYTHON or facts.mpy != _MPY_VERSION:
            upload.restart(repl)
            raise IwsnError(
                f"{self.port} runs MicroPython {version}. "
                "Install 1.21 or a later 1.x with --micropython IMAGE."
            )
        if not facts.has_espnow and self.deployment.plan.site.network.radio == "espnow":
            upload.restart(repl)
            raise IwsnError(
                f"{self.port} has no ESP-NOW, as on an ESP32-H2. "
                "Use another chip, or plan with --radio xbee."
            )
        self._claim(facts.mac, facts.node, facts.network, record=True)
        self._record(micropython=version)
        upload.upload(
            repl,
            facts,
            self.release,
            lambda done: self.progress(self.node, "copying", 0.4 + 0.5 * done),
        )
        self.progress(self.node, "restarting", 0.9)
        upload.restart(repl)
        self._confirm(self._first_state(repl))
        return "flashed"

    def _first_state(self, repl: Repl) -> State:
        repl.serial.timeout = 0.05
        try:
            state, heard = listen(repl.serial, _BOOT_S, ask=False)
        except OSError:  # Native USB leaves with the reset, and comes back.
            close_port(repl)
            with self._reconnection() as again:
                state, heard = listen(again.serial, _BOOT_S, ask=True)
        if state is None or state["stamp"] != self.release.stamp:
            last = " / ".join(heard.decode(errors="replace").strip().splitlines()[-3:])[-300:]
            raise IwsnError(
                f"{self.port} did not come up as {self.node}. It printed: {last or 'nothing'}. "
                "Check its boot.py."
            )
        return state

    @contextlib.contextmanager
    def _reconnection(self) -> Iterator[Repl]:
        """A port that has only just appeared may not open yet."""
        for _ in range(20):
            self.port = find_again(self.port, self.location)
            with contextlib.suppress(PortError):
                close_port(open_port(self.port))
                break
            time.sleep(0.25)
        with self._connection() as repl:
            yield repl

    def _confirm(self, state: State) -> None:
        self._claim(state["mac"], state["node"], state["network"], record=True)
        self._record(stamp=state["stamp"])
        if fault := state.get("radio_fault"):
            raise IwsnError(f"{self.port} runs {self.node}, but its radio does not: {fault}.")

    def _install(self, silence: NoReplError | None) -> None:
        """Install MicroPython. Without `silence`, the board runs one, and keeps its files."""
        self.progress(self.node, "detecting the chip", 0.05)
        loader = Loader(self.port, self.location, reset=not self.options.no_reset)
        try:
            silicon = loader.probe()
        except LoaderError as error:
            raise (
                silence if silence and "Wrong boot mode" not in error.output else error
            ) from error
        try:
            image = self._fitting_image(silicon, silence)
            self._claim(silicon.mac, None, None, record=True)
        except IwsnError:
            loader.leave()
            raise
        self.progress(self.node, "installing MicroPython", 0.1)
        erase = silence is not None or self.options.erase
        self._record(image="", stamp="")
        loader.install(silicon, image, erase=erase)
        self._record(image=image.sha256)
        self.port = loader.port

    def _fitting_image(self, silicon: Silicon, silence: NoReplError | None) -> Image:
        chip, image = silicon.chip, self.image
        if not chip.has_wifi and self.deployment.plan.site.network.radio == "espnow":
            raise IwsnError(
                f"{self.port} is an {chip.title}, which has no Wi-Fi and so no ESP-NOW. "
                "Use another chip, or plan with --radio xbee."
            )
        advice = f"Download the .bin from {chip.download} and give it with --micropython."
        if image is None:
            trouble = (
                "whose filesystem is corrupt"
                if silence and silence.corrupt_filesystem
                else "without MicroPython"
            )
            raise IwsnError(f"{self.port} is an {chip.title} {trouble}. {advice}")
        if image.chip != chip:
            raise IwsnError(
                f"{self.port} is an {chip.title}, but {image.path} is for an {image.chip.title}. "
                f"Nothing was erased. {advice}"
            )
        if chip.offset + image.size > silicon.flash_bytes:
            raise IwsnError(
                f"{self.port}: "
                f"{image.path} does not fit its {silicon.flash_bytes >> 20} MB of flash. {advice}"
            )
        return image

    def _after_install(self) -> str:
        self.progress(self.node, "first boot", 0.35)
        for _ in range(_FIRST_BOOT_TRIES):  # It is formatting its filesystem.
            with self._reconnection() as repl, contextlib.suppress(NoReplError):
                repl.interrupt()
                return self._upload(repl, self._inspect(repl))
            time.sleep(0.5)
        raise IwsnError(
            f"{self.port}: MicroPython is written but does not start. "
            "Press the reset button, and run this again."
        )

    def _claim(self, mac: str, node: str | None, network: str | None, *, record: bool) -> None:
        """Raise unless this board may be this node. `node` and `network` are what it holds now."""
        self.mac = mac
        with changing_inventory(self.deployment.path) as boards:
            recorded = boards[mac].node if mac in boards else self.node
            foreign = network not in (None, self.deployment.book.network)
            other = node if foreign or node not in (None, self.node) else recorded
            if (foreign or other != self.node) and not self.options.overwrite:
                whose = f"{other} of another deployment" if foreign else other
                raise IwsnError(
                    f"{self.port}: board {mac} is {whose}. To make it {self.node}, add --overwrite."
                )
            twins = [
                twin for twin, entry in boards.items() if entry.node == self.node and twin != mac
            ]
            # A real board takes over from the lab's without a word.
            rehearsed = not is_virtual(mac) and all(map(is_virtual, twins))
            if twins and not (self.options.replace or rehearsed):
                raise IwsnError(
                    f"{self.port}: {self.node} is already board {twins[0]}. "
                    "To replace that board with this one, switch it off and add --replace."
                )
            if record:
                for twin in twins:
                    del boards[twin]
                if mac not in boards or recorded != self.node:
                    boards[mac] = BoardRecord(
                        self.node, image=boards[mac].image if mac in boards else ""
                    )

    def _record(self, **changes: str) -> None:
        with changing_inventory(self.deployment.path) as boards:
            before = boards.get(self.mac, BoardRecord(self.node))
            if (after := replace(before, **changes)) != before:
                boards[self.mac] = replace(
                    after, flashed=datetime.now().astimezone().isoformat(timespec="seconds")
                )

"""Making a board a node: MicroPython if it has none, then the files, then proof that it runs."""

import logging
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from iwsn.boards import upload
from iwsn.boards.claims import Claim, FoundBoard, is_batch_id
from iwsn.boards.line import BoardLine
from iwsn.boards.loader import Loader, LoaderError, ProbedChip
from iwsn.boards.ports import MissingPortError
from iwsn.boards.repl import NoReplError, Repl, explained
from iwsn.boards.state import State, listen
from iwsn.deployment.corrections import record_corrections
from iwsn.deployment.first_release import known_link_keys
from iwsn.deployment.fit import Target, misfit
from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import BoardRecord
from iwsn.deployment.outfit import outfit
from iwsn.errors import InputError, IwsnError
from iwsn.parts.chips import Image, chip_named

_log = logging.getLogger(__name__)

# The first release with espnow built in. It and all since read .mpy version 6.
_OLDEST_MICROPYTHON = (1, 21)
_MPY_VERSION = 6
# An XBee at an unknown baud rate takes this long to find.
_BOOT_S = 25
_FIRST_BOOT_S = 20
_SLEEPER_S = 60
# A step of the progress that the user must see.
PRESS_RESET = "it does not answer. Press its reset button."

Progress = Callable[[str, str, float], None]


@dataclass(frozen=True, kw_only=True)
class FlashOptions:
    """The flags of `iwsn flash`.

    `replace` lets a node move to another board; `overwrite` lets a board become another node.
    """

    micropython: Path | None = None
    replace: bool = False
    overwrite: bool = False
    erase: bool = False
    no_reset: bool = False
    jobs: int = 6


@dataclass(frozen=True)
class FlashResult:
    """What became of one node's board.

    `outcome` is 'flashed', 'current' or 'failed'.
    """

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
    deployment.remember_meanings(about_to_get=ports)
    record_corrections(deployment)
    jobs = [_Job(deployment, node, port, image, options, progress) for node, port in ports.items()]
    with ThreadPoolExecutor(max(1, options.jobs)) as pool:
        return list(pool.map(lambda job: job.run(stop), jobs))


class _Job:
    """The flashing of one board, in a thread of its own."""

    def __init__(
        self,
        deployment: Deployment,
        node: str,
        port: str,
        image: Image | None,
        options: FlashOptions,
        progress: Progress,
    ) -> None:
        self.deployment, self.node, self.image = deployment, node, image
        self.options, self.progress = options, progress
        self.release = deployment.release(node)
        self.line = BoardLine(port, may_reset=not options.no_reset)
        self.claim = Claim(deployment, node, options.replace, options.overwrite)
        self.mac = ""

    @property
    def port(self) -> str:
        return self.line.port

    def _report(self, step: str, fraction: float) -> None:
        _log.debug("%s on %s: %s, %.0f%%", self.node, self.port, step, 100 * fraction)
        self.progress(self.node, step, fraction)

    def run(self, stop: threading.Event | None) -> FlashResult:
        try:
            if stop and stop.is_set():
                raise IwsnError("not begun, because of Ctrl-C.")
            with explained(self.port):
                outcome, error = self._flash(), None
        except IwsnError as failure:
            outcome, error = "failed", failure
        finally:
            self.line.close()
        self._report(outcome, 1.0)
        return FlashResult(self.node, self.port, outcome, self.mac, error)

    def _flash(self) -> str:
        self._report("connecting", 0.0)
        try:
            repl = self._catch()
        except NoReplError as silence:
            self._install(silence)
            return self._after_install()
        if repl is None:
            return "current"
        facts = self._inspect(repl)
        if not self._wants_image():
            return self._upload(repl, facts)
        upload.restart(repl)
        self._install(None)
        return self._after_install()

    def _catch(self) -> Repl | None:
        """A sensor that has been flashed may be asleep, and is never erased for being silent."""
        options = self.options
        stamps = {r.stamp for r in self.deployment.boards().values() if r.node == self.node}
        new_start = options.erase or options.no_reset or options.replace
        if new_start or not any(stamps) or self.deployment.plan.roles[self.node] != "sensor":
            return self.line.catch(self._is_current)
        try:
            return self.line.catch(
                self._is_current,
                patience_s=_SLEEPER_S,
                sleeper=True,
                likely_left=self.release.stamp in stamps,
                ask_for_reset=lambda: self._report(PRESS_RESET, 0.0),
            )
        except (NoReplError, MissingPortError) as error:
            if isinstance(error, NoReplError) and (error.blank or error.corrupt_filesystem):
                raise
            raise IwsnError(
                f"{error} {self.node} may be asleep: run this again, and press reset when asked. "
                "For a new board, add --replace."
            ) from error

    def _found(self, mac: str, node: str | None = None, network: str | None = None) -> FoundBoard:
        self.mac = mac
        return FoundBoard(self.port, mac, node, network)

    def _is_current(self, state: State) -> bool:
        """Decide what can be decided without stopping the node."""
        board = self._found(state["mac"], state["node"], state["network"])
        if is_batch_id(board.mac):  # Old firmware. Only its REPL can say which board this is.
            self.claim.check_contents(board)
        else:
            self.claim.check(board)
        if state["stamp"] != self.release.stamp or state.get("trial") or self._wants_image():
            return False
        if state.get("key_id") not in self.deployment.keyring.ids(self.node):
            return False
        self._confirm(state)
        return True

    def _wants_image(self) -> bool:
        installed = self.deployment.boards().get(self.mac, BoardRecord(self.node)).image
        return self.image is not None and (self.options.erase or installed != self.image.sha256)

    def _inspect(self, repl: Repl) -> upload.BoardFacts:
        facts = upload.inspect(repl)
        try:
            self.claim.check(self._found(facts.mac, facts.node, facts.network))
        except IwsnError:
            upload.restart(repl)
            raise
        return facts

    def _refuse_unfit(self, facts: upload.BoardFacts, version: str) -> None:
        if facts.version < _OLDEST_MICROPYTHON or facts.mpy != _MPY_VERSION:
            raise IwsnError(
                f"{self.port} runs MicroPython {version}. "
                "Install 1.21 or a later 1.x with --micropython IMAGE."
            )
        if not facts.has_espnow and self.deployment.plan.site.network.radio_kind.uses_wifi:
            raise IwsnError(
                f"{self.port} has no ESP-NOW, as on an ESP32-H2. "
                "Use another chip, or plan with --radio xbee."
            )
        if not (chip := chip_named(facts.model)):
            return  # Nothing is known of a newer chip's pins.
        if chip.least_micropython and facts.version < chip.least_micropython[0]:
            (major, minor), why = chip.least_micropython
            raise IwsnError(
                f"{self.port} is an {chip.title} with MicroPython {version}, where {why}. "
                f"Install {major}.{minor} or later with --micropython IMAGE."
            )
        if fault := misfit(self.deployment, self.node, Target(chip, facts.version, facts.heap_kb)):
            raise IwsnError(f"{self.port} is left as it was: {fault}")

    def _refuse_an_older_key(self, held: set[bytes]) -> None:
        """The board would be cut off from the others, or would let a lost board back in."""
        if not held <= set(known_link_keys(self.deployment)):
            raise IwsnError(
                f"{self.port} has a newer links' key than {self.deployment.path} knows. The "
                "network was rekeyed from another copy of the folder. Use that one; or run iwsn "
                "update --rekey, and then flash any board that it left out with --overwrite."
            )

    def _upload(self, repl: Repl, facts: upload.BoardFacts) -> str:
        deployment, version = self.deployment, ".".join(map(str, facts.version))
        same_node = (facts.node, facts.network) == (self.node, deployment.book.network)
        try:
            self._refuse_unfit(facts, version)
            held = facts.key_id if same_node else ""
            if held in deployment.keyring.ids(self.node) and not self.options.overwrite:
                self._refuse_an_older_key(upload.link_keys(repl, facts))
            extras = outfit(deployment, deployment.keyring, self.node, facts.mac, held)
        except IwsnError:
            upload.restart(repl)
            raise
        self.claim.check(self._found(facts.mac, facts.node, facts.network), record=True)
        chip = facts.model.lower()
        self.claim.note(self.mac, micropython=version, chip=chip, heap_kb=facts.heap_kb)
        upload.upload(
            repl,
            facts,
            {**self.release.files, **extras.files},
            lambda done: self._report("copying", 0.4 + 0.5 * done),
            same_node=same_node,
        )
        self._report("restarting", 0.9)
        upload.restart(repl)
        self._confirm(self._first_state(repl))
        return "flashed"

    def _first_state(self, repl: Repl) -> State:
        repl.serial.timeout = 0.05
        try:
            state, heard = listen(repl.serial, _BOOT_S, ask=False)
        except OSError:  # Native USB leaves with the reset, and comes back.
            self.line.close()
            state, heard = listen(self.line.open().serial, _BOOT_S, ask=True)
        if state is None or state["stamp"] != self.release.stamp:
            last = " / ".join(heard.decode(errors="replace").strip().splitlines()[-3:])[-300:]
            raise IwsnError(
                f"{self.port} did not come up as {self.node}. It printed: {last or 'nothing'}. "
                "Check its boot.py."
            )
        return state

    def _confirm(self, state: State) -> None:
        self.claim.check(self._found(state["mac"], state["node"], state["network"]), record=True)
        self.deployment.keyring.confirm(self.node, state["key_id"])
        self.claim.note(self.mac, stamp=state["stamp"], heard="")
        if fault := state.get("radio_fault"):
            raise IwsnError(f"{self.port} runs {self.node}, but its radio does not: {fault}.")

    def _install(self, silence: NoReplError | None) -> None:
        """Install MicroPython. Without `silence`, the board runs one, and keeps its files."""
        self._report("detecting the chip", 0.05)
        self.line.close()
        loader = Loader(self.port, self.line.location, reset=not self.options.no_reset)
        try:
            silicon = loader.probe()
        except LoaderError as error:
            raise (
                silence if silence and "Wrong boot mode" not in error.output else error
            ) from error
        try:
            image = self._fitting_image(silicon, silence)
            self.claim.check(self._found(silicon.mac), record=True)
        except IwsnError:
            loader.leave()
            raise
        self._report("installing MicroPython", 0.1)
        erase = silence is not None or self.options.erase
        self.claim.note(self.mac, image="", stamp="")
        loader.install(silicon, image, erase=erase)
        self.claim.note(self.mac, image=image.sha256)
        self.line.port = loader.port

    def _fitting_image(self, silicon: ProbedChip, silence: NoReplError | None) -> Image:
        chip, image = silicon.chip, self.image
        if not chip.has_wifi and self.deployment.plan.site.network.radio_kind.uses_wifi:
            raise IwsnError(
                f"{self.port} is an {chip.title}, which has no Wi-Fi and so no ESP-NOW. "
                "Use another chip, or plan with --radio xbee."
            )
        if fault := misfit(self.deployment, self.node, Target(chip)):
            raise IwsnError(f"{self.port} is left as it was: {fault}")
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
        self._report("first boot", 0.35)
        self.line.open()
        try:
            repl = self.line.catch(
                lambda state: False,
                patience_s=_FIRST_BOOT_S,
                ask_for_reset=lambda: self._report(PRESS_RESET, 0.35),
            )
        except NoReplError as silence:
            raise IwsnError(
                f"{self.port}: MicroPython is written but does not start. "
                "Press the reset button, and run this again."
            ) from silence
        assert repl
        return self._upload(repl, self._inspect(repl))

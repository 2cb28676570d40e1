"""The chip's ROM loader, through esptool. esptool is under the GPL, so it runs as a program."""

import contextlib
import logging
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass

from iwsn.boards.ports import device_name, find_again
from iwsn.errors import IwsnError
from iwsn.parts.chips import Chip, Image, chip_named

_log = logging.getLogger(__name__)

BAUDS = (921_600, 460_800, 115_200)
_PROBE_S = 15
_WRITE_S = 900
_SMALLEST_FLASH = 4 << 20
_TRIES = 5
_PORT_LOST = re.compile("could not open|serial exception|input/output error", re.IGNORECASE)


class LoaderError(IwsnError):
    """esptool failed. `output` is what it printed."""

    def __init__(self, port: str, output: str) -> None:
        self.output = output
        if "Wrong boot mode" in output:
            advice = (
                "The board does not enter its loader by itself. "
                "Hold BOOT, tap RESET, and add --no-reset."
            )
        else:
            advice = "Check the cable and the power, and run this again."
        found = re.search(r"(?:error occurred|ERROR): *(.+)", output)
        super().__init__(
            f"{port}: esptool failed "
            f"({(found[1] if found else output[-200:]).strip().rstrip('.')}). {advice}"
        )


@dataclass(frozen=True)
class ProbedChip:
    """What the ROM loader tells of its chip."""

    chip: Chip
    mac: str
    flash_bytes: int
    usb_jtag: bool


def parse_probe(port: str, output: str) -> ProbedChip:
    name = re.search(r"Connected to (ESP[\w-]+)", output)
    chip = chip_named(name[1]) if name else None
    # Where a chip has an EUI-64, its MAC line has eight bytes and BASE MAC has the six.
    mac = re.search(r"MAC: +((?:[0-9a-f]{2}:){5}[0-9a-f]{2})\s*$", output, re.MULTILINE)
    if not chip or not mac:
        raise IwsnError(
            f"{port}: this chip ({name[1] if name else 'unknown'}) is not one that iwsn knows. "
            "Use an ESP32."
        )
    size = re.search(r"flash size: (\d+)MB", output)
    return ProbedChip(
        chip, mac[1], int(size[1]) << 20 if size else _SMALLEST_FLASH, "USB-Serial/JTAG" in output
    )


@dataclass
class Loader:
    """Probes one board's chip, and installs MicroPython on it.

    `port` follows the board if it comes back under another name.
    """

    port: str
    location: str | None
    # False if the user has put the board in its loader by hand.
    reset: bool = True

    def probe(self) -> ProbedChip:
        """Say what the chip is, and leave it in its loader. Nothing is changed."""
        port = self.port
        try:
            return parse_probe(
                port, self._run("--connect-attempts", "2", "flash-id", seconds=_PROBE_S)
            )
        except LoaderError:
            if find_again(port, self.location) == port:
                raise
        # An S2 or S3 that enters its loader becomes another USB device, and esptool loses it.
        self.reset = False
        return self.probe()

    def install(self, silicon: ProbedChip, image: Image, *, erase: bool) -> None:
        """Write the image, and start it. esptool checks the MD5 of what it wrote."""
        chip = ("--chip", silicon.chip.name)
        if erase:
            # Whatever lay in the filesystem's place would be taken for a corrupt filesystem.
            self._run(*chip, "erase-region", "0", str(silicon.flash_bytes))
        # A reset through USB-Serial/JTAG does not read the boot pin again, and stays in the loader.
        by_watchdog = silicon.usb_jtag and silicon.chip.name not in ("esp32", "esp32c6", "esp32h2")
        after = "watchdog-reset" if by_watchdog else "hard-reset"
        write = ("write-flash", hex(silicon.chip.offset), str(image.path.absolute()))
        # Only a reset brings the ROM back from a rate that has failed.
        for baud in BAUDS if self.reset else BAUDS[-1:]:
            try:
                self._run(*chip, "--baud", str(baud), *write, after=after)
                return
            except LoaderError:
                if baud == BAUDS[-1]:
                    raise

    def leave(self) -> None:
        """Restart the board as it is, if esptool can."""
        with contextlib.suppress(IwsnError):
            self._run("--connect-attempts", "1", "read-mac", after="hard-reset", seconds=_PROBE_S)

    def _run(self, *arguments: str, after: str = "no-reset", seconds: float = _WRITE_S) -> str:
        """A blank chip's own USB can leave the bus before esptool has stopped the chip."""
        self.port = find_again(self.port, self.location)
        for _ in range(_TRIES - 1):
            try:
                return self._run_once(arguments, after, seconds)
            except LoaderError as error:
                lost = _PORT_LOST.search(error.output)
                if not lost or find_again(self.port, self.location) != self.port:
                    raise
        return self._run_once(arguments, after, seconds)

    def _run_once(self, arguments: tuple[str, ...], after: str, seconds: float) -> str:
        before = "default-reset" if self.reset else "no-reset"
        command = [
            sys.executable,
            "-m",
            "esptool",
            "--port",
            device_name(self.port),
            "--no-stub",
            "--before",
            before,
            "--after",
            after,
        ]
        # In an empty folder, so that a project's setup.cfg or tox.ini cannot change its settings.
        with tempfile.TemporaryDirectory() as empty:
            try:
                done = subprocess.run(
                    [*command, *arguments],
                    cwd=empty,
                    env=os.environ | {"NO_COLOR": "1", "COLUMNS": "500"},
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    errors="replace",
                    timeout=seconds,
                    check=False,
                )
            except subprocess.TimeoutExpired as error:
                raise LoaderError(self.port, f"no end after {seconds:g} s") from error
        _log.debug("esptool %s: %s%s", " ".join(arguments), done.stdout, done.stderr)
        if done.returncode:
            raise LoaderError(self.port, done.stdout + done.stderr)
        return done.stdout

"""Serial ports as ptys, in the event loop."""

import asyncio
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

if sys.platform != "win32":  # There, `Lab` says that it cannot run.
    import termios
    import tty

# A UART has no flow control: what nobody reads for this long is lost.
_PATIENCE_S = 1.0
_MOST_PENDING = 1 << 20


class Pty:
    """The master side. It holds the other side open too, so that users may come and go."""

    def __init__(self, on_data: Callable[[bytes], None]) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_data = on_data
        self._master, self.slave = os.openpty()
        self.path = os.ttyname(self.slave)
        self._pending = b""
        self._progress = time.monotonic()
        tty.setraw(self.slave)
        os.set_blocking(self._master, False)
        self._loop.add_reader(self._master, self.read)

    def read(self) -> None:
        """Pass on all that has come."""
        while self._master >= 0:
            try:
                data = os.read(self._master, 4096)
            except OSError:
                return
            if not data:
                return
            self._on_data(data)

    def write(self, data: bytes) -> None:
        if self._master < 0:
            return
        if not self._pending:
            self._progress = time.monotonic()
        self._pending += data
        self._drain()

    def let_ctrl_c_interrupt(self) -> None:
        """While code runs. At its prompt MicroPython switches this off, and reads the byte."""
        settings = termios.tcgetattr(self.slave)
        settings[3] |= termios.ISIG | termios.NOFLSH
        disabled = bytes([os.fpathconf(self.slave, "PC_VDISABLE")])
        settings[6][termios.VQUIT] = settings[6][termios.VSUSP] = disabled
        termios.tcsetattr(self.slave, termios.TCSANOW, settings)

    def close(self) -> None:
        if self._master >= 0:
            self._loop.remove_reader(self._master)
            self._loop.remove_writer(self._master)
            os.close(self._master)
            os.close(self.slave)
            self._master = -1

    def _drain(self) -> None:
        if time.monotonic() - self._progress > _PATIENCE_S or len(self._pending) > _MOST_PENDING:
            self._pending = b""
        try:
            self._pending = self._pending[os.write(self._master, self._pending) :]
            self._progress = time.monotonic()
        except OSError:
            pass
        if self._pending:
            self._loop.add_writer(self._master, self._drain)
        else:
            self._loop.remove_writer(self._master)


class NativePort:
    """A chip's own USB, which leaves the bus when the chip resets or sleeps.

    A pty cannot come back under its old name, so `path` is a link to the present one.
    """

    def __init__(self, link: Path, on_data: Callable[[bytes], None]) -> None:
        self.path = str(link)
        self._link, self._on_data = link, on_data
        self._pty: Pty | None = None

    def open(self) -> None:
        if not self._pty:
            self._pty = Pty(self._on_data)
            self._link.symlink_to(self._pty.path)

    def write(self, data: bytes) -> None:
        if self._pty:
            self._pty.write(data)

    def close(self) -> None:
        if self._pty:
            self._link.unlink()
            self._pty.close()
            self._pty = None

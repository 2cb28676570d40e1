"""One end of a pty, in the event loop."""

import asyncio
import os
import time
import tty
from collections.abc import Callable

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

"""One run of real MicroPython: from a board's reset until the next."""

import asyncio
import contextlib
import importlib.util
import json
import os
import re
import signal
import socket
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from iwsn.errors import InputError
from iwsn.release.build import compile_module
from iwsn.text import printable
from iwsn.virtual.lab.pty_port import Pty
from iwsn.virtual.lab.terminal import Terminal

_HERE = Path(__file__).parent
# An ESP32's built-in modules take none of its heap. Their stand-ins get this much beside it, and
# silicon/power_on.py fills what they leave of it.
_STAND_INS_KB = 64
_EXIT_S = 5
# Little, so that on a busy machine one board's backlog of frames does not keep all ports waiting.
_BYTES_PER_TURN = 1024


@cache
def micropython_folder() -> str:
    """Raises where there can be no lab."""
    if sys.platform == "win32":
        raise InputError("the lab needs Linux or macOS. Use WSL, or iwsn drill --simulate.")
    found = importlib.util.find_spec("micropython_run")
    if found is None or found.origin is None:
        raise InputError("the lab needs the lab extra: in the checkout, run pip install '.[lab]'.")
    return str(Path(found.origin).parent)


def _with_shared_names(source: bytes) -> bytes:
    """Give a stand-in's private names, but for functions and imports, the same few as any other."""
    kept = set(re.findall(rb"(?:def|import) (\w+)", source))
    shared: dict[bytes, bytes] = {}

    def rename(name: re.Match[bytes]) -> bytes:
        return name[0] if name[0] in kept else shared.setdefault(name[0], b"_p%d" % len(shared))

    return re.sub(rb"\b_[A-Za-z]\w*", rename, source)


@cache
def _stand_ins() -> "tempfile.TemporaryDirectory[str]":
    """silicon/, compiled. As they are, its names would crowd the program's table of names."""
    folder = tempfile.TemporaryDirectory(prefix="iwsn-")
    for source in (_HERE / "silicon").glob("*.py"):
        compiled = compile_module(Path(source.stem), _with_shared_names(source.read_bytes()))
        Path(folder.name, f"{source.stem}.mpy").write_bytes(compiled)
    return folder


class Processor:
    """The MicroPython process of one lab board.

    `facts` go to silicon/power_on.py. `on_packet` gets what silicon/bus.py sends.
    """

    def __init__(
        self,
        name: str,
        facts: dict[str, Any],
        *,
        heap_kb: int,
        raw: bool,
        on_output: Callable[[bytes], None],
        on_packet: Callable[[bytes, bytes], None],
        on_exit: Callable[[int], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._on_packet = on_packet
        self._on_exit = on_exit
        self.terminal = Terminal(
            on_output,
            lambda data: self.console.write(data),
            lambda: self._process.send_signal(signal.SIGQUIT),  # See launcher.py.
            raw=raw,
        )
        self.console: Pty = Pty(self.terminal.printed)
        self.console.let_ctrl_c_interrupt()
        self._bus, theirs = socket.socketpair()
        self._bus.setblocking(False)
        self._received = self._unsent = b""
        arguments = [
            "micropython",
            "-X",
            f"heapsize={heap_kb + _STAND_INS_KB}K",
            "-i",
            "-c",
            "__import__('power_on').start(globals())",
        ]
        # The node's name is there for whoever looks for its process.
        arguments.append(printable(name))
        own = {"bus": theirs.fileno(), "stand_ins_kb": _STAND_INS_KB}
        with theirs:
            self._process = subprocess.Popen(
                [
                    sys.executable,
                    "-I",
                    "-S",
                    _HERE / "launcher.py",
                    micropython_folder(),
                    *arguments,
                ],
                stdin=self.console.slave,
                stdout=self.console.slave,
                stderr=self.console.slave,
                pass_fds=(theirs.fileno(), facts["flash"]),
                # No HOME, so that the REPL keeps no history there.
                env={"MICROPYPATH": _stand_ins().name, "FACTS": json.dumps(facts | own)}
                | {k: v for k, v in os.environ.items() if k.endswith("LIBRARY_PATH")},
                cwd=_stand_ins().name,
                start_new_session=True,
            )
        self.pid = self._process.pid
        self._loop.add_reader(self._bus, self._read_bus)

    def send(self, kind: bytes, payload: bytes) -> None:
        """A packet is dropped whole if the board has long stopped reading, as at its REPL."""
        with contextlib.suppress(OSError):
            if self._unsent:
                self._unsent = self._unsent[self._bus.send(self._unsent) :]
            if not self._unsent:
                packet = struct.pack(">H", len(payload)) + kind + payload
                self._unsent = packet[self._bus.send(packet) :]

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()
        self._loop.remove_reader(self._bus)
        self._bus.close()
        self.console.close()

    def _exit_status(self) -> int:
        """All boards wait for this, so a process that lingers without its line has crashed."""
        try:
            return self._process.wait(_EXIT_S)
        except subprocess.TimeoutExpired:
            return -signal.SIGABRT

    def _read_bus(self) -> None:
        try:
            data = self._bus.recv(_BYTES_PER_TURN)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self.console.read()
            self._on_exit(self._exit_status())
            return
        self._received += data
        while (
            len(self._received) >= (end := 3 + int.from_bytes(self._received[:2]))
            and self._bus.fileno() >= 0
        ):
            packet, self._received = self._received[2:end], self._received[end:]
            self._on_packet(packet[:1], packet[1:])

"""A lab that runs for a person: it follows its folder, obeys commands, and lists its ports."""

import contextlib
import json
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Self

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError, IwsnError
from iwsn.files import write_atomic
from iwsn.monitor.folder_watch import FolderWatch
from iwsn.text import listing
from iwsn.virtual.lab.console import obey
from iwsn.virtual.lab.lab import Lab

_LOOK_S = 0.5


class AttendedLab:
    """Within its `with` block, `ports_file` has each node's port. `tell` speaks to the person."""

    def __init__(
        self, lab: Lab, folder: Path, ports_file: Path, tell: Callable[[str], None]
    ) -> None:
        self._lab, self._folder, self._ports_file, self._tell = lab, folder, ports_file, tell

    def __enter__(self) -> Self:
        self._write_ports()
        return self

    def __exit__(self, *_: object) -> None:
        # The system gives these ports to the next terminal that opens.
        self._ports_file.unlink(missing_ok=True)

    def run(self, watch: FolderWatch, stop: threading.Event) -> None:
        """Until `stop` is set, obey what is typed and take up each new plan."""
        # In the background, reading the terminal must fail and not stop the lab.
        if sys.platform != "win32":
            signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        threading.Thread(target=self._obey_commands, daemon=True).start()
        while not stop.wait(_LOOK_S):
            if watch.has_changed():
                self._follow_the_folder()

    def _write_ports(self) -> None:
        write_atomic(self._ports_file, json.dumps(self._lab.ports, indent=1) + "\n")

    def _follow_the_folder(self) -> None:
        lab, before = self._lab, set(self._lab.ports)
        try:
            lab.follow(Deployment(self._folder))
        except InputError as error:
            self._tell(f"warning: the lab stays as it is: {error}")
        if added := [f"{node} on {port}" for node, port in lab.ports.items() if node not in before]:
            self._write_ports()
            self._tell(
                f"The new plan adds {listing(added)}. Flash with the ports in {self._ports_file}."
            )

    def _obey_commands(self) -> None:
        # Unbuffered, because Python cannot exit while a thread holds the lock of sys.stdin.
        with (
            contextlib.suppress(OSError, AttributeError),
            open(sys.stdin.fileno(), "rb", 0, closefd=False) as typed,
        ):
            for line in typed:
                try:
                    self._tell(self._obey(line.decode(errors="replace")))
                except IwsnError as error:
                    self._tell(f"error: {error}")

    def _obey(self, command: str) -> str:
        before = self._lab.ports
        answer = obey(self._lab, command)
        if self._lab.ports != before:
            self._write_ports()
        return answer

"""Feeding an output, in a thread of its own, so that a slow one never holds up the network.

Readings, gaps, drift and drills come from the store, so an output can fall any distance behind.
The other events only say how things are at the moment, and the newest of them wait in memory.
"""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from iwsn.errors import IwsnError
from iwsn.events import Event, Kept
from iwsn.store.database import StoreError
from iwsn.store.subscription import Subscription
from iwsn.text import counted

_MOST_WAITING = 20_000
_AT_ONCE = 200
_IDLE_S = 0.25
_RETRY_S = 1.0
_CLOSE_S = 5.0


class Output:
    """Somewhere that events go."""

    # The store remembers under this name how far it has got. With none, it gets events as they
    # come, and nothing from the store.
    name = ""
    # Whether it gets what every monitor of the folder stores, and not only those that have it.
    takes_everything = False

    def write(self, events: Sequence[Event]) -> None:
        """Return once they are safe; or raise IwsnError, to get them again in a moment.

        It may take any time. While nothing happens, it is called with no events now and then.
        """
        raise NotImplementedError

    def interrupt(self) -> None:
        """From another thread: make a `write` that waits for another computer give up."""

    def close(self) -> None:
        """Called after the last `write`."""


class Feed:
    """It feeds the output for the length of a `with` block, and then closes it.

    Without a `folder`, there is no store, and every event waits in memory.
    """

    def __init__(
        self,
        output: Output,
        folder: Path | None = None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._output, self._note = output, note
        self._owed: Subscription | None = None
        # The names for the monitor's `subscribers`.
        self.subscribers: list[str] = []
        if folder and output.name:
            self._owed = Subscription(folder, output.name, everything=output.takes_everything)
            self.subscribers = [] if output.takes_everything else [self._owed.name]
        self._waiting: deque[Event] = deque(maxlen=_MOST_WAITING)
        self._taken: list[Event] = []
        self._news, self._closing = threading.Event(), threading.Event()
        self._trouble: str | None = None
        self._crash: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._closing.set()
        self._news.set()
        self._thread.join(_CLOSE_S)
        self._output.interrupt()
        self._thread.join()
        self._output.close()
        if self._owed:
            with contextlib.closing(self._owed), contextlib.suppress(StoreError):
                if not self._crash and (left := self._owed.count()):
                    self._note(
                        f"{self._output.name} has yet to get {counted(left, 'event')}. "
                        "The next monitor with this output sends them from the store."
                    )
        elif self._trouble and not failure:
            raise IwsnError(self._trouble)
        if self._crash and not failure:
            raise self._crash

    def put(self, events: Sequence[Event]) -> None:
        """A listener for the monitor. It raises whatever has ended the output for good."""
        if self._crash:
            raise self._crash
        self._waiting += (e for e in events if not (self._owed and isinstance(e, Kept)))
        self._news.set()

    def wait_for_room(self, stop: threading.Event) -> None:
        """For a source that can wait, so that it overruns nothing."""
        while len(self._waiting) > _AT_ONCE and self._thread.is_alive() and not stop.wait(0.005):
            pass

    def _run(self) -> None:
        while True:
            closing = self._closing.is_set()
            self._news.clear()
            try:
                busy, self._trouble = self._deliver(), None
            except IwsnError as error:
                # The monitor tells of the store's troubles.
                if str(error) != self._trouble and not closing and type(error) is not StoreError:
                    self._note(f"{error} Its events wait.")
                busy, self._trouble = False, str(error)
                self._closing.wait(_RETRY_S)
            except Exception as error:
                self._crash = error
                return
            if not busy:
                if closing:
                    return
                self._news.wait(_IDLE_S)

    def _deliver(self) -> bool:
        """Write a few events. Returns whether there were any."""
        while self._waiting and len(self._taken) < _AT_ONCE:
            self._taken.append(self._waiting.popleft())
        self._output.write(self._taken)
        taken, self._taken = self._taken, []
        stored, reached = self._owed.next() if self._owed else ([], 0)
        if self._owed and reached:
            self._output.write(stored)
            self._owed.done(reached)
        return bool(taken or reached)

"""Feeding an output, in a thread of its own, so that a slow one never holds up the network."""

import contextlib
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

from iwsn.errors import IwsnError
from iwsn.events import Event
from iwsn.monitor.delivery import Delivery, Output
from iwsn.store.database import StoreError
from iwsn.store.subscription import EVENTS_AT_ONCE
from iwsn.text import counted

_IDLE_S = 0.25
_RETRY_S = 1.0
_CLOSE_S = 5.0
_ROOM_CHECK_S = 0.005


class Feed:
    """A thread that delivers events to one output, and tries again when that fails.

    It feeds the output for the length of a `with` block, and then closes it.

    Without a `folder`, there is no store, and every event waits in memory.
    """

    def __init__(
        self,
        output: Output,
        folder: Path | None = None,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._output, self._note = output, note
        self._delivery = Delivery(output, folder)
        self.subscribers = self._delivery.subscribers
        self._news, self._closing = threading.Event(), threading.Event()
        # What its last `write` raised.
        self.trouble: str | None = None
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
        with contextlib.closing(self._delivery), contextlib.suppress(StoreError):
            if not self._crash and (left := self._delivery.owed()):
                self._note(
                    f"{self._output.name} has yet to get {counted(left, 'event')}. "
                    "The next monitor with this output sends them from the store."
                )
        if failure:
            return
        if self.trouble and not self._delivery.uses_store:
            raise IwsnError(self.trouble)
        if self._crash:
            raise self._crash

    @property
    def title(self) -> str:
        return self._output.title or self._output.name

    @property
    def fault(self) -> str | None:
        """Why the output takes nothing at the moment."""
        return self._output.fault or self.trouble

    def put(self, events: Sequence[Event]) -> None:
        """A listener for the monitor. It raises whatever has ended the output for good."""
        if self._crash:
            raise self._crash
        self._delivery.put(events)
        self._news.set()

    def wait_for_room(self, stop: threading.Event) -> None:
        """For a source that can wait, so that it overruns nothing."""
        while self._delivery.waiting > EVENTS_AT_ONCE and self._thread.is_alive():
            if stop.wait(_ROOM_CHECK_S):
                return

    def _run(self) -> None:
        while True:
            closing = self._closing.is_set()
            self._news.clear()
            try:
                busy, self.trouble = self._delivery.deliver() is not None, None
            except IwsnError as error:
                if str(error) != self.trouble and not closing:
                    self._note(f"{error} Its events wait.")
                busy, self.trouble = False, str(error)
                self._closing.wait(_RETRY_S)
            except Exception as error:
                self._crash = error
                return
            if not busy:
                if closing:
                    return
                self._news.wait(_IDLE_S)

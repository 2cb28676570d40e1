"""The one path from the store to an output.

Readings, gaps, drift, drills and alarms come from the store, so an output can fall far behind.
The other events only say how things are at the moment, and the newest of them wait in memory.
A `Feed` walks this path in a thread of its own. A `Monitor` walks it for its caller, in `poll`.
"""

import contextlib
import heapq
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from iwsn.events import Event, Kept
from iwsn.store.database import StoreError
from iwsn.store.subscription import EVENTS_AT_ONCE, Subscription

_MOST_WAITING = 20_000


class Output:
    """Somewhere that events go."""

    # The store remembers under this name how far it has got. With none, it gets events as they
    # come, and nothing from the store.
    name = ""
    # What an alarm calls it, if that is not its name. With neither, it raises none.
    title = ""
    # Whether it gets what every monitor of the folder stores, and not only those that have it.
    takes_everything = False
    # Why a `write` would have to wait at the moment, if the output knows.
    fault: str | None = None

    def write(self, events: Sequence[Event]) -> None:
        """Return once they are safe; or raise IwsnError, to get them again in a moment.

        It may take any time. While nothing happens, it is called with no events now and then.
        """
        raise NotImplementedError

    def interrupt(self) -> None:
        """From another thread: make a `write` that waits for another computer give up."""

    def close(self) -> None:
        """Called after the last `write`."""


class Delivery:
    """What is on its way to one output. Without a `folder`, every event waits in memory.

    One thread may `put` while another calls `deliver`.
    """

    def __init__(self, output: Output, folder: Path | None = None) -> None:
        self._output = output
        self._subscription: Subscription | None = None
        # The names under which a monitor must note what it stores for this output.
        self.subscribers: list[str] = []
        if folder and output.name:
            everything = output.takes_everything
            self._subscription = Subscription(folder, output.name, everything=everything)
            self.subscribers = [] if everything else [self._subscription.name]
        self._waiting: deque[Event] = deque(maxlen=_MOST_WAITING)
        # These have left the queue, and stay here until the output has taken them.
        self._offered: list[Event] = []

    @property
    def uses_store(self) -> bool:
        return self._subscription is not None

    @property
    def waiting(self) -> int:
        """How many events wait in memory."""
        return len(self._waiting)

    def owed(self) -> int:
        """How many events wait in the store."""
        return self._subscription.count() if self._subscription else 0

    def put(self, events: Sequence[Event]) -> None:
        self._waiting += (e for e in events if not (self.uses_store and isinstance(e, Kept)))

    def deliver(self) -> list[Event] | None:
        """Write the next few events and return them, or None if nothing was left to write.

        If the output raises, the same events come again at the next call.
        """
        while self._waiting and len(self._offered) < EVENTS_AT_ONCE:
            self._offered.append(self._waiting.popleft())
        stored: list[Event] = []
        position = 0
        if self._subscription:
            with contextlib.suppress(StoreError):  # The monitor tells of the store's troubles.
                stored, position = self._subscription.next()
        events = list(heapq.merge(self._offered, stored, key=lambda event: event.received))
        self._output.write(events)
        self._offered = []
        if self._subscription and position:
            self._subscription.done(position)
        return events if events or position else None

    def close(self) -> None:
        if self._subscription:
            self._subscription.close()

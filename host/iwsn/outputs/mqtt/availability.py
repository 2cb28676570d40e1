"""Which nodes a broker should call online: those of the plan that this monitor knows to be."""

import contextlib
from collections.abc import Collection
from pathlib import Path

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.events import AnyReading, Drift, Event, NewPlan, Status
from iwsn.monitor.flags import OFFLINE
from iwsn.store.clock import Clock
from iwsn.store.database import StoreError
from iwsn.store.history import History

ONLINE, NOT_ONLINE = "online", "offline"
# An empty message clears a retained topic.
CLEARED = ""
_SLACK_S = 5


class Availability:
    """The retained message of each node's availability topic.

    `states` has the text for each node. With no `folder`, as in a replay, every event counts.
    """

    def __init__(self, folder: Path | None = None, clock: Clock | None = None) -> None:
        self.states: dict[str, str] = {}
        self._folder, self._clock = folder, clock or Clock()
        self._started = self._clock.monotonic()
        self._planned: Collection[str] = ()
        if folder:
            with contextlib.suppress(StoreError), History(folder) as history:
                self.states = dict.fromkeys(history.names(), NOT_ONLINE)
            self._follow_the_plan(folder)

    def update(self, event: Event) -> None:
        if isinstance(event, NewPlan) and self._folder:
            self._follow_the_plan(self._folder)
        elif isinstance(event, AnyReading | Status | Drift) and self._is_news(event):
            is_gone = isinstance(event, Drift) and not OFFLINE.isdisjoint(event.flags)
            self.states[event.node] = NOT_ONLINE if is_gone else ONLINE

    def _is_news(self, event: AnyReading | Status | Drift) -> bool:
        """What an earlier monitor left in the store says nothing of the present."""
        if not self._folder:
            return True
        since, until = self._started + self._clock.offset, self._clock.now + _SLACK_S
        return event.node in self._planned and since <= event.received <= until

    def _follow_the_plan(self, folder: Path) -> None:
        with contextlib.suppress(InputError):  # The monitor says what is wrong.
            self._planned = Deployment(folder).plan.roles
        self.states = dict.fromkeys(self.states, CLEARED) | {
            node: self.states.get(node) or NOT_ONLINE for node in self._planned
        }

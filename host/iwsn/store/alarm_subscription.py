"""How far a recipient of alarms has got through the store."""

import json
from pathlib import Path

from iwsn.events import Alarm, from_plain
from iwsn.store.subscription import Subscription

# The plus keeps SQLite to the positions, of which only a few are new.
_BETWEEN = (
    "SELECT body FROM events WHERE position > ? AND position <= ? AND +kind = 'alarm' "
    "ORDER BY position"
)


class AlarmSubscription(Subscription):
    """One recipient's place in the store.

    It passes over all but alarms, and reads ahead of what has been delivered.
    """

    def __init__(self, folder: Path, name: str) -> None:
        super().__init__(folder, name, everything=True)
        self._read = 0
        self._read_in: object = None

    @property
    def is_held(self) -> bool:
        """Whether this process is the one to deliver."""
        return self._hold()

    def take_new(self) -> list[Alarm]:
        """The owed alarms that it has not returned before."""
        if not self._hold():
            return []
        self._enrol()
        if self._read_in != self._database.identity:
            self._read_in, self._read = self._database.identity, 0
        alarms = []
        for first, last in self._owed(self._read):
            for (body,) in self._database.rows(_BETWEEN, (first - 1, last)):
                with self._database.parsing():
                    alarms.append(from_plain(json.loads(body)))
            self._read = last
        return [alarm for alarm in alarms if isinstance(alarm, Alarm)]

    def all_done(self) -> None:
        """Every alarm that `take_new` has returned is delivered."""
        if self._read:
            self.done(self._read)

"""The host of a simulated network. It is driven as a node is, and stores nothing."""

from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import Keyring
from iwsn.deployment.roster import FolderRoster
from iwsn.events import Plain, to_plain
from iwsn.monitor.view import View
from iwsn.protocol.ledger import Ledger
from iwsn.protocol.station import Station


class SimulatedHost:
    """Call `hear` for each line from a gateway, then `tick`, and send what is in `lines`."""

    def __init__(self, deployment: Deployment, keyring: Keyring) -> None:
        self.view = View(deployment.plan, 0.0)
        self.station = Station(FolderRoster(deployment), Ledger())
        self.lines = self.station.lines  # each with the gateway that it is for
        self._events: list[Plain] = []

    def hear(self, gateway: str, line: bytes, now: float) -> None:
        if b" state " in line:  # There are no ports here, to tell of what is on them.
            return
        self.station.hear(gateway, line, now)
        for event in self.station.take_events():
            self.view.update(event)
            self._events.append(to_plain(event))
        self.station.confirm()

    def tick(self, now: float) -> float:
        """Returns the time by which to call it again."""
        return self.station.tick(now)

    def take_events(self) -> list[Plain]:
        events, self._events = self._events, []
        return events

"""The host of a simulated network: a monitor's own `Host`, driven in virtual time."""

from collections.abc import Callable, Sequence

from iwsn.deployment.folder import Deployment
from iwsn.deployment.roster import FolderRoster
from iwsn.events import Event, Plain, to_plain
from iwsn.monitor.host import Host
from iwsn.monitor.interpreter import Interpreter
from iwsn.monitor.view import View
from iwsn.protocol.ledger import Ledger
from iwsn.protocol.station import Station
from iwsn.store.clock import Clock


class _NoStore:
    """Every reading counts as safe at once."""

    committed = True

    def record(self, produce: Callable[[], list[Event]], owed_to: Sequence[str]) -> list[Event]:
        return produce()

    def prune(self) -> None:
        pass


class SimulatedHost:
    """The computer at the far end of the simulated gateways' serial lines.

    Call `hear` for each line from a gateway, then `tick`, and send what is in `lines`.

    It stores nothing. `elapsed` is the simulation's count of seconds.
    """

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, self._elapsed = deployment, 0.0
        self._events: list[Plain] = []
        self.core = self._start()

    @property
    def station(self) -> Station:
        return self.core.station

    @property
    def view(self) -> View:
        return self.core.view

    @property
    def lines(self) -> list[tuple[str, bytes]]:
        """Each with the gateway that it is for."""
        return self.station.lines

    def time_at(self, elapsed: float) -> float:
        """What the host takes the time to be."""
        return self._uptime(elapsed) + self.core.clock.offset

    def follow(self, deployment: Deployment, elapsed: float) -> None:
        self._deployment = deployment
        self.core.interpreter.follow(deployment)
        self.station.follow(FolderRoster(deployment))
        self.view.follow(deployment.plan, self.time_at(elapsed))

    def hear(self, gateway: str, line: bytes, elapsed: float) -> None:
        if b" state " in line:  # There are no ports here, to tell of what is on them.
            return
        self._elapsed = elapsed
        self.core.hear(gateway, line, self._uptime(elapsed))

    def tick(self, elapsed: float) -> float:
        """Returns the time by which to call it again."""
        self._elapsed = elapsed
        self.core.turn(lambda events: self._events.extend(map(to_plain, events)))
        self.core.tick()
        return self.core.due - (self._uptime(elapsed) - elapsed)

    def take_events(self) -> list[Plain]:
        events, self._events = self._events, []
        return events

    def _uptime(self, elapsed: float) -> float:
        """The host's monotonic clock."""
        return elapsed

    def _start(self) -> Host:
        clock = Clock(lambda: self._elapsed, lambda: self._elapsed)
        ledger, view = Ledger(), View(self._deployment.plan, 0.0)
        station = Station(FolderRoster(self._deployment), ledger)
        interpreter = Interpreter(self._deployment, ledger)
        return Host(station, view, _NoStore(), clock, interpreter, group_s=0)

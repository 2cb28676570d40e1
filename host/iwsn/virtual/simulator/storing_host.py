"""A simulated host with the real store and the real checks of its clock, for long trials.

network = Simulation(deployment, host=partial(StoringHost, folder=scratch))
"""

from contextlib import closing, suppress
from pathlib import Path

from iwsn.deployment.folder import Deployment
from iwsn.deployment.roster import FolderRoster
from iwsn.monitor.host import Host
from iwsn.monitor.interpreter import Interpreter
from iwsn.monitor.view import View
from iwsn.protocol.station import Station
from iwsn.store.alarms import StoredAlarms
from iwsn.store.clock import Clock
from iwsn.store.database import Database, StoreError
from iwsn.store.recorder import Recorder
from iwsn.virtual.simulator.host import SimulatedHost

# The true time at which the network is switched on, in January 2027.
START = 1_800_000_000.0
# The computer has been on for a day by then.
_FIRST_UPTIME_S = 86_400.0


class StoringHost(SimulatedHost):
    """It keeps readings.db in `folder`, and gives `drift` events. Close it after use.

    Set `clock_error` to put the computer's clock so many seconds ahead of the true time.
    """

    def __init__(
        self,
        deployment: Deployment,
        folder: Path,
        *,
        keep_days: float | None = None,
        clock_error: float = 0.0,
    ) -> None:
        self.folder, self.keep_days, self.clock_error = folder, keep_days, clock_error
        self._skipped_s = 0.0
        super().__init__(deployment)

    def true_time(self, elapsed: float) -> float:
        return START + self._skipped_s + elapsed

    def skip(self, seconds: float) -> None:
        """Let so much true time pass on both clocks, as when the boards' clocks are jumped."""
        self._skipped_s += seconds

    def restart(self) -> None:
        """End the monitor and start another, which knows only what the store holds."""
        self.close()
        self.core = self._start()

    def close(self) -> None:
        self.recorder.close()

    def _uptime(self, elapsed: float) -> float:
        return _FIRST_UPTIME_S + self._skipped_s + elapsed

    def _start(self) -> Host:
        clock = Clock(
            wall=lambda: self.true_time(self._elapsed) + self.clock_error,
            monotonic=lambda: self._uptime(self._elapsed),
        )
        plan = self._deployment.plan
        view = View(plan, clock.now)
        self.recorder = Recorder(self.folder, self.keep_days, clock)
        gateways = [gateway.id for gateway in plan.site.gateways]
        station = Station(FolderRoster(self._deployment), self.recorder.ledger, gateways=gateways)
        interpreter = Interpreter(self._deployment, self.recorder.ledger)
        host = Host(station, view, self.recorder, clock, interpreter)
        host.lookouts.append(host.drift_events)
        if host.alarms:
            with closing(Database(self.folder)) as database, suppress(StoreError):
                stored = StoredAlarms(database)
                host.alarms.restore(stored.standing(), stored.last_ends())
        return host

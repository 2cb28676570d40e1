"""What a live monitor's alarms must know from the folder, and cannot learn from the network."""

import contextlib
from collections.abc import Collection

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import is_virtual
from iwsn.errors import InputError
from iwsn.monitor.alarms.watch import AlarmWatch
from iwsn.protocol.station import Station
from iwsn.store.alarms import StoredAlarms
from iwsn.store.database import Database, StoreError

_EVER_HEARD = "SELECT DISTINCT name, lab FROM nodes JOIN boots ON boots.node = nodes.id"


class Briefing:
    """Which alarms stand already, which are shelved, and which nodes are to be expected."""

    def __init__(
        self, watch: AlarmWatch, station: Station, ports: Collection[str], database: Database
    ) -> None:
        self._watch, self._station, self._ports = watch, station, ports
        self._database, self._stored = database, StoredAlarms(database)
        self._is_restored = False
        # The node that was last on each port, also while its cable is out.
        self._nodes_on: dict[str, str] = {}
        self._deployment: Deployment | None = None

    def renew(self, deployment: Deployment, now: float) -> None:
        """Call it every second."""
        nodes_on = self._nodes_on | {port: s["node"] for port, s in self._station.boards.items()}
        if deployment is not self._deployment or nodes_on != self._nodes_on:
            self._deployment, self._nodes_on = deployment, nodes_on
            never_flashed = deployment.plan.roles.keys() - self._flashed(deployment)
            self._watch.ignore([*never_flashed, *self.gateways_elsewhere(deployment)])
        with contextlib.suppress(StoreError):  # That has an alarm of its own.
            if not self._is_restored:
                self._watch.restore(self._stored.standing(), self._stored.last_ends())
                self._is_restored = True
            self._watch.book.follow_shelves(self._stored.shelves(now))

    def gateways_elsewhere(self, deployment: Deployment) -> list[str]:
        """Those on none of this monitor's ports. Any could be on a port that has never spoken."""
        if len(self._nodes_on) < len(self._ports):
            return []
        here = self._nodes_on.values()
        return [gateway.id for gateway in deployment.plan.site.gateways if gateway.id not in here]

    def _flashed(self, deployment: Deployment) -> set[str]:
        """By boards.json, or because the store has heard them. The lab's boards count apart."""
        known: list[tuple[str, bool]] = []
        with contextlib.suppress(InputError):
            known += [(board.node, is_virtual(mac)) for mac, board in deployment.boards().items()]
        with contextlib.suppress(StoreError):
            known += self._database.rows(_EVER_HEARD)
        return {node for node, lab in known if not self._nodes_on or lab == self._station.lab}

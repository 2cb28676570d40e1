"""What a deployment's folder tells the protocol: the nodes, their keys and their releases."""

import contextlib
from functools import cache, cached_property
from typing import NamedTuple

from iwsn.deployment.folder import Deployment
from iwsn.deployment.keys import Keyring
from iwsn.deployment.quantities import read_quantities
from iwsn.errors import InputError
from iwsn.parts.measurements.values import Value


class _Planned(NamedTuple):
    stamp: str
    period: float


class FolderRoster:
    """An `iwsn.protocol.roster.Roster`. Make a new one when the folder has changed."""

    def __init__(self, deployment: Deployment) -> None:
        self.plan, self.title = deployment.plan, str(deployment.path)
        self.network, self.addresses = deployment.book.network, deployment.book.addresses
        self._deployment = deployment
        self._planned = cache(self._look_up)
        self._keyring: Keyring | None = None
        # The first release's boards can be monitored from a copy of the folder without keys.
        with contextlib.suppress(InputError):
            self.require_keys()

    def node_keys(self, node: str) -> dict[str, bytes]:
        keyring, address = self._keyring, self.addresses[node]
        if not keyring:
            return {}
        return {key_id: keyring.node_key(address, key_id) for key_id in keyring.ids(node)}

    def refresh_keys(self) -> None:
        if self._keyring:
            with contextlib.suppress(InputError):  # What was last read still holds.
                self._keyring.refresh()

    def require_keys(self) -> None:
        self._keyring = self._deployment.keyring

    def values(self, number: int) -> dict[str, Value]:
        return read_quantities(self._deployment.path).get(number, {})

    def stamp(self, node: str) -> str | None:
        planned = self._planned(node)
        return planned.stamp if planned else None

    def period(self, node: str, stamp: str | None) -> float | None:
        planned = self._planned(node)
        stamps = {stamp} if stamp else self._flashed.get(node)
        return planned.period if planned and stamps == {planned.stamp} else None

    def has_version_1_boards(self) -> bool:
        return not self._keyring or self._keyring.version_1_nodes(self.plan.roles) != []

    def _look_up(self, node: str) -> _Planned | None:
        deployment = self._deployment
        with contextlib.suppress(InputError):  # A computer that only monitors may lack the key.
            if node in deployment.plan.roles:
                period = deployment.board_config(node)["period"]
                return _Planned(deployment.release(node).stamp, period)
        return None

    @cached_property
    def _flashed(self) -> dict[str, set[str]]:
        stamps: dict[str, set[str]] = {}
        with contextlib.suppress(InputError):
            for record in self._deployment.boards().values():
                stamps.setdefault(record.node, set()).add(record.stamp)
        return stamps

"""What a deployment's folder says that each board runs."""

import contextlib
from functools import cache, cached_property
from typing import NamedTuple

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError


class Release(NamedTuple):
    stamp: str
    period: float


class Expected:
    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self.period = deployment.plan.site.network.period
        self.release = cache(self._release)

    def period_of(self, node: str, stamp: str | None) -> float | None:
        """The period of a board with this stamp; or, with none, of the one that was flashed."""
        release = self.release(node)
        stamps = {stamp} if stamp else self._flashed.get(node)
        return release.period if release and stamps == {release.stamp} else None

    def _release(self, node: str) -> Release | None:
        deployment = self._deployment
        with contextlib.suppress(InputError):  # A computer that only monitors may lack the key.
            if node in deployment.plan.roles:
                period = deployment.board_config(node)["period"]
                return Release(deployment.release(node).stamp, period)
        return None

    @cached_property
    def _flashed(self) -> dict[str, set[str]]:
        stamps: dict[str, set[str]] = {}
        with contextlib.suppress(InputError):
            for record in self._deployment.boards().values():
                stamps.setdefault(record.node, set()).add(record.stamp)
        return stamps

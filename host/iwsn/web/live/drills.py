"""What the live page says of the drills."""

import math
import threading
import time
from pathlib import Path

from iwsn.deployment.drill_record import DrillRecord
from iwsn.deployment.folder import Deployment
from iwsn.errors import IwsnError
from iwsn.events import Plain
from iwsn.plan.model import Plan

# Judging the record takes a while on a large site, and it seldom changes.
_FRESH_S = 5.0
_SHARE_OF_TIME = 0.02


class Drills:
    """For any thread. A replay has no folder."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._stale_at = -math.inf
        self._plain: Plain | None = None

    def to_plain(self, plan: Plan) -> Plain | None:
        if self._folder and time.monotonic() >= self._stale_at and self._lock.acquire(False):
            try:
                began = time.monotonic()
                self._plain = _judge(Deployment(self._folder, plan))
                took = time.monotonic() - began
                self._stale_at = began + max(_FRESH_S, took / _SHARE_OF_TIME)
            finally:
                self._lock.release()
        return self._plain


def _judge(deployment: Deployment) -> Plain:
    try:
        record = DrillRecord(deployment)
        heads = [[head, proof.words] for head, proof in record.proofs().items()]
        return {"summary": record.summary(), "proved": not record.untested(), "heads": heads}
    except IwsnError as error:
        return {"summary": str(error), "proved": False, "heads": []}

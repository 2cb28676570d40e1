"""Which planned links have become weak, by what their nodes' statuses say of them."""

from collections import defaultdict, deque
from functools import cached_property
from statistics import median_high

import numpy as np

from iwsn.events import Status
from iwsn.plan.model import Plan

# A link that was measured near the threshold is weak only once it has fallen by this much.
_FALL_DB = 3
# One that is weak stays so until it has gained this much.
_RECOVERY_DB = 3
# Of tries, after the radio's own. A dead head adds 6% to its links, and is no weak link.
_WEAK_LOSS, _RECOVERED_LOSS = 0.15, 0.08
# A status has the signal of a single frame, so the middle one of the last few counts.
_SIGNALS = 3


class WeakLinks:
    """The set of weak links, each as (node, parent). Ask it with `in`."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._signals: dict[tuple[str, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=_SIGNALS)
        )
        self._weak: set[tuple[str, str]] = set()

    def __contains__(self, link: tuple[str, str]) -> bool:
        return link in self._weak

    def hear(self, status: Status) -> None:
        for parent, figures in (status.links or {}).items():
            link = status.node, parent
            # A dead link's figures are old. It is judged afresh when it returns.
            if parent not in (status.live or ()):
                self._signals.pop(link, None)
                self._weak.discard(link)
                continue
            self._signals[link].append(figures["rssi"])
            was_weak = link in self._weak
            dbm = median_high(self._signals[link]) - _RECOVERY_DB * was_weak
            lossy = figures["loss"] >= (_RECOVERED_LOSS if was_weak else _WEAK_LOSS)
            if lossy or dbm < self._least_dbm.get(link, -np.inf):
                self._weak.add(link)
            else:
                self._weak.discard(link)

    @cached_property
    def _least_dbm(self) -> dict[tuple[str, str], float]:
        plan = self._plan
        known = [link for link in plan.planned_links if link[1] in plan.roles]
        measured = plan.links.judge(known).rssi
        least = np.fmin(plan.links.thresholds.rssi, measured - _FALL_DB)
        return dict(zip(known, least.tolist(), strict=True))

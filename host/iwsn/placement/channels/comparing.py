"""Which of two channels' plans is better, whether by enough to move a network, and why."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iwsn.arrays import Floats
from iwsn.plan.model import Plan
from iwsn.radio.measured import Thresholds
from iwsn.text import counted

# Moving a mounted network is worth it for so much more delivery: on the mean of its links, or on
# its weakest link if that also reaches a higher threshold.
_CLEAR_MEAN_GAIN = 0.05
_CLEAR_WEAKEST_GAIN = 0.1
# Or if it spares this share of the mounted links, and at least half of the bad ones, any mending.
_CLEAR_SHARE_MENDED = 0.1


@dataclass(frozen=True)
class Offer:
    """The plan that a channel has at the best thresholds that allow one."""

    plan: Plan
    good_pairs: int
    # How many of the installed plan's links fall short there of what was asked for.
    bad_mounted: int

    @property
    def channel(self) -> int:
        return self.plan.site.network.radio_channel

    @property
    def thresholds(self) -> Thresholds:
        return self.plan.links.thresholds

    @property
    def level(self) -> tuple[float, float]:
        return self.thresholds.delivery, self.thresholds.rssi

    @cached_property
    def deliveries(self) -> Floats:
        """Of the planned links. One that is not measured counts as just good enough."""
        found = self.plan.links.judge(self.plan.planned_links).delivery
        return np.asarray(np.nan_to_num(found, nan=self.thresholds.delivery))

    @property
    def merit(self) -> tuple[float, ...]:
        """Higher is better. Many good pairs show a quiet channel, and leave room for mending."""
        return (*self.level, -len(self.plan.heads), self.good_pairs, self.deliveries.mean())

    def __str__(self) -> str:
        return (
            f"a trial plan of {counted(len(self.plan.heads), 'head')} at {self.thresholds}, with "
            f"{counted(self.good_pairs, 'good pair')} and links that deliver "
            f"{self.deliveries.mean():.0%} on average"
        )


def is_clear_gain(current: Offer, other: Offer, mounted_links: int) -> bool:
    """A change of channel touches every node, so a small gain is not worth it."""
    if other.level < current.level:
        return False
    extra_heads = len(other.plan.heads) - len(current.plan.heads)
    delivers_more = other.deliveries.mean() - current.deliveries.mean() >= _CLEAR_MEAN_GAIN
    if other.level > current.level:
        firmer = other.deliveries.min() - current.deliveries.min() >= _CLEAR_WEAKEST_GAIN - 1e-9
        regains_margin = other.thresholds.rssi > current.thresholds.rssi
        if firmer or delivers_more or regains_margin:
            return True
    mended = current.bad_mounted - other.bad_mounted
    mends_much = mended >= max(_CLEAR_SHARE_MENDED * mounted_links, current.bad_mounted / 2, 2)
    return extra_heads < 0 or (extra_heads == 0 and (delivers_more or mends_much))

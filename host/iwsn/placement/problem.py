"""A site as sparse arrays: the form that every solver works on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.plan.model import Plan
from iwsn.radio.links import Links, Radios
from iwsn.radio.neighbours import EPSILON_M, Neighbours
from iwsn.site.model import TOLERANCE_M, Rules, Site
from iwsn_node.uplinks import MAX_HOPS

# A failover can lengthen a route, so working routes stop short of the firmware's limit.
MOST_HOPS = MAX_HOPS - 10


@dataclass(frozen=True)
class Solution:
    """The spots that hold heads, and each sensor's choices among them, working head first."""

    heads: Ints
    choices: Ints


@dataclass(frozen=True)
class Problem:
    """Where heads may go, and which of those spots each sensor reaches."""

    links: Links
    model: str
    assignment: str
    # The first `fixed` hold heads that must stay: the site's own, then those on bridges.
    spots: Floats
    reach: Neighbours
    fixed: int
    installed: Plan | None = None
    # Rows of a head on a bridge, its working link and its backup. Gateways count back from -1.
    bridges: Ints = field(default_factory=lambda: np.empty((0, 3), np.int64))
    # Where the heads of an earlier plan stood. They need not stay, but should if they can.
    homes: Floats = field(default_factory=lambda: np.empty((0, 3)))

    @classmethod
    def build(
        cls, links: Links, model: str, assignment: str, spots: Floats, installed: Plan | None = None
    ) -> "Problem":
        reach = Neighbours.of(links, links.sensors, links.heads_at(spots))
        return cls(links, model, assignment, spots, reach, len(links.site.fixed_heads), installed)

    def only(self, keep: Flags | Ints) -> "Problem":
        """The same problem with fewer spots, or with its spots in another order."""
        reach = Neighbours.of(self.links, self.links.sensors, self.radios[keep])
        return replace(self, spots=self.spots[keep], reach=reach)

    @property
    def site(self) -> Site:
        return self.links.site

    @property
    def rules(self) -> Rules:
        return self.site.rules

    @property
    def field(self) -> bool:
        return self.model == "field"

    @property
    def sensors(self) -> Floats:
        return self.links.sensors.xyz

    @cached_property
    def radios(self) -> Radios:
        """A head on each spot."""
        return self.links.heads_at(self.spots)

    @cached_property
    def spot_tree(self) -> KDTree:
        return KDTree(self.spots, balanced_tree=False)

    @cached_property
    def home_spots(self) -> Ints:
        """The spots that lie on `homes`."""
        if not (len(self.homes) and len(self.spots)):
            return np.empty(0, np.int64)
        distances, spots = self.spot_tree.query(self.homes)
        return np.unique(spots[distances <= TOLERANCE_M])

    @cached_property
    def gateways(self) -> Radios:
        """The gateways that count as links. The paper's model has none."""
        return self.links.gateways[: None if self.field else 0]

    @cached_property
    def max_hops(self) -> int | None:
        """The user's limit, or the firmware's on a site so long that routes may come near it."""
        if not self.field:
            return None
        farthest = KDTree(self.gateways.xyz).query(self.sensors)[0].max()
        is_long = farthest > MOST_HOPS / 3 * self.links.horizon(sensors=False)
        asked = self.rules.max_hops
        return min(asked or MOST_HOPS, MOST_HOPS) if asked or is_long else None

    @cached_property
    def mending(self) -> bool:
        """Whether a survey has found links of the installed plan to be bad."""
        if not (self.installed and self.site.surveyed):
            return False
        site = self.site
        kept = {node.id for node in (*site.sensors, *site.gateways, *site.fixed_heads)}
        links = [link for link in self.installed.planned_links if kept.issuperset(link)]
        return not Links(site, site.fixed_heads).judge(links).good.all()

    @property
    def spacing(self) -> float:
        """The least distance between a node's choices."""
        return max(0.0, (self.rules.head_spacing or 0.0) - EPSILON_M)

    @cached_property
    def apart(self) -> float:
        """How far apart a node's choices are preferred: about a quarter of the sensors' range."""
        entries = np.arange(0, len(self.reach.index), max(1, len(self.reach.index) // 1000))
        sensors = np.searchsorted(self.reach.start, entries, side="right") - 1
        spans = self.sensors[sensors] - self.spots[self.reach.index[entries]]
        return max(0.4 * float(np.linalg.norm(spans, axis=1).mean()), EPSILON_M)

    def sensor_ids(self, indices: Ints) -> list[str]:
        return [self.site.sensors[index].id for index in indices]

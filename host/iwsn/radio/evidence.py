"""What measurements say beyond their own pairs: the site's path loss, and unmeasured links."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, log_ndtr

from iwsn.arrays import Floats, Ints
from iwsn.radio.measured import Measured
from iwsn.site.model import Site

# Past this many pairs, each place is taken with its nearest places only.
_MOST_PAIRS = 400_000
_SHORTEST_M = 0.1
_FEWEST_TO_FIT = 6
# The strain of an unmeasured link starts here, above that of any steady measured one.
UNSURE = 0.8
_WITNESSES = 4
# How much the site as a whole counts, where a witness on the very spot counts as 1.
_WEIGHT_OF_SITE = 0.1


@dataclass(frozen=True)
class PathLoss:
    """Signal falls by 10 x `exponent` dB a decade, and scatters with an SD of `shadowing` dB."""

    dbm_at_1m: float
    exponent: float
    shadowing: float

    def dbm(self, metres: Floats | float) -> Floats:
        return np.asarray(self.dbm_at_1m - 10 * self.exponent * np.log10(metres))


class Evidence:
    """Every measured pair once: its `length`, and the worse direction's `delivery` and `rssi`."""

    def __init__(self, measured: Measured, site: Site) -> None:
        self._least_chance = site.least_chance
        self._places, self._tree = measured.places, KDTree(measured.places)
        pairs = self._pairs()
        signals = measured.both_ways(*pairs)
        length = site.layout.distances(self._places[pairs[0]], self._places[pairs[1]])
        kept = signals.measured & np.isfinite(length)
        self._keys = (pairs[0] * len(self._places) + pairs[1])[kept]
        self.length = np.maximum(length[kept], _SHORTEST_M)
        self.delivery = signals.delivery[kept]
        self.rssi = np.where(self.delivery > 0, signals.rssi[kept], np.nan)
        self.good = measured.thresholds.met(signals)[kept]

    def _pairs(self) -> Ints:
        count = len(self._places)
        if count < 2:
            return np.empty((2, 0), np.int64)
        each = min(count, max(20, 2 * _MOST_PAIRS // count))
        near = self._tree.query(self._places, k=each)[1].ravel()
        own = np.repeat(np.arange(count), each)
        keys = np.unique((np.minimum(own, near) * count + np.maximum(own, near))[own != near])
        return np.stack(np.divmod(keys, count))

    @cached_property
    def path_loss(self) -> PathLoss | None:
        """The likeliest path loss, or None if there are too few signals to tell.

        A pair that heard nothing counts as weaker than the weakest that did. Left out, such
        pairs would make the signal seem to level off.
        """
        heard = ~np.isnan(self.rssi)
        if heard.sum() < _FEWEST_TO_FIT or np.ptp(np.log10(self.length[heard])) < 0.1:
            return None
        used = heard | (self.delivery == 0)
        silent, floor = ~heard[used], self.rssi[heard].min()
        terms = np.column_stack([np.ones(used.sum()), -10 * np.log10(self.length[used])])
        solver = np.linalg.pinv(terms)
        dbm = np.where(silent, floor, self.rssi[used])
        unseen_scatter = 0.0
        for _ in range(200):  # Expectation and maximisation, by turns.
            fit = solver @ dbm
            mean = terms @ fit
            sd = max(0.01, math.sqrt((((dbm - mean) ** 2).sum() + unseen_scatter) / len(dbm)))
            z = (floor - mean[silent]) / sd
            hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / math.sqrt(2 * math.pi)
            dbm[silent] = mean[silent] - sd * hazard
            unseen_scatter = sd**2 * np.maximum(1 - z * hazard - hazard**2, 0).sum()
        return PathLoss(float(fit[0]), float(fit[1]), sd)

    @cached_property
    def _curve(self) -> Floats:
        """A logistic curve of good links against log distance. It never rises."""
        if not len(self.length):
            return np.zeros(2)
        # Two made-up pairs keep the fit finite: one good and very near, one bad and far.
        length = np.append(self.length, [self.length.min() / 4, 2 * self.length.max()])
        good = np.append(self.good, [True, False])
        centre = np.log(length).mean()
        terms = np.column_stack([np.ones(len(length)), np.log(length) - centre])
        fit = np.zeros(2)
        for _ in range(25):  # Newton's method, with a slight pull toward 0.
            share = expit(terms @ fit)
            curvature = (terms.T * share * (1 - share)) @ terms + 0.01 * np.eye(2)
            fit += np.linalg.solve(curvature, terms.T @ (good - share) - 0.01 * fit)
        slope = min(fit[1], -1e-3)
        return np.array([fit[0] - slope * centre, slope])

    def share_good(self, metres: Floats) -> Floats:
        """The share of this site's links of each length that are good."""
        at_1m, slope = self._curve
        return np.asarray(expit(at_1m + slope * np.log(np.maximum(metres, _SHORTEST_M))))

    def supported_range(self, share: float = 0.9) -> float | None:
        """The length at which this share of links is good, up to the longest good one measured."""
        if not self.good.any():
            return None
        at_1m, slope = self._curve
        log_metres = (math.log(share / (1 - share)) - at_1m) / slope
        metres = math.exp(min(log_metres, math.log(self.length[self.good].max())))
        return metres if metres >= self.length.min() else None

    @cached_property
    def horizon(self) -> float:
        """No unmeasured link is trusted beyond this length."""
        return self.supported_range(self._least_chance / 3) or _SHORTEST_M

    def strain(self, a: Floats, b: Floats, length: Floats) -> Floats:
        """The strain of unmeasured links, from the chance that each will prove good.

        That is the site's share at its length, corrected by how the links between the measured
        places around its two ends fared.
        """
        if not len(self._keys) or not len(a):
            return np.full(len(a), np.inf)
        (near_a, weights_a), (near_b, weights_b) = self._witnesses(a), self._witnesses(b)
        surprise = self.good - self.share_good(self.length)
        total, weight = np.zeros(len(a)), np.full(len(a), _WEIGHT_OF_SITE)
        for i, weight_a in zip(near_a, weights_a, strict=True):
            for j, weight_b in zip(near_b, weights_b, strict=True):
                keys = np.minimum(i, j) * len(self._places) + np.maximum(i, j)
                row = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
                counts = weight_a * weight_b * (self._keys[row] == keys)
                total += counts * surprise[row]
                weight += counts
        chance = np.minimum(self.share_good(length) + total / weight, 1)
        doubt = (1 - chance) / (1 - self._least_chance)
        strain = UNSURE + 0.09 * doubt + 0.009 * length / self.horizon
        return np.where((doubt <= 1) & (length <= self.horizon), strain, np.inf)

    def _witnesses(self, places: Floats) -> tuple[Ints, Floats]:
        """By rank, the measured places nearest to each place, and how much each counts."""
        apart, near = self._tree.query(places, k=range(1, min(_WITNESSES, self._tree.n) + 1))
        return near.T, np.exp(-apart.T / (0.15 * self.horizon))

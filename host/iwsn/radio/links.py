"""The one model of who hears whom, and how well.

A measured pair is judged by its measurement alone. Any other is judged by distance and obstacles
or, once the site has been surveyed, by what the measurements around it suggest.

Links of all kinds compare by their *strain*: near 0 for the best, 1 for the worst that is still
good, and more for a bad one. By distance, it is the share of its range that a link uses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.radio.evidence import UNSURE, Evidence
from iwsn.radio.measured import UNMEASURED, Measured, Signals
from iwsn.site.links_table import LinksTable
from iwsn.site.model import TOLERANCE_M, Point, Site, positions

# An unmeasured link is taken to have this signal at the end of its range.
EDGE_DBM = -85
# Two surveys of one link can differ by this much strain, so less is a tie between surveyed links.
SURVEY_NOISE = 0.25
# A measured link with this much strain loses so many frames that the next survey may find it bad.
SHAKY = 0.9
# The most strain of a link between nodes that a survey missed: unsure, but no reason to leave it.
_MISSED = SHAKY - 0.001
DB_PER_DECADE = 27
LOUDEST_DBM = -25


def assumed_dbm(ranges: Floats) -> Floats:
    """The signal of an unmeasured link that uses this share of its range."""
    falling = EDGE_DBM - DB_PER_DECADE * np.log10(np.clip(ranges, 1e-9, 1))
    return np.asarray(np.minimum(falling, LOUDEST_DBM))


class Signal(NamedTuple):
    """One direction of a link. Where the table has no dBm, they follow from the distance."""

    delivery: float
    rssi: float
    measured: bool


@dataclass(frozen=True)
class Radios:
    """Some radios: where they are, their measured place or UNMEASURED, and which are sensors."""

    xyz: Floats
    place: Ints
    is_sensor: Flags
    # Sensors and mounted heads that no table names, as a survey does not those that it missed.
    is_absent: Flags

    def __len__(self) -> int:
        return len(self.xyz)

    def __getitem__(self, rows: Ints | Flags | slice) -> "Radios":
        return Radios(self.xyz[rows], self.place[rows], self.is_sensor[rows], self.is_absent[rows])

    def __add__(self, other: "Radios") -> "Radios":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Radios(*map(np.concatenate, pairs))


@dataclass(frozen=True)
class Verdicts:
    """An entry for each link. `delivery` and `rssi` are the worse direction's, NaN if unknown."""

    length: Floats  # in metres, lengthened by obstacles; infinite if one blocks the link
    reach: Floats  # the range that applies to it
    measured: Flags
    delivery: Floats
    rssi: Floats
    strain: Floats
    good: Flags


class Links:
    """The air of a site with these heads: by its own tables, or by `tables` in their place.

    With `steady_only`, a shaky link does not count as good.
    """

    def __init__(
        self,
        site: Site,
        heads: Sequence[Point] = (),
        tables: Sequence[LinksTable] | None = None,
        *,
        steady_only: bool = False,
    ) -> None:
        self.site, self._heads, self._steady_only = site, heads, steady_only
        now = {head.id: head for head in (*site.fixed_heads, *heads)}
        then = {head.id: head for head in site.former_heads}
        # The site's own tables mean a head as it stood when they were measured.
        named = now | then if tables is None else then | now
        self.measured = Measured(site, [*named.values()], site.links if tables is None else tables)
        self.thresholds = self.measured.thresholds
        self.infers = site.surveyed and tables is None and bool(site.links)

    @cached_property
    def sensors(self) -> Radios:
        sensors = self.site.sensors
        place = self.measured.named(sensors)
        return Radios(positions(sensors), place, np.full(len(sensors), True), place == UNMEASURED)

    @cached_property
    def gateways(self) -> Radios:
        """A gateway that no table names takes the links of the mounting point under it."""
        stands = self.heads_at(positions(self.site.gateways))
        named = self.measured.named(self.site.gateways)
        return replace(stands, place=np.where(named == UNMEASURED, stands.place, named))

    def heads_at(self, places: Floats) -> Radios:
        none = absent = np.full(len(places), False)
        if len(self._absent_heads) and len(places):
            absent = KDTree(self._absent_heads).query(places)[0] <= TOLERANCE_M
        return Radios(places, self.measured.under(places), none, absent)

    @cached_property
    def _absent_heads(self) -> Floats:
        mounted = positions(self.site.fixed_heads if self.infers else ())
        return np.asarray(mounted[self.measured.under(mounted) == UNMEASURED])

    @cached_property
    def evidence(self) -> Evidence:
        """What the measurements say of the site as a whole."""
        return Evidence(self.measured, self.site)

    @cached_property
    def _nodes(self) -> tuple[dict[str, int], Radios]:
        points = (*self.site.gateways, *self._heads, *self.site.sensors)
        radios = self.gateways + self.heads_at(positions(self._heads)) + self.sensors
        return {point.id: row for row, point in enumerate(points)}, radios

    def places(self) -> dict[str, int]:
        """The measured place of each node, or UNMEASURED."""
        row, radios = self._nodes
        return dict(zip(row, radios.place.tolist(), strict=True))

    def judge(self, pairs: Sequence[tuple[str, str]]) -> Verdicts:
        """The verdict on the link between each pair of nodes."""
        row, radios = self._nodes
        ends = np.array([(row[a], row[b]) for a, b in pairs], dtype=np.int64).reshape(-1, 2)
        return self.between(radios[ends[:, 0]], radios[ends[:, 1]])

    def between(self, a: Radios, b: Radios, slack: float = TOLERANCE_M) -> Verdicts:
        """The verdict on each of `a` with the same row of `b`. `slack` is added to the range."""
        length, reach = self._spans(a, b)
        strain, good = length / reach, length <= reach + slack
        signals = self.measured.both_ways(a.place, b.place)
        if self.infers:
            guessed = ~signals.measured
            # A part of the site that the survey missed needs a way in, and not a new plan by guess.
            missed = a.is_absent & b.is_absent & good
            strain[guessed] = self.evidence.strain(a.xyz[guessed], b.xyz[guessed], length[guessed])
            strain[missed] = np.minimum(strain[missed], _MISSED)
            good = strain <= 1
        if signals.measured.any():
            met = self.thresholds.met(signals)
            if self._steady_only:
                met &= self._is_steady(signals)
            by_signal = np.where(met, self._strain_of(signals, length / reach), np.inf)
            strain = np.where(signals.measured, by_signal, strain)
            good = np.where(signals.measured, met, good)
        return Verdicts(length, reach, *signals, strain, good)

    def _spans(self, a: Radios, b: Radios) -> tuple[Floats, Floats]:
        rules = self.site.rules
        reach = np.where(a.is_sensor | b.is_sensor, rules.sensor_range, rules.head_range)
        return self.site.layout.distances(a.xyz, b.xyz), reach

    def _strain_of(self, signals: Signals, ranges: Floats) -> Floats:
        """Of good links. It grows with the share of the allowed loss used, and as signals fade."""
        as_far_as = 10 ** ((EDGE_DBM - signals.rssi) / DB_PER_DECADE)
        faint = np.tanh(np.where(np.isnan(signals.rssi), ranges, as_far_as))
        lossy = (1 - signals.delivery) / max(1 - self.thresholds.delivery, 1e-6)
        wear = 1 - (1 - faint) * (1 - 0.99 * lossy)
        steady = self._is_steady(signals)
        return np.asarray(np.where(steady, UNSURE * wear, SHAKY + (1 - SHAKY) * wear))

    def _is_steady(self, signals: Signals) -> Flags:
        return np.asarray(signals.delivery >= self.thresholds.with_margin.delivery - 1e-9)

    def horizon(self, *, sensors: bool) -> float:
        """The distance beyond which no unmeasured link is good, with a sensor on it or without."""
        reach = self.site.rules.sensor_range if sensors else self.site.rules.head_range
        if self.infers:
            return max(self.evidence.horizon, reach if len(self._absent_heads) else 0.0)
        return reach

    @cached_property
    def _heard(self) -> csr_array:
        count, pairs = len(self.measured.points), self.measured.heard()
        return csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))

    def good_pairs(
        self, rows: Radios, columns: Radios, tree: KDTree, slack: float
    ) -> tuple[Ints, Ints, Floats]:
        """The row, column and strain of each good link. `tree` holds the columns."""
        horizon = self.horizon(sensors=bool(rows.is_sensor.any()))
        reach = horizon + slack
        if not (self.measured.points or self.site.layout.obstacles):
            near = KDTree(rows.xyz).sparse_distance_matrix(tree, reach, output_type="ndarray")
            return near["i"], near["j"], near["v"] / horizon
        row, column = self._candidates(rows, columns, tree, reach)
        verdicts = self.between(rows[row], columns[column], slack)
        return row[verdicts.good], column[verdicts.good], verdicts.strain[verdicts.good]

    def _candidates(self, rows: Radios, columns: Radios, tree: KDTree, reach: float) -> Ints:
        """A row and a column for each pair within reach, or heard."""
        near = KDTree(rows.xyz).sparse_distance_matrix(tree, reach, output_type="ndarray")
        pairs = np.stack([near["i"], near["j"]])
        if not self._heard.nnz:
            return pairs

        def at_places(radios: Radios) -> csr_array:
            known = np.flatnonzero(radios.place != UNMEASURED)
            shape = (len(radios), self._heard.shape[0])
            return csr_array((np.ones(len(known)), (known, radios.place[known])), shape)

        heard = (at_places(rows) @ self._heard @ at_places(columns).T).nonzero()
        keys = np.ravel_multi_index(tuple(np.hstack([pairs, heard])), (len(rows), len(columns)))
        return np.stack(np.divmod(np.unique(keys), len(columns)))

    def as_reported(self, assumed: Floats) -> Floats:
        """An unmeasured link in range is taken to be good, so its signal clears the threshold."""
        lift = max(0.0, self.thresholds.with_margin.rssi - EDGE_DBM)
        return np.asarray(np.minimum(assumed + lift, LOUDEST_DBM))

    def signals(self) -> dict[str, dict[str, Signal]]:
        """For each node, the nodes that hear it at all. Unmeasured, all in range hear it well."""
        row, radios = self._nodes
        rules, names = self.site.rules, list(row)
        farthest = max(rules.sensor_range, rules.head_range) + TOLERANCE_M
        senders, receivers = self._candidates(radios, radios, KDTree(radios.xyz), farthest)
        length, reach = self._spans(radios[senders], radios[receivers])
        known = self.measured.one_way(radios.place[senders], radios.place[receivers])
        delivery = np.where(known.measured, known.delivery, length <= reach + TOLERANCE_M)
        assumed = self.as_reported(assumed_dbm(np.minimum(length / reach, 1)))
        rssi = np.where(np.isnan(known.rssi), assumed, known.rssi)
        heard = (delivery > 0) & (senders != receivers)
        columns = (senders, receivers, delivery, rssi, known.measured)
        signals: dict[str, dict[str, Signal]] = {name: {} for name in names}
        for sender, receiver, *signal in zip(*(c[heard].tolist() for c in columns), strict=True):
            signals[names[sender]][names[receiver]] = Signal(*signal)
        return signals

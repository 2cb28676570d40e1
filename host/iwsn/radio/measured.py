"""Links tables, with their names turned into places and their rows combined."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import Flags, Floats, Ints
from iwsn.errors import InputError
from iwsn.fields import suggestion
from iwsn.site.links_table import LinksTable
from iwsn.site.model import TOLERANCE_M, Point, Site, positions
from iwsn.site.rules import DEFAULT_MIN_DELIVERY
from iwsn.text import listing

UNMEASURED = -1
# The least that `min_rssi` can be set to.
ANY_SIGNAL_DBM = -150.0
_CLEAR_DB = 3.0
_CLEAR_SHARE_OF_LOSS = 0.3


class Signals(NamedTuple):
    """For each of some links: whether it is measured, its delivery, and its dBm or NaN."""

    measured: Flags
    delivery: Floats
    rssi: Floats

    def worst(self, other: "Signals") -> "Signals":
        return Signals(
            self.measured | other.measured,
            np.fmin(self.delivery, other.delivery),
            np.fmin(self.rssi, other.rssi),
        )

    def where(self, replaced: Flags, other: "Signals") -> "Signals":
        return Signals(*(np.where(replaced, b, a) for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Thresholds:
    """What both directions of a good link reach."""

    delivery: float
    rssi: float

    @classmethod
    def of(cls, site: Site) -> "Thresholds":
        rules = site.rules
        return cls(
            DEFAULT_MIN_DELIVERY if rules.min_delivery is None else rules.min_delivery,
            site.network.radio_kind.min_rssi if rules.min_rssi is None else rules.min_rssi,
        )

    @property
    def with_margin(self) -> "Thresholds":
        """What a link reaches if chance alone will not make the next survey find it bad."""
        return Thresholds(1 - _CLEAR_SHARE_OF_LOSS * (1 - self.delivery), self.rssi + _CLEAR_DB)

    def met(self, signals: Signals) -> Flags:
        delivers = (signals.delivery >= self.delivery - 1e-9) & (signals.delivery > 0)
        return np.asarray(delivers & ~(signals.rssi < self.rssi - 1e-9))

    def good_pairs(self, tables: Sequence[LinksTable]) -> set[tuple[str, str]]:
        """By their names, the pairs that some table finds good both ways."""
        rows = [row for table in tables for row in table.rows]
        delivery = np.array([row.delivery for row in rows])
        rssi = np.array([row.rssi for row in rows], dtype=np.float64)
        met = self.met(Signals(np.full(len(rows), True), delivery, rssi))
        good = {(row.sender, row.receiver) for row, fits in zip(rows, met, strict=True) if fits}
        return {(a, b) for a, b in good if a < b and (b, a) in good}

    def __str__(self) -> str:
        if self.rssi <= ANY_SIGNAL_DBM:
            return f"{100 * self.delivery:g}% and any signal"
        return f"{100 * self.delivery:g}% and {self.rssi:g} dBm"


class _Table:
    """One table's rows, by the numbers of their places."""

    def __init__(self, table: LinksTable, number: dict[str, int], count: int) -> None:
        self.age, self._count = table.age, count
        ends = np.array([(number[r.sender], number[r.receiver]) for r in table.rows], np.int64)
        ends = ends.reshape(-1, 2)
        # The extra last entry is the one that UNMEASURED indexes.
        self.named = np.isin(np.arange(count + 1), ends)
        keys = np.append(ends[:, 0] * count + ends[:, 1], count**2)
        delivery = np.array([*(row.delivery for row in table.rows), 0.0])
        rssi = np.array([*(row.rssi for row in table.rows), None], dtype=np.float64)
        # A head and its mounting point may both have a row. The worse comes first, and is found.
        order = np.lexsort((rssi, delivery, keys))
        self._keys, self._delivery, self._rssi = keys[order], delivery[order], rssi[order]

    @property
    def heard(self) -> Ints:
        return np.column_stack(np.divmod(self._keys[self._delivery > 0], self._count))

    def one_way(self, senders: Ints, receivers: Ints) -> Signals:
        measured = self.named[senders] & self.named[receivers] & (senders != receivers)
        keys = senders.astype(np.int64) * self._count + receivers
        row = np.searchsorted(self._keys, keys)
        found = measured & (self._keys[row] == keys)
        delivery = np.where(found, self._delivery[row], np.where(measured, 0.0, np.nan))
        return Signals(measured, delivery, np.where(found, self._rssi[row], np.nan))


class Measured:
    """The places that a site's tables name, numbered, and what was heard between them.

    Sensors and gateways are known by name. Heads are known by where they stand, so a head and the
    mounting point under it are one place.
    """

    def __init__(self, site: Site, heads: Sequence[Point], tables: Sequence[LinksTable]) -> None:
        self.thresholds = Thresholds.of(site)
        nodes = (*site.sensors, *site.gateways)
        stands = (*heads, *site.mounts)
        named = _named_points(tables, (*nodes, *stands))
        self._by_name = {p.id: n for n, p in enumerate(p for p in nodes if p.id in named)}
        points = [named[name] for name in self._by_name]
        others = [point for name, point in named.items() if name not in self._by_name]
        self._stands = KDTree(positions(others))
        first = self._stands.query_ball_point(positions(others), TOLERANCE_M, return_sorted=True)
        distinct, stand = np.unique([near[0] for near in first], return_inverse=True)
        self._stand_numbers = np.append(stand + len(points), UNMEASURED)
        number = dict(zip((p.id for p in others), self._stand_numbers.tolist(), strict=False))
        self.points: tuple[Point, ...] = (*points, *(others[n] for n in distinct))
        self.places = positions(self.points)
        # The place of each name in the tables.
        self.numbers: dict[str, int] = number | self._by_name
        self._tables = [_Table(table, self.numbers, len(self.points)) for table in tables]

    def named(self, nodes: Sequence[Point]) -> Ints:
        """The place of each sensor or gateway, or UNMEASURED."""
        return np.array([self._by_name.get(p.id, UNMEASURED) for p in nodes], dtype=np.int64)

    def under(self, places: Floats) -> Ints:
        """The place of a head at each row of x, y, z, or UNMEASURED."""
        if not self._stands.n:
            return np.full(len(places), UNMEASURED)
        nearest = self._stands.query(places, distance_upper_bound=TOLERANCE_M)[1]
        return np.asarray(self._stand_numbers[nearest])

    def heard(self) -> Ints:
        """Rows of sender and receiver: every direction in which some table has a frame arrive."""
        pairs = np.vstack([np.empty((0, 2), np.int64), *(table.heard for table in self._tables)])
        return np.unique(pairs, axis=0)

    def one_way(self, senders: Ints, receivers: Ints) -> Signals:
        """The worst that the newest tables to measure each direction say of it.

        What an older table found bad stays bad until it is good with a margin, so that a link
        that hovers at the threshold is not taken up and dropped by turns.
        """
        unknown = np.full(len(senders), np.nan)
        known = nothing = Signals(np.zeros(len(senders), np.bool_), unknown, unknown)
        for age in sorted({table.age for table in self._tables}, reverse=True):
            new = nothing
            for table in self._tables:
                if table.age == age:
                    new = new.worst(table.one_way(senders, receivers))
            hovers = self.thresholds.met(new) & ~self.thresholds.with_margin.met(new)
            was_bad = known.measured & ~self.thresholds.met(known)
            known = known.where(new.measured & ~(hovers & was_bad), new)
        return known

    def both_ways(self, a: Ints, b: Ints) -> Signals:
        """The worse direction of each link."""
        return self.one_way(a, b).worst(self.one_way(b, a))


def _named_points(tables: Sequence[LinksTable], known: Sequence[Point]) -> dict[str, Point]:
    """The point that each name in the tables stands for."""
    sources = {name: table.source for table in tables for name in table.names}
    points: dict[str, Point] = {}
    for point in known if sources else ():
        if point.id in sources and points.setdefault(point.id, point) is not point:
            first = points[point.id]
            if np.ptp(positions([first, point]), axis=0).max() > TOLERANCE_M:
                raise InputError(
                    f"{sources[point.id]}: {point.id!r} names two places, at {first.x:g},"
                    f"{first.y:g} and at {point.x:g},{point.y:g}. Rename the mounting point."
                )
    if unknown := [name for name in sources if name not in points]:
        hint = suggestion(unknown[0], (point.id for point in known))
        more = f" Also unknown: {listing(unknown[1:])}." if unknown[1:] else ""
        raise InputError(
            f"{sources[unknown[0]]}: no sensor, gateway, mounting point or head is named "
            f"{unknown[0]!r}. {hint}{more}"
        )
    return points

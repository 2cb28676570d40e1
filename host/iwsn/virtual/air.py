"""Who really hears whom, and how well: the same for the lab and for the simulator.

This is apart from what the planner believes, so that a drill can prove a plan wrong.
"""

import hashlib
import math
import random
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, ndtri

from iwsn.arrays import Floats, Ints
from iwsn.errors import InputError
from iwsn.plan.model import Plan
from iwsn.radio.links import DB_PER_DECADE, EDGE_DBM, LOUDEST_DBM, Links
from iwsn.radio.trace import Trace
from iwsn.site.links_table import LinksTable, Sample
from iwsn.site.model import Point, positions
from iwsn.site.readers.tables.links import read_links

MAX_SHADOWING_DB = 20
# Assumed: half of all frames arrive at this strength, and 96% at the end of the range.
_HALF_DBM, _SLOPE_DB = EDGE_DBM - 4, 1.3
_LEAST_DELIVERY = 0.02
# However lucky a shadowed link is, it reaches no further than so many ranges.
_FARTHEST_RANGES = 3
# Below this, the radio's retries no longer hide a link's loss.
_BROKEN_DELIVERY = 0.5


class Reception(NamedTuple):
    """How well one node hears another."""

    delivery: float  # of a single try
    rssi: int


Hearers = dict[str, dict[str, Reception]]


class Air:
    """The air of a plan's site: as a links table has it, shadowed at random, or as planned.

    `hearers[sender][receiver]` is missing where nothing is heard. A table with times is replayed,
    and one with several channels gives each its own air. `note` is told of anything assumed.
    """

    def __init__(
        self,
        plan: Plan,
        table: Path | str | LinksTable | None = None,
        *,
        shadowing_db: float = 0.0,
        seed: int = 0,
        note: Callable[[str], None] = lambda text: None,
    ) -> None:
        if not 0 <= shadowing_db <= MAX_SHADOWING_DB:
            raise InputError(f"shadowing is {shadowing_db:g} dB. Give 0 to {MAX_SHADOWING_DB}.")
        if table is not None and shadowing_db:
            raise InputError("the air comes from a links table or from shadowing. Give only one.")
        self._plan = plan
        self._tries = plan.site.network.radio_kind.timing.tries
        # For each radio that has been turned down. `hearers` has its links at full power.
        self.below_full_power_db: dict[str, float] = {}
        self._half_dbm = _HALF_DBM - EDGE_DBM + float(plan.links.as_reported(np.array(EDGE_DBM)))
        self._shadowing = shadowing_db, seed
        self._table = read_links(table) if isinstance(table, str | Path) else table
        self._trace = self._trace_of(plan, note)
        # By channel, for those that a radio has been on. None stands for all.
        self._hearers: dict[int | None, Hearers] = {}
        self._changes: dict[int | None, deque[Sample]] = {}
        self._elapsed, self._next_change = 0.0, math.inf
        if shadowing_db:
            self.description = f"air with {shadowing_db:g} dB of shadowing, from seed {seed}"
        elif self._table:
            self.description = f"the air of {self._table.source}"
        else:
            self.description = "the air that the plan assumes"
        self.on(plan.site.network.radio_channel)  # A bad name in the table is refused at once.

    @property
    def hearers(self) -> Hearers:
        """Those of the plan's channel."""
        return self.on(self._plan.site.network.radio_channel)

    @property
    def channels(self) -> tuple[int, ...]:
        """Those that a table of several has. Nothing is heard on any other."""
        return self._table.channels if self._table and len(self._table.channels) > 1 else ()

    def on(self, channel: int) -> Hearers:
        """Who hears whom on a channel. The result is kept up to date in place."""
        key = channel if self.channels else None
        if key not in self._hearers:
            self._hearers[key] = {}
            self._replay(key)
        return self._hearers[key]

    def advance(self, elapsed: float) -> None:
        """Bring the air to so many seconds after the start."""
        is_rewound, self._elapsed = elapsed < self._elapsed, elapsed
        if is_rewound and self._changes:
            for channel in self._hearers:
                self._replay(channel)
        elif elapsed >= self._next_change:
            self._apply_changes()

    def _trace_of(self, plan: Plan, note: Callable[[str], None]) -> Trace | None:
        if not self._table:
            return None
        network = plan.site.network
        self._table.require_channel(network.radio_channel, network.radio_kind.uses_wifi, note)
        return Trace(plan.site, plan.heads, self._table)

    def _replay(self, channel: int | None) -> None:
        """Make a channel's air afresh, from the start up to now."""
        if not self._trace:
            is_shadowed = bool(self._shadowing[0])
            fresh = (
                _shadowed(self._plan, *self._shadowing) if is_shadowed else _of(self._plan.links)
            )
        elif channel is None or channel in self.channels:
            fresh = _of(self._trace.at_start(channel))
            if changes := self._trace.changes(channel):
                self._changes[channel] = deque(changes)
        else:
            fresh = {node: {} for node in self._plan.points}
        for sender, heard in fresh.items():
            self._hearers[channel].setdefault(sender, {}).clear()  # The radios hold these tables.
            self._hearers[channel][sender].update(heard)
        self._apply_changes()

    def _apply_changes(self) -> None:
        self._next_change = math.inf
        for channel, changes in self._changes.items():
            while changes and (changes[0].time or 0.0) <= self._elapsed:
                self._apply(changes.popleft(), self._hearers[channel])
            if changes:
                self._next_change = min(self._next_change, changes[0].time or 0.0)

    def _apply(self, row: Sample, hearers: Hearers) -> None:
        assert self._trace
        if row.delivery:
            rssi = self._trace.assumed_rssi(*row.link) if row.rssi is None else row.rssi
            hearers[row.sender][row.receiver] = Reception(row.delivery, round(rssi))
        else:
            hearers[row.sender].pop(row.receiver, None)

    def follow(self, plan: Plan) -> None:
        """Take in a new plan's places. Nodes that have left the plan stay on the air."""
        old, new = self._plan, plan.points

        def left(points: Sequence[Point]) -> tuple[Point, ...]:
            return tuple(point for point in points if point.id not in new)

        site = replace(
            plan.site,
            sensors=plan.site.sensors + left(old.site.sensors),
            gateways=plan.site.gateways + left(old.site.gateways),
        )
        heads, choices = plan.heads + left(old.heads), {**old.choices, **plan.choices}
        whole = replace(plan, site=site, heads=heads, choices=choices)
        self._plan, self._trace = whole, self._trace_of(whole, lambda text: None)
        if whole.points != old.points:
            for channel in self._hearers:
                self._replay(channel)

    def delivery(self, sender: str, receiver: str, channel: int | None = None) -> float:
        """Of a single try, by default on the plan's channel."""
        reception = (self.on(channel) if channel else self.hearers)[sender].get(receiver)
        return self.weakened(sender, reception).delivery if reception else 0.0

    def weakened(self, sender: str, reception: Reception) -> Reception:
        """A link at its sender's present power, by the assumed curve of delivery against signal."""
        drop_db = self.below_full_power_db.get(sender)
        if not drop_db:
            return reception
        margin_db = reception.rssi - self._half_dbm
        share = expit((margin_db - drop_db) / _SLOPE_DB) / expit(margin_db / _SLOPE_DB)
        return Reception(reception.delivery * float(share), round(reception.rssi - drop_db))

    def carry(
        self,
        sender: str,
        receiver: str,
        rng: random.Random,
        *,
        unicast: bool,
        channel: int | None = None,
    ) -> tuple[bool, bool]:
        """Whether a frame arrives, and whether the sender's radio learns of it, on idle air."""
        arrived = False
        for _ in range(self._tries if unicast else 1):
            if rng.random() < self.delivery(sender, receiver, channel):
                arrived = True
                if unicast and rng.random() < self.delivery(receiver, sender, channel):
                    return True, True
        return arrived, False

    def links_at_fault(self, dead: str) -> list[str]:
        """In words and the worst first, the bad links that a drill of this node depends on.

        Links that merely lose frames are named only if none is broken.
        """
        plan = self._plan
        needed: dict[tuple[str, str], float] = {}
        for node in plan.choices:
            usual = [node, *(plan.route(node) or plan.choices[node][:1])]
            if dead in usual:
                detour = [] if node == dead else [node, *(plan.route(node, dead) or ())]
                for a, b in (*pairwise(usual), *pairwise(detour)):
                    needed[a, b] = min(self.delivery(a, b), self.delivery(b, a))
        broken = min(needed.values(), default=1) < _BROKEN_DELIVERY
        least = _BROKEN_DELIVERY if broken else plan.links.thresholds.delivery
        return [
            f"{a} -> {b} ({self.delivery(a, b):.0%} up, {self.delivery(b, a):.0%} down)"
            for a, b in sorted(needed, key=needed.__getitem__)
            if needed[a, b] < least
        ]


def _of(links: Links) -> Hearers:
    return {
        sender: {name: Reception(each.delivery, round(each.rssi)) for name, each in heard.items()}
        for sender, heard in links.signals().items()
    }


def _shadowed(plan: Plan, shadowing_db: float, seed: int) -> Hearers:
    """The path loss that the plan's ranges imply, and a normal deviation for each pair."""
    links, rules = Links(plan.site, plan.heads, ()), plan.site.rules
    radios = links.gateways + links.heads_at(positions(plan.heads)) + links.sensors
    farthest = _FARTHEST_RANGES * max(rules.sensor_range, rules.head_range)
    a, b = KDTree(radios.xyz).query_pairs(farthest, output_type="ndarray").T
    spans = links.between(radios[a], radios[b])
    ranges = np.maximum(spans.length / spans.reach, 1e-9)
    dbm = EDGE_DBM - DB_PER_DECADE * np.log10(ranges)
    dbm = np.minimum(dbm + shadowing_db * _deviations(radios.xyz, a, b, seed), LOUDEST_DBM)
    delivery = expit((dbm - _HALF_DBM) / _SLOPE_DB)
    heard = (delivery >= _LEAST_DELIVERY) & (ranges <= _FARTHEST_RANGES)
    names = list(plan.points)
    hearers: Hearers = {name: {} for name in names}
    columns = (column[heard].tolist() for column in (a, b, delivery, links.as_reported(dbm)))
    for one, other, share, strength in zip(*columns, strict=True):
        reception = Reception(share, round(strength))
        hearers[names[one]][names[other]] = hearers[names[other]][names[one]] = reception
    return hearers


def _deviations(places: Floats, a: Ints, b: Ints, seed: int) -> Floats:
    """Standard normal, and set by the two places alone: a new plan finds the same air."""
    texts = (f"{seed} {x:.3f} {y:.3f} {z:.3f}".encode() for x, y, z in places.tolist())
    keys = np.frombuffer(b"".join(hashlib.sha256(text).digest()[:8] for text in texts), "<u8")
    # The high bits of the wrapped product of two random odd numbers are uniform.
    mixed = (keys[a] | np.uint64(1)) * (keys[b] | np.uint64(1))
    return np.asarray(ndtri(((mixed >> np.uint64(12)) + 0.5) / 2**52))

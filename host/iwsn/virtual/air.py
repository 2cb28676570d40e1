"""Who really hears whom, and how well: the same for the lab and for the simulator.

This is apart from what the planner believes, so that a drill can prove a plan wrong.
"""

import hashlib
import random
from collections.abc import Sequence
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
    delivery: float  # of a single try
    rssi: int


Hearers = dict[str, dict[str, Reception]]


class Air:
    """The air of a plan's site: as a links table has it, shadowed at random, or as planned.

    `hearers[sender][receiver]` is missing where nothing is heard.
    """

    def __init__(
        self,
        plan: Plan,
        table: Path | str | None = None,
        *,
        shadowing_db: float = 0.0,
        seed: int = 0,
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
        self._source = table, shadowing_db, seed
        if shadowing_db:
            self.description = f"air with {shadowing_db:g} dB of shadowing, from seed {seed}"
            self.hearers = _shadowed(plan, shadowing_db, seed)
        elif table is not None:
            self.description = f"the air of {table}"
            network = plan.site.network
            air = read_links(table).on_channel(network.radio_channel, network.radio_kind.uses_wifi)
            self.hearers = _hearers(Links(plan.site, plan.heads, [air]))
        else:
            self.description = "the air that the plan assumes"
            self.hearers = _hearers(plan.links)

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
        self._plan = replace(plan, site=site, heads=heads, choices=choices)
        if self._plan.points != old.points:
            table, shadowing_db, seed = self._source
            fresh = Air(self._plan, table, shadowing_db=shadowing_db, seed=seed)
            for sender, heard in fresh.hearers.items():
                self.hearers.setdefault(sender, {}).clear()  # The radios hold these tables.
                self.hearers[sender].update(heard)

    def delivery(self, sender: str, receiver: str) -> float:
        reception = self.hearers[sender].get(receiver)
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
        self, sender: str, receiver: str, rng: random.Random, *, unicast: bool
    ) -> tuple[bool, bool]:
        """Whether a frame arrives, and whether the sender's radio learns of it, on idle air."""
        arrived = False
        for _ in range(self._tries if unicast else 1):
            if rng.random() < self.delivery(sender, receiver):
                arrived = True
                if unicast and rng.random() < self.delivery(receiver, sender):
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


def _hearers(links: Links) -> Hearers:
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

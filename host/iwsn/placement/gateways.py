"""Proposing gateways: how many, where and why; and what one more would save."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra, minimum_spanning_tree
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from iwsn.arrays import Floats
from iwsn.errors import InputError, NoPlanError
from iwsn.placement.advice import more_spots
from iwsn.placement.options import Listener
from iwsn.placement.problem import MOST_HOPS
from iwsn.placement.spots import candidate_spots, in_each_area, one_per_cell
from iwsn.radio.capacity import sensors_per_gateway
from iwsn.radio.links import Links
from iwsn.radio.neighbours import Neighbours
from iwsn.site.earth import with_degrees
from iwsn.site.model import MAX_GATEWAYS, Point, Site, positions, unused_ids
from iwsn.site.places import whereabouts_of
from iwsn.site.terrain import Terrain
from iwsn.text import counted, listing

# The share of its range that a hop can be counted on to cover.
_STRIDE = 0.85


class _Sketch:
    """The site as a few hundred groups of sensors, and how far a route between two would run."""

    def __init__(self, site: Site, groups: int) -> None:
        sensors, reach = positions(site.sensors), site.rules.head_range
        size = max(np.ptp(sensors, axis=0).max(), 1.0) / 4096
        while len(kept := one_per_cell(sensors, size)) > groups:
            size *= 1.3
        self.places = sensors[kept]
        self.weights = np.bincount(KDTree(self.places).query(sensors)[1], minlength=len(kept))
        self.metres = straight = cdist(self.places, self.places)
        if not site.rules.max_hops:
            # Left to itself, a plan passes from clump to clump and does not cross empty land.
            roads = np.where(straight <= max(reach, 2.5 * size), straight, 0)
            roads = np.maximum(roads, minimum_spanning_tree(straight).toarray())
            self.metres = dijkstra(roads, directed=False)
        given = cdist(positions(site.gateways), self.places)
        self._given = self.metres[given.argmin(axis=1)] + given.min(axis=1, keepdims=True)
        # A high power spares the farthest sensors; a low one the most.
        self._pain = (self.metres / reach) ** (8 if site.rules.max_hops else 2) * self.weights
        self._given_pain = (self._given / reach) ** (8 if site.rules.max_hops else 2) * self.weights
        self.centres: list[int] = []

    @property
    def count(self) -> int:
        return len(self._given) + len(self.centres)

    @property
    def spans(self) -> Floats:
        """From each gateway to each group."""
        return np.vstack([self._given, self.metres[self.centres]])

    def add(self) -> None:
        """Add the gateway that helps most."""
        now = np.vstack([self._given_pain, self._pain[self.centres]]).min(axis=0, initial=np.inf)
        self.centres.append(int(np.minimum(self._pain, now).sum(axis=1).argmin()))

    def settle(self) -> None:
        """Move each to the middle of the sensors that it serves, until none moves."""
        for _ in range(30):
            before, serving = list(self.centres), self.spans.argmin(axis=0) - len(self._given)
            for number in np.unique(serving[serving >= 0]).tolist():
                own = np.flatnonzero(serving == number)
                self.centres[number] = int(own[self._pain[np.ix_(own, own)].sum(axis=1).argmin()])
            if self.centres == before:
                return


def refuse_contradictions(site: Site) -> None:
    rules, given = site.rules, len(site.gateways)
    if rules.gateway_count and rules.gateway_count < given:
        raise InputError(
            f"gateway_count is {rules.gateway_count}, but the site has {given} gateways. "
            "Raise it, or leave it out."
        )
    if rules.survive_gateway and (rules.gateway_count or given) == 1:
        raise InputError(
            "with one gateway, no plan can survive its loss. Give a second --gateway, "
            "or --gateway-count 2 to have one proposed."
        )


def with_gateways(site: Site, listener: Listener) -> Site:
    """The site with the gateways that it lacks: up to `gateway_count`, or as many as it needs."""
    rules, given = site.rules, len(site.gateways)
    if rules.gateway_count and rules.gateway_count < given:
        refuse_contradictions(site)
    if given >= (rules.gateway_count or 1 + rules.survive_gateway):
        return site
    places, reason = _places(site)
    added = gateways_near(site, Terrain(site), places)
    where = listing([f"{gateway.id} ({whereabouts_of(site, gateway)})" for gateway in added])
    listener.note(
        f"{'More gateways are needed' if given else 'No gateway was given'}, so {where} "
        f"{'is' if len(added) == 1 else 'are'} proposed: {reason}. "
        "Use --gateway to put each where it can be wired."
    )
    return replace(site, gateways=site.gateways + added)


def _places(site: Site) -> tuple[list[Floats], str]:
    """Roughly where the missing gateways go, and why there are that many."""
    rules, asked = site.rules, site.rules.gateway_count
    capacity = max(1, sensors_per_gateway(site.network, rules))
    fewest = asked or (1 if site.gateways else math.ceil(len(site.sensors) / capacity))
    sketch = _Sketch(site, min(max(400, 10 * fewest), 2500))
    hops = min(rules.max_hops or MOST_HOPS, MOST_HOPS)
    reason = f"gateway_count is {asked}" if asked else "one is enough for the traffic and the hops"
    while sketch.count < (asked or 1):
        sketch.add()
    while not (asked or site.gateways) and sketch.count < min(MAX_GATEWAYS, len(sketch.places)):
        if sketch.count >= fewest or sketch.count < 8:
            sketch.settle()
        farthest = sketch.spans.min(axis=0).max()
        busiest = np.bincount(sketch.spans.argmin(axis=0), sketch.weights).max()
        # Gateways that hear each other share one channel, so more of them would carry no more.
        if busiest > capacity and farthest > rules.head_range and sketch.count < 2 * fewest:
            period = site.network.period
            reason = f"at a period of {period:g} s, one carries about {counted(capacity, 'sensor')}"
        elif farthest > _STRIDE * (rules.sensor_range + hops * rules.head_range):
            reason = f"with fewer, routes would pass the limit of {counted(hops, 'hop')}"
        else:
            break
        sketch.add()
    sketch.settle()
    places = list(sketch.places[sketch.centres])
    if rules.survive_gateway and sketch.count == 1:
        # Within reach of the first, the second needs no heads to bridge the two.
        places += [*places, *positions(site.gateways)]
        reason = "the plan must survive the loss of one"
    return places, reason


def gateways_near(site: Site, terrain: Terrain, places: list[Floats]) -> tuple[Point, ...]:
    """A new gateway on a free spot near each place, clear of the others where there is room."""
    free = (candidate_spots(wide, terrain) for wide in in_each_area(site, terrain))
    fixed = len(site.fixed_heads)
    spots = next((spots[fixed:] for spots in free if len(spots) - fixed >= len(places)), None)
    if spots is None:
        raise NoPlanError(
            f"there is no spot for a gateway. {more_spots(site)}", [s.id for s in site.sensors]
        )
    links, tree, gateways = Links(site), KDTree(spots), list(site.gateways)
    clearance = max(site.rules.head_spacing or 0, site.rules.head_range / 10 * (not site.links))
    taken = (*site.sensors, *site.gateways, *site.fixed_heads, *site.former_heads, *site.mounts)
    for name, place in zip(unused_ids("G", {p.id for p in taken}), places, strict=False):
        near = tree.query(place, k=range(1, min(len(spots), 2000) + 1))[1]
        room = cdist(spots[near], positions(gateways)).min(axis=1, initial=np.inf)
        near = near[np.argsort(-np.minimum(room, clearance + 1e-3), kind="stable")[:8]]
        if site.links:
            heard = Neighbours.of(links, links.heads_at(spots[near]), links.heads_at(spots))
            near = near[np.argsort(-heard.counts, kind="stable")]
        x, y, z = spots[near[0]].tolist()
        gateways.append(Point(name, x, y, z if terrain.has_heights or z else None))
    return with_degrees(site.crs, gateways[len(site.gateways) :])

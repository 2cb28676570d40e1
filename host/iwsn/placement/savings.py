"""What one more gateway would save, estimated on the heads of a finished plan."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from iwsn.arrays import Flags, Floats, Ints
from iwsn.plan.model import Plan
from iwsn.radio.neighbours import Neighbours
from iwsn.site.model import positions

_CHAINS_TRIED = 4
_PLACES_TRIED = 24


def another_gateway(plan: Plan) -> dict[str, Any] | None:
    """The head to put it beside, the relays that could go, and the hops before and after.

    Hops are the fewest that the links allow. None if every head reaches a gateway already.
    """
    if max(plan.hops.values(), default=0) < 2:
        return None
    count = len(plan.heads)
    radios = plan.links.heads_at(positions(plan.heads)) + plan.links.gateways
    links = Neighbours.of(plan.links, radios, radios).matrix(len(radios))
    gateways = np.arange(count, len(radios))
    before = _hops(links, gateways, np.full(len(radios), True))[:count]
    options = []
    for chain in [np.empty(0, np.int64), *_longest_chains(plan, links)]:
        kept = ~np.isin(np.arange(len(radios)), chain)
        without = _hops(links, gateways, kept)
        cut_off = np.flatnonzero(kept & np.isinf(without))
        if len(chain) and not len(cut_off):
            continue  # Those relays are there for a hop limit, or to back others up.
        places = cut_off if len(chain) else np.flatnonzero(before >= np.median(before))
        for head in places[:: -(-len(places) // _PLACES_TRIED)].tolist():
            hops = np.minimum(without, np.maximum(_hops(links, np.array([head]), kept), 1))
            if np.isfinite(after := hops[:count][kept[:count]]).all():
                options.append((-len(chain), float(after.mean()), int(after.max()), head))
    relays, mean, most, head = min(options)
    return {
        "beside": plan.heads[head].id,
        "heads_saved": -relays,
        "mean_hops": [round(float(before.mean()), 1), round(mean, 1)],
        "most_hops": [int(before.max()), most],
    }


def _hops(links: csr_array, sources: Ints, kept: Flags) -> Floats:
    among = links if kept.all() else csr_array(links.multiply(kept[None]))
    among.eliminate_zeros()
    return np.asarray(dijkstra(among, indices=sources, min_only=True, unweighted=True))


def _longest_chains(plan: Plan, links: csr_array) -> list[Ints]:
    """Groups of linked heads that no sensor lists, and that need not stay."""
    needed = {head for sensor in plan.site.sensors for head in plan.choices[sensor.id]}
    needed.update(head.id for head in plan.site.fixed_heads)
    relays = np.flatnonzero([head.id not in needed for head in plan.heads])
    chain = connected_components(links[relays][:, relays])[1]
    return [relays[chain == n] for n in np.argsort(-np.bincount(chain))[:_CHAINS_TRIED]]

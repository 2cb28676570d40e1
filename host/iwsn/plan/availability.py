"""For how much of the measured time a plan's sensors had a route."""

from dataclasses import dataclass

import numpy as np

from iwsn.plan.model import Plan
from iwsn.radio.history import LinkHistory

# Below this, the radio's retries no longer hide a link's loss.
USABLE_DELIVERY = 0.5


@dataclass(frozen=True)
class Availability:
    """Shares of sensor-hours with a route over planned links. Seats and rescue do not count."""

    all_alive: float
    worst_head: str
    without_it: float


def availability(plan: Plan, history: LinkHistory) -> Availability:
    """An unmeasured link is taken to be usable."""
    number = {node: row for row, node in enumerate(plan.roles)}
    ends = np.array([(number[node], number[choice]) for node, choice in history.links])
    # One bit for each moment, which lets a large plan be judged for every dead head.
    usable = np.packbits(~(history.delivery < USABLE_DELIVERY - 1e-9), axis=1)
    hours = np.diff(history.edges)
    sensors = [number[sensor.id] for sensor in plan.site.sensors]

    def share(dead: str | None) -> float:
        live = ends[:, 0] != number.get(dead or "", -1)
        (nodes, choices), links = ends[live].T, usable[live]
        routed = np.zeros((len(number), usable.shape[1]), np.uint8)
        routed[[number[gateway.id] for gateway in plan.site.gateways]] = 0xFF
        while (news := routed[choices] & links & ~routed[nodes]).any():
            changed = news.any(axis=1)
            np.bitwise_or.at(routed, nodes[changed], news[changed])
        with_route = np.unpackbits(routed[sensors], axis=1, count=len(hours)).mean(axis=0)
        return float(np.average(with_route, weights=hours))

    without = {head.id: share(head.id) for head in plan.heads}
    worst = min(without, key=without.__getitem__)
    return Availability(share(None), worst, without[worst])

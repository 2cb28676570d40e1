"""How often a plan's sensors can be expected to lack a route, going by its links' mean delivery."""

import math
import zlib

import numpy as np

from iwsn.plan.model import Plan

# So many moments are drawn. Each is one bit of a whole number, so that all are judged at once.
_MOMENTS = 8192
_ALWAYS = (1 << _MOMENTS) - 1
# Assumed: a link with this mean delivery is out half of the time, and its odds of that fall by a
# factor of e with each such step up. That is about how Tutornet's links behave.
_HALF_OUT, _STEP = 0.55, 0.08
# A head is seldom dead, so the outages while one is count for this much less.
_WEIGHT_OF_WORST_DEAD_HEAD, _WEIGHT_OF_ANY_DEAD_HEAD = 0.1, 0.1


class Outages:
    """A link's moments are drawn from its two places, so that all plans meet the same ones."""

    def __init__(self) -> None:
        self._drawn: dict[tuple[str, str], int] = {}

    def risk(self, plan: Plan, delivery: dict[tuple[str, str], float]) -> float:
        """The share of the time cut off, and a little of that with a head dead. Lower is better."""
        place = {node: plan.mount_of(node) or node for node in plan.points}
        links = [
            (node, choice, self._usable(place[node], place[choice], delivery[node, choice]))
            for node, choice in plan.planned_links
        ]
        with_one_dead = [_cut_off(plan, links, head.id) for head in plan.heads]
        return (
            _cut_off(plan, links, None)
            + _WEIGHT_OF_WORST_DEAD_HEAD * max(with_one_dead)
            + _WEIGHT_OF_ANY_DEAD_HEAD * sum(with_one_dead) / len(with_one_dead)
        )

    def _usable(self, one: str, other: str, delivery: float) -> int:
        key = (one, other) if one < other else (other, one)
        if key not in self._drawn:
            out = 1 / (1 + math.exp((delivery - _HALF_OUT) / _STEP))
            draws = np.random.default_rng(zlib.crc32(repr(key).encode())).permutation(_MOMENTS)
            self._drawn[key] = int.from_bytes(np.packbits(draws >= out * _MOMENTS).tobytes())
        return self._drawn[key]


def _cut_off(plan: Plan, links: list[tuple[str, str, int]], dead: str | None) -> float:
    routed = {node: _ALWAYS if role == "gateway" else 0 for node, role in plan.roles.items()}
    has_grown = True
    while has_grown:
        has_grown = False
        for node, choice, usable in links:
            if node != dead and (grown := routed[node] | routed[choice] & usable) != routed[node]:
                routed[node], has_grown = grown, True
    with_route = sum(routed[sensor.id].bit_count() for sensor in plan.site.sensors)
    return 1 - with_route / (_MOMENTS * len(plan.site.sensors))

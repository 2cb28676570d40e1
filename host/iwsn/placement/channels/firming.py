"""Among plans with equally many heads, finding one that weak links will cut off less often.

The search takes every link that reaches the thresholds for good. On busy air they differ widely.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwsn.arrays import Flags
from iwsn.placement.budget import Budget
from iwsn.placement.by_hand import relink
from iwsn.placement.channels.outages import Outages
from iwsn.plan.check import check_plan
from iwsn.plan.model import Plan
from iwsn.radio.links import Radios
from iwsn.site.model import Point, positions

# A smaller gain is within the noise of the draws.
_LEAST_GAIN = 0.01
# Firmer uplinks may lengthen the routes by so much.
_MOST_STRETCH = 1.25
# Better uplinks will not make up for a move that multiplies the risk by so much.
_HOPELESS = 1.5
# Moves of a head are tried until so many nodes have been linked up afresh, which takes seconds.
_MOST_WORK = 4000


def firmed(plan: Plan, budget: Budget) -> Plan:
    """Move heads to other mounting points and change their backups, while that lowers the risk."""
    if not (plan.site.mounts and plan.links.judge(plan.planned_links).measured.all()):
        return plan
    return _Firming(plan, budget).run()


class _Firming:
    def __init__(self, plan: Plan, budget: Budget) -> None:
        self._first, self._budget, self._outages = plan, budget, Outages()
        site, links = plan.site, plan.links
        places = positions(site.mounts)
        allowed = site.layout.allows(places) & site.in_area(places)
        allowed &= links.heads_at(places).place >= 0
        self._mounts = [mount for mount, ok in zip(site.mounts, allowed, strict=True) if ok]
        self._work = 0

    def run(self) -> Plan:
        risk, best = self._with_best_uplinks(self._first)
        has_improved = True
        while has_improved:
            has_improved = False
            for head in best.heads:
                for moved in self._moves(best, head):
                    moved_risk, moved = self._with_best_uplinks(moved, _HOPELESS * risk)
                    if moved_risk < (1 - _LEAST_GAIN) * risk:
                        risk, best, has_improved = moved_risk, moved, True
        return replace(self._first, heads=best.heads, choices=best.choices)

    def _moves(self, plan: Plan, head: Point) -> Iterator[Plan]:
        """The sound plans that have this head on another mounting point."""
        site = plan.site
        if head in site.fixed_heads:
            return
        others = [each for each in plan.heads if each.id != head.id]
        for mount in self._stand_ins(plan, others):
            if self._work > _MOST_WORK or self._budget.spent():
                return
            self._work += len(plan.choices)
            heads = [replace(mount, id=h.id) if h.id == head.id else h for h in plan.heads]
            moved = relink(site, heads, plan.assignment, plan.choices)
            if not check_plan(moved) and moved.links.judge(moved.planned_links).measured.all():
                yield moved

    def _stand_ins(self, plan: Plan, others: list[Point]) -> list[Point]:
        """The free mounting points that, with these heads, leave no node short of good links."""
        links, rules = plan.links, plan.site.rules
        taken = {plan.mount_of(head.id) for head in plan.heads}
        free = [mount for mount in self._mounts if mount.id not in taken]
        spots, heads = links.heads_at(positions(free)), links.heads_at(positions(others))
        parents = heads + links.gateways

        def good(rows: Radios, columns: Radios) -> Flags:
            row, column = np.indices((len(rows), len(columns))).reshape(2, -1)
            found = links.between(rows[row], columns[column])
            return (found.good & found.measured).reshape(len(rows), len(columns))

        short = good(links.sensors, heads).sum(axis=1) < rules.sensor_heads
        lonely = good(heads, parents).sum(axis=1) < rules.head_links
        fits = good(links.sensors[short] + heads[lonely], spots).all(axis=0)
        fits &= good(spots, parents).sum(axis=1) >= rules.head_links
        return [mount for mount, ok in zip(free, fits, strict=True) if ok]

    def _with_best_uplinks(self, plan: Plan, hopeless: float = math.inf) -> tuple[float, Plan]:
        parents = [node for node, role in plan.roles.items() if role != "sensor"]
        pairs = [(head.id, other) for head in plan.heads for other in parents if other != head.id]
        pairs += plan.planned_links
        found = plan.links.judge(pairs)
        is_good = (found.good & found.measured).tolist()
        delivery = {p: d for p, d, ok in zip(pairs, found.delivery, is_good, strict=True) if ok}
        risk = self._outages.risk(plan, delivery)
        if risk > hopeless:
            return risk, plan
        most_hops = _MOST_STRETCH * sum(plan.hops.values()) + 1
        for head in plan.heads:
            for other in parents:
                if (head.id, other) not in delivery or self._budget.spent():
                    continue
                for choices in _with_one_replaced(plan.choices[head.id], other):
                    changed = replace(plan, choices={**plan.choices, head.id: choices})
                    changed_risk = self._outages.risk(changed, delivery)
                    is_better = changed_risk < (1 - _LEAST_GAIN) * risk
                    if (
                        is_better
                        and sum(changed.hops.values()) <= most_hops
                        and not check_plan(changed)
                    ):
                        risk, plan = changed_risk, changed
        return risk, plan


def _with_one_replaced(choices: tuple[str, ...], other: str) -> list[tuple[str, ...]]:
    if other in choices:
        return []
    return [(*choices[:-1], other), (other, *choices[1:]), (*choices[1:], other)]

"""Judging a plan from its own content. Nothing here is shared with the solvers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.spatial import KDTree

from iwsn.plan.link_faults import nearest_faults, quality_faults, spacing_faults
from iwsn.plan.model import Fault, Plan
from iwsn.site.model import TOLERANCE_M as TOLERANCE_M
from iwsn.site.model import positions
from iwsn.text import counted
from iwsn_node.gateway import MAX_CHILDREN
from iwsn_node.uplinks import MAX_HOPS

TOO_LONG = "too many hops for the firmware"


def check_plan(plan: Plan) -> list[Fault]:
    """Every way in which the plan breaks its model, its rules or its site. Empty if it is sound."""
    faults = [*_placement_faults(plan)]
    if malformed := [*naming_faults(plan)]:
        return malformed + faults
    faults += [
        *_count_faults(plan),
        *quality_faults(plan),
        *spacing_faults(plan),
        *_load_faults(plan),
    ]
    if plan.assignment == "nearest":
        faults += nearest_faults(plan)
    if plan.model == "field":
        faults += [*_failover_faults(plan), *_route_faults(plan), *_gateway_faults(plan)]
    return faults


def naming_faults(plan: Plan) -> Iterator[Fault]:
    """Choices that name nothing that can serve. A plan with these cannot even be flashed."""
    for node, choices in plan.choices.items():
        serving = ("head",) if plan.roles[node] == "sensor" else ("head", "gateway")
        for choice in dict.fromkeys(choices):
            if choice == node or plan.roles.get(choice) not in serving:
                yield Fault("unknown head", node, f"{choice} is no other {' or '.join(serving)}")
            elif choices.count(choice) > 1:
                yield Fault("head listed twice", node, choice)


def gateway_losses(plan: Plan) -> dict[str, list[str]]:
    """For each gateway, the sensors that are cut off without it."""
    losses = {}
    for gateway in plan.site.gateways:
        cut_off = _cut_off(plan, [head.id for head in plan.heads], gateway.id)
        sensors = plan.site.sensors if cut_off else ()
        losses[gateway.id] = [s.id for s in sensors if plan.choices[s.id][0] in cut_off]
    return losses


def _count_faults(plan: Plan) -> Iterator[Fault]:
    rules = plan.site.rules
    for node, choices in plan.choices.items():
        wanted = rules.sensor_heads if plan.roles[node] == "sensor" else rules.head_links
        counting = [c for c in choices if plan.model == "field" or plan.roles[c] == "head"]
        if len(counting) < wanted:
            yield Fault("too few heads", node, f"it lists {len(counting)} and needs {wanted}")


def _load_faults(plan: Plan) -> Iterator[Fault]:
    most = plan.site.rules.max_load - 1
    for head, load in plan.loads.items():
        if load > most:
            yield Fault("no spare slot", head, f"it carries {load} sensors, over {most}")


def _failover_faults(plan: Plan) -> Iterator[Fault]:
    limit = plan.site.rules.max_load
    moves = Counter(plan.choices[sensor.id][:2] for sensor in plan.site.sensors)
    for (dead, *backup), moved in moves.items():
        if backup and (load := plan.loads[backup[0]] + moved) > limit:
            yield Fault(
                "failure overloads a backup", dead, f"{backup[0]} gets {load}, over {limit}"
            )


def _route_faults(plan: Plan) -> Iterator[Fault]:
    max_hops = plan.site.rules.max_hops
    children = defaultdict(list)
    for head in plan.heads:
        if head.id not in plan.hops:
            yield Fault("no route", head.id, "its working links never reach a gateway")
            continue
        if max_hops and plan.hops[head.id] > max_hops:
            yield Fault("too many hops", head.id, f"{plan.hops[head.id]}, over {max_hops}")
        children[plan.choices[head.id][0]].append(head.id)
    # A head farther out reaches the dead one through a child of it, and shares that child's fate.
    for dead in plan.heads:
        for child in sorted(_cut_off(plan, children[dead.id], dead.id)):
            yield Fault("one failure cuts it off", child, f"it has no route without {dead.id}")
    # No route visits a head twice, so only a plan with this many can have one that is too long.
    if len(plan.heads) > MAX_HOPS:
        yield from _length_faults(plan, children)


def _length_faults(plan: Plan, children: Mapping[str, list[str]]) -> Iterator[Fault]:
    """Routes that the firmware will not carry, as planned or with a head's working link dead."""
    behind: dict[str, int] = {}
    for head in sorted(plan.hops, key=plan.hops.__getitem__, reverse=True):
        behind[head] = max((behind[child] + 1 for child in children.get(head, ())), default=0)
        working = plan.choices[head][0]
        if plan.hops[head] > MAX_HOPS:
            yield Fault(TOO_LONG, head, f"{plan.hops[head]}, over {MAX_HOPS}")
        elif plan.hops[head] + behind[head] <= MAX_HOPS:
            hops = len(plan.route(head, working) or ()) + behind[head]
            if hops > MAX_HOPS:
                yield Fault(TOO_LONG, head, f"up to {hops} without {working}, over {MAX_HOPS}")


def _gateway_faults(plan: Plan) -> Iterator[Fault]:
    rules, gateways = plan.site.rules, plan.site.gateways
    heads = [head.id for head in plan.heads]
    listed = Counter(choice for head in heads for choice in plan.choices[head])
    for gateway in gateways:
        if (count := listed[gateway.id]) > MAX_CHILDREN:
            detail = f"{count} list it, over the firmware's {MAX_CHILDREN}"
            yield Fault("too many heads on a gateway", gateway.id, detail)
        # A head farther out shares the fate of the one that hands its readings to the gateway.
        children = [head for head in heads if plan.choices[head][0] == gateway.id]
        for head in sorted(_cut_off(plan, children, gateway.id)) if rules.survive_gateway else ():
            yield Fault(
                "a gateway's loss cuts it off", head, f"it has no route without {gateway.id}"
            )
    if rules.gateway_count not in (None, len(gateways)):
        detail = f"it has {counted(len(gateways), 'gateway')}, not {rules.gateway_count}"
        yield Fault("wrong number of gateways", "the plan", detail)


def _cut_off(plan: Plan, heads: list[str], dead: str) -> set[str]:
    """Those of the heads that reach no gateway while one node is dead."""
    reaches: dict[str | None, bool] = {gateway.id: True for gateway in plan.site.gateways}
    reaches[None] = False
    for head in heads:
        node: str | None = head
        path = []
        while node is not None and node not in reaches:
            reaches[node] = False  # Coming round to it again is a loop.
            path.append(node)
            node = plan.first_live(node, dead)
        reaches |= dict.fromkeys(path, reaches[node])
    return {head for head in heads if not reaches[head]}


def _placement_faults(plan: Plan) -> Iterator[Fault]:
    site = plan.site
    places = positions(plan.heads)
    for index in np.flatnonzero(~site.in_area(places)):
        if plan.heads[index] not in site.fixed_heads:
            yield Fault("outside the area", plan.heads[index].id, f"the area is {site.area}")
    for index in np.flatnonzero(~site.layout.allows(places)):
        head = plan.heads[index]
        yield Fault("forbidden place", head.id, site.layout.objection(head.x, head.y))

    nodes = (*site.sensors, *plan.heads)
    on_top = KDTree(positions(nodes)).query_ball_point(places, TOLERANCE_M / 2, return_sorted=True)
    for head, (first, *_) in zip(plan.heads, on_top, strict=True):
        if nodes[first] is not head:
            yield Fault("stands on another node", head.id, nodes[first].id)

    if site.mounts:
        apart, _ = KDTree(positions((*site.mounts, *site.fixed_heads))).query(places)
        for index in np.flatnonzero(apart > TOLERANCE_M):
            detail = f"the nearest is {apart[index]:.2f} m away"
            yield Fault("not on a mounting point", plan.heads[index].id, detail)
    for fixed in site.fixed_heads:
        now = plan.points[fixed.id] if plan.roles.get(fixed.id) == "head" else None
        if now is None or np.ptp(positions([now, fixed]), axis=0).max() > TOLERANCE_M:
            yield Fault("fixed head moved", fixed.id, f"it must stay at {fixed.x:g}, {fixed.y:g}")

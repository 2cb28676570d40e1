"""A plan's figures in words, the same on the terminal and in the report."""

from collections import Counter
from collections.abc import Iterable

from iwsn.plan.capacity import busiest
from iwsn.plan.check import gateway_losses
from iwsn.plan.model import Plan
from iwsn.text import counted, listing


def summary(plan: Plan) -> list[tuple[str, str]]:
    """Rows of a heading and its text."""
    site, heads = plan.site, len(plan.heads)
    used = f"{heads:,}"
    if relays := sum(load == 0 for load in plan.loads.values()):
        used += f" ({relays:,} with no sensors of their own)"
    rows = [
        ("Sensors", f"{len(site.sensors):,} ({plan.model} model, {plan.assignment} assignment)"),
        ("Heads", used),
    ]
    if bound := plan.lower_bound:
        gap = (
            "proved optimal"
            if heads == bound
            else f"gap {heads - bound:,}, {heads / bound - 1:.1%}"
        )
        rows.append(("Lower bound", f"{bound:,} ({gap})"))
    loads = f"{_tally(plan.loads.values())}; SD {plan.load_sd:.2f}; limit {site.rules.max_load}"
    rows.append(("Loads", f"{loads} with the spare slot"))
    if plan.model == "field" and plan.hops:
        hops = plan.hops.values()
        rows.append(
            ("Hops", f"mean {sum(hops) / len(hops):.1f}, most {max(hops)}, from head to gateway")
        )
    for node, load in busiest(plan).items():
        rows.append((f"Airtime, {plan.roles[node]}", f"{node}: {load} (estimated)"))
    if plan.model == "field" and len(site.gateways) > 1:
        losses = {gateway: cut_off for gateway, cut_off in gateway_losses(plan).items() if cut_off}
        cuts = listing(
            [f"{gateway} cuts off {counted(len(cut), 'sensor')}" for gateway, cut in losses.items()]
        )
        verdict = (
            f"does not survive the loss of one: {cuts}"
            if losses
            else "survives the loss of any one"
        )
        rows.append(("Gateways", f"{len(site.gateways)}; the plan {verdict}"))
    return rows


def _tally(values: Iterable[int]) -> str:
    counts = sorted(Counter(values).items())
    if len(counts) > 7:
        return f"{counts[0][0]} to {counts[-1][0]}"
    return ", ".join(f"{load} on {counted(count, 'head')}" for load, count in counts)


def whereabouts(plan: Plan, node: str) -> str:
    """Where a node goes, for the person who mounts it."""
    point = plan.points[node]
    place = (
        f"x {point.x:.10g}, y {point.y:.10g}"
        if point.lat is None
        else f"lat {point.lat:.7f}, lon {point.lon:.7f}"
    )
    place += "" if point.z is None else f", z {point.z:.10g}"
    mount = (
        plan.mount_names.get((point.x, point.y, point.z or 0.0))
        if plan.roles[node] == "head"
        else None
    )
    return f"{mount} ({place})" if mount else place

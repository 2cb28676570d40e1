"""A plan's figures in words, the same on the terminal and in the report."""

from collections import Counter
from collections.abc import Collection, Iterable

from iwsn.plan.battery import battery_summary
from iwsn.plan.capacity import busiest
from iwsn.plan.check import gateway_losses
from iwsn.plan.model import Plan
from iwsn.plan.weak_links import best_effort_rows
from iwsn.site.places import Places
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
    if site.links:
        rows += [("Links", _links(plan)), *best_effort_rows(plan)]
    if why := plan.search.get("why_channel"):
        rows.append(("Channel", f"{site.network.radio_channel}: {why}"))
    if plan.model == "field" and site.gateways:
        rows.append(("Gateways", _gateways(plan)))
    if saving := _saving(plan):
        rows.append(("One more gateway", saving))
    return rows + battery_summary(plan.site)


def _links(plan: Plan) -> str:
    verdicts = plan.links.judge(plan.planned_links)
    measured = int(verdicts.measured.sum())
    simulated = [table.simulated for table in plan.site.links]
    known = "simulated" if all(simulated) else "measured" + " or simulated" * any(simulated)
    text = f"{measured:,} {known}, to {plan.links.thresholds}"
    if assumed := len(plan.planned_links) - measured:
        text += f"; {assumed:,} assumed, from {'the survey' if plan.links.infers else 'distance'}"
    return text


def _gateways(plan: Plan) -> str:
    count, advice = len(plan.site.gateways), "--survive-gateway plans for that"
    if count == 1:
        return f"1, a single point of failure: no reading arrives while it is down; {advice}"
    losses = gateway_losses(plan).items()
    if cuts := [
        f"{gateway} cuts off {counted(len(cut), 'sensor')}" for gateway, cut in losses if cut
    ]:
        return f"{count}; the plan does not survive the loss of one: {listing(cuts)}; {advice}"
    return f"{count}; the plan survives the loss of any one"


def _saving(plan: Plan) -> str | None:
    """What one more gateway would save, if anything. A hand may have spoilt the record of it."""
    match plan.search.get("another_gateway"):
        case {
            "beside": str(head),
            "heads_saved": int(heads),
            "mean_hops": [int() | float() as mean, int() | float() as new_mean],
            "most_hops": [int(most), int(new_most)],
        } if head in plan.points and (heads or new_mean < mean or new_most < most):
            return (
                f"beside {head} ({whereabouts(plan, head)}), would save "
                f"{'about ' + counted(heads, 'head') if heads else 'no heads'}; the fewest hops "
                f"would go from mean {mean}, most {most} to mean {new_mean}, most {new_most}"
            )
    return None


def _tally(values: Iterable[int]) -> str:
    counts = sorted(Counter(values).items())
    if len(counts) > 7:
        return f"{counts[0][0]} to {counts[-1][0]}"
    return ", ".join(f"{load} on {counted(count, 'head')}" for load, count in counts)


def whereabouts(plan: Plan, node: str) -> str:
    """Where a node goes, for the person who mounts it."""
    return all_whereabouts(plan, [node])[node]


def all_whereabouts(plan: Plan, nodes: Collection[str] | None = None) -> dict[str, str]:
    nodes = plan.points if nodes is None else nodes
    places = Places.of(plan.site).in_words([plan.points[node] for node in nodes])
    return {
        node: f"{mount} ({place})" if (mount := plan.mount_of(node)) else place
        for node, place in zip(nodes, places, strict=True)
    }

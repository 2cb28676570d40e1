"""The links that a best effort had to accept, and where a mounting point would help them most."""

import numpy as np

from iwsn.plan.link_faults import BadLink, links_short_of
from iwsn.plan.model import Plan
from iwsn.radio.measured import Thresholds
from iwsn.site.model import Point, positions
from iwsn.site.places import whereabouts_of
from iwsn.text import counted, listing

_MOST_NAMED = 60
# A link that lacks only signal counts as if it lacked this much delivery.
_LEAST_SHORTFALL = 0.05
# A point helps a link if it leaves no hop longer than this share of the link.
_LONGEST_HOP = 0.8
_MOST_WEIGHED = 500


def asked_thresholds(plan: Plan) -> Thresholds:
    """They are above the plan's own if it is a best effort."""
    match plan.search.get("asked"):
        case {"min_delivery": int() | float() as delivery, "min_rssi": int() | float() as rssi}:
            return Thresholds(delivery, rssi)
    return plan.links.thresholds


def weak_links(plan: Plan) -> list[BadLink]:
    """The measured links that fall short of what was asked for, the weakest first."""
    asked = asked_thresholds(plan)
    if asked == plan.links.thresholds:
        return []
    return sorted(links_short_of(plan, plan.links, asked), key=lambda link: link.delivery)


def best_effort_rows(plan: Plan) -> list[tuple[str, str]]:
    """For the plan's summary."""
    if not (weak := weak_links(plan)):
        return []
    asked, count = asked_thresholds(plan), len(plan.planned_links)
    named = "; ".join(map(str, weak[:_MOST_NAMED]))
    more = f"; and {len(weak) - _MOST_NAMED} more" if len(weak) > _MOST_NAMED else ""
    rows = [
        ("Best effort", f"no plan reaches {asked}, so this one is at {plan.links.thresholds}"),
        ("Weak links", f"{len(weak):,} of {count:,}: {named}{more}"),
    ]
    if found := most_helpful_point(plan, weak):
        point, helped = found
        ends = listing([f"{link.node} and {link.choice}" for link in helped], 3)
        text = f"a mounting point would help most near {whereabouts_of(plan.site, point)}, "
        text += f"to shorten {counted(len(helped), 'weak link')}, between {ends}"
        rows.append(("One more mount", text))
    return rows


def most_helpful_point(plan: Plan, weak: list[BadLink]) -> tuple[Point, list[BadLink]] | None:
    """Of the weak links' middles, the one that shortens the most of them, and those links.

    A link counts by the square of what it lacks, since the worst ones set the threshold, and by
    the sensors that depend on it.
    """
    weak = weak[:_MOST_WEIGHED]
    starts = positions([plan.points[link.node] for link in weak])
    ends = positions([plan.points[link.choice] for link in weak])
    middles = (starts + ends) / 2
    middles = middles[plan.site.layout.allows(middles)]
    if not len(middles):
        return None
    hops = np.maximum(*(np.linalg.norm(middles[:, None] - end, axis=2) for end in (starts, ends)))
    helps = hops <= _LONGEST_HOP * np.linalg.norm(starts - ends, axis=1)
    asked = asked_thresholds(plan).delivery
    weights = [
        max(asked - link.delivery, _LEAST_SHORTFALL) ** 2 * (1 + len(link.sensors)) for link in weak
    ]
    best = int((helps @ weights).argmax())
    x, y, z = middles[best].tolist()
    has_heights = plan.points[weak[0].node].z is not None
    point = Point("", x, y, z if has_heights else None)
    return point, [link for link, helped in zip(weak, helps[best], strict=True) if helped]

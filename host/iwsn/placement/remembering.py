"""Links tables that speak of an earlier plan's heads, and the tables that it remembers."""

from dataclasses import replace

import numpy as np

from iwsn.placement.options import Listener
from iwsn.plan.model import Plan
from iwsn.site.links_table import LinksTable, Measurement
from iwsn.site.model import TOLERANCE_M, Point, Site, positions
from iwsn.text import listing

# A plan remembers the tables of so many plans before it.
_OLDEST = 4


def names_heads_of(site: Site, plan: Plan) -> bool:
    """Whether the site's tables name heads that only this plan knows, as a survey of it does."""
    heads = {head.id for head in plan.heads} - _own_names(site)
    return any(heads.intersection(table.names) for table in site.links)


def with_names_from(site: Site, plan: Plan, listener: Listener) -> Site:
    """The site with the places of those of the plan's heads that its tables name.

    What they say of a sensor or a gateway that the site no longer has is left out.
    """
    named = {name for table in site.links for name in table.names}
    heads = {head.id: head for head in (*plan.site.former_heads, *plan.heads)}
    own = _own_names(site)
    gone = [node for node in plan.points if node in named - own and node not in heads]
    if gone:
        listener.note(f"The links of {listing(gone)} are not used: the site no longer has them.")
    return replace(
        site,
        links=tuple(table.among(named - set(gone)) if gone else table for table in site.links),
        former_heads=tuple(head for head in heads.values() if head.id in named - own),
    )


def with_memory(site: Site, installed: Plan, listener: Listener) -> Site:
    """The site with the installed plan's tables behind its own, and its thresholds by default."""
    surveyed = installed.site.surveyed or names_heads_of(site, installed)
    if installed.site.links and not site.links:
        sources = listing(dict.fromkeys(table.source for table in installed.site.links))
        listener.note(f"The links that the installed plan has from {sources} still count.")
    site = with_names_from(site, installed, listener)
    then = _points(installed.site)
    now = {head.id: head for head in installed.site.former_heads} | _points(site)
    unmoved = {name for name in then.keys() & now.keys() if _same_place(then[name], now[name])}
    given = {_heard(table) for table in site.links}
    # The same tables again are no newer.
    older = int(bool(given - {_heard(t) for t in installed.site.links if not t.age}))
    remembered = [
        replace(table.among(unmoved), age=table.age + older)
        for table in installed.site.links
        if table.age + older <= _OLDEST and _heard(table) not in given
    ]
    named = {name for table in remembered for name in table.names} - _points(site).keys()
    rules, before = site.rules, installed.site.rules
    return replace(
        site,
        links=(*site.links, *(table for table in remembered if table.rows)),
        former_heads=(*site.former_heads, *(now[name] for name in sorted(named))),
        surveyed=surveyed,
        rules=replace(
            rules,
            min_delivery=before.min_delivery if rules.min_delivery is None else rules.min_delivery,
            min_rssi=before.min_rssi if rules.min_rssi is None else rules.min_rssi,
        ),
    )


def _heard(table: LinksTable) -> frozenset[Measurement]:
    return frozenset(row for row in table.rows if row.delivery)


def _own_names(site: Site) -> set[str]:
    return {p.id for p in (*site.sensors, *site.gateways, *site.mounts, *site.fixed_heads)}


def _points(site: Site) -> dict[str, Point]:
    """Everything that the site's tables can name."""
    groups = (site.mounts, site.fixed_heads, site.former_heads, site.gateways, site.sensors)
    return {point.id: point for group in groups for point in group}


def _same_place(a: Point, b: Point) -> bool:
    """A height that is left to the planner is taken to be the same."""
    axes = 2 if a.z is None or b.z is None else 3
    return bool(np.ptp(positions([a, b])[:, :axes], axis=0).max() <= TOLERANCE_M)

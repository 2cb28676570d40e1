"""The part of the check that concerns single links, and the links that a survey finds bad."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iwsn.plan.model import Fault, Plan
from iwsn.radio.links import SURVEY_NOISE, Links
from iwsn.radio.measured import Signals, Thresholds
from iwsn.radio.neighbours import Neighbours
from iwsn.site.links_table import LinksTable
from iwsn.site.model import TOLERANCE_M, positions


@dataclass(frozen=True)
class BadLink:
    """A planned link that falls short, with the figures of its worse direction."""

    node: str
    choice: str
    working: bool
    delivery: float
    rssi: float | None
    # The sensors whose readings cross the link: always, or once `node` has lost its working link.
    sensors: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.node} to {self.choice} {measurement_in_words(self.delivery, self.rssi)}"


def bad_links(plan: Plan, table: LinksTable) -> list[BadLink]:
    """The plan's links that the table finds bad by the plan's own thresholds, worst risk first.

    A link is left out if the table does not name both its ends.
    """
    links = Links(plan.site, plan.heads, [table])
    return links_short_of(plan, links, links.thresholds)


def links_short_of(plan: Plan, links: Links, thresholds: Thresholds) -> list[BadLink]:
    """The planned links that are measured and do not reach these thresholds, worst risk first."""
    verdicts = links.judge(plan.planned_links)
    met = thresholds.met(Signals(verdicts.measured, verdicts.delivery, verdicts.rssi))
    rows = np.flatnonzero(verdicts.measured & ~met).tolist()
    behind: dict[str, list[str]] = {plan.planned_links[row][0]: [] for row in rows}
    for sensor in plan.site.sensors if rows else ():
        for node in behind.keys() & {sensor.id, *(plan.route(sensor.id) or ())}:
            behind[node].append(sensor.id)
    found = []
    for row in rows:
        node, choice = plan.planned_links[row]
        delivery, rssi = float(verdicts.delivery[row]), float(verdicts.rssi[row])
        working, dbm = plan.choices[node][0] == choice, None if math.isnan(rssi) else rssi
        found.append(BadLink(node, choice, working, delivery, dbm, tuple(behind[node])))
    return sorted(found, key=lambda link: (not link.working, -len(link.sensors)))


def measurement_in_words(delivery: float, rssi: float | None) -> str:
    if not delivery:
        return "is not heard both ways"
    signal = "" if rssi is None or math.isnan(rssi) else f" at {rssi:g} dBm"
    return f"delivers {100 * delivery:.3g}%{signal}"


def quality_faults(plan: Plan) -> Iterator[Fault]:
    verdicts = plan.links.judge(plan.planned_links)
    for row in np.flatnonzero(~verdicts.good).tolist():
        node, choice = plan.planned_links[row]
        length, limit = verdicts.length[row], verdicts.reach[row]
        if verdicts.measured[row]:
            found = measurement_in_words(verdicts.delivery[row], verdicts.rssi[row])
            yield Fault("bad link", node, f"{choice} {found}, short of {plan.links.thresholds}")
        elif length == np.inf:
            yield Fault("link blocked", node, f"an obstacle stands between it and {choice}")
        elif plan.links.infers:
            yield Fault("doubtful link", node, f"the survey suggests that {choice} is not heard")
        else:
            yield Fault("out of range", node, f"{choice} is {length:.2f} m away, over {limit:g} m")


def nearest_faults(plan: Plan) -> Iterator[Fault]:
    site, links = plan.site, plan.links
    near = Neighbours.of(links, links.sensors, links.heads_at(positions(plan.heads)))
    starts = near.start.tolist()
    ranked = [
        (sensor.id, choice, starts[i] + k)
        for i, sensor in enumerate(site.sensors)
        for k, choice in enumerate(plan.choices[sensor.id][: site.rules.sensor_heads])
        if starts[i] + k < starts[i + 1]
    ]
    own = links.judge([(sensor, choice) for sensor, choice, _ in ranked]).strain
    best = [entry for _, _, entry in ranked]
    tie = TOLERANCE_M / site.rules.sensor_range + SURVEY_NOISE * site.surveyed
    for wrong in np.flatnonzero(own > near.strain[best] + tie):
        node, choice, entry = ranked[wrong]
        nearer = plan.heads[near.index[entry]].id
        yield Fault("not the nearest head", node, f"{nearer} should come before {choice}")


def spacing_faults(plan: Plan) -> Iterator[Fault]:
    spacing = plan.site.rules.head_spacing
    for node, choices in plan.choices.items() if spacing else ():
        for a, b in itertools.combinations(choices, 2):
            apart = math.dist(*positions([plan.points[a], plan.points[b]]))
            if spacing and apart < spacing - TOLERANCE_M:
                detail = f"{a} and {b} are {apart:.2f} m apart, under {spacing:g} m"
                yield Fault("choices too close", node, detail)

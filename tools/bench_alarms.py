"""The figures of docs/internals/benchmarks.md on alarms: random single faults, and a healthy day.

Each part takes a deployment folder, and reads from it only the plan. All of it is simulated.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from measure import print_row, print_table

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.instruments import Instrument
from iwsn.site.rhythm import rhythm_of
from iwsn.site.settings.by_value import ByValue
from iwsn.site.settings.spellings import Range
from iwsn.virtual.simulator.simulator import Simulation

_LIMIT_BAR = 9.0
# A fault that has raised nothing after so many of the slowest reports counts as missed.
_PATIENCE_STATUSES = 6


@dataclass(frozen=True)
class Fault:
    """The right alarm is of this `kind`, and names one of these `nodes`."""

    title: str
    nodes: list[str]
    kind: str
    cause: Callable[[], object]
    repair: Callable[[], object]


@dataclass(frozen=True)
class Outcome:
    is_named_first: bool
    took_s: float | None
    other_alarms: int
    is_cleared: bool


def random_fault(network: Simulation, rng: random.Random) -> Fault:
    plan = network.deployment.plan
    sensor, head = rng.choice(plan.site.sensors).id, rng.choice(plan.heads).id
    gateway = rng.choice(plan.site.gateways).id
    # A node with three parents has a backup left after it has lost one.
    link = rng.choice([link for link in plan.planned_links if len(plan.choices[link[0]]) == 2])
    # Both ends lose their backup, if they are each other's.
    ends = [node for node, other in (link, link[::-1]) if other in plan.choices.get(node, ())]
    instrument = network.instrument(sensor)

    def death(title: str, node: str) -> Fault:
        off, on = partial(network.power_off, node), partial(network.power_on, node)
        return Fault(title, [node], "dead", off, on)

    has_children = any(choices[0] == head for choices in plan.choices.values())
    a_head = death("Dead head" if has_children else "Dead head, only a backup", head)
    cut, mend = partial(network.cut, *link), partial(network.mend, *link)
    high, usual = partial(instrument.set, _LIMIT_BAR + 0.5), partial(instrument.set, None)
    faults = [
        *[a_head] * 4,
        *[death("Dead sensor", sensor)] * 2,
        death("Dead gateway", gateway),
        Fault("Broken link", ends, "lost_redundancy", cut, mend),
        Fault("Failed instrument", [sensor], "instrument", instrument.fail, instrument.mend),
        Fault("High value", [sensor], "high", high, usual),
    ]
    return rng.choice(faults)


def suffer(network: Simulation, fault: Fault, rng: random.Random) -> Outcome:
    """The fault stays for a while after its alarm, and the network rests after its all-clear."""
    status_s = rhythm_of(network.deployment.plan.site).status_s
    alarms: list[dict[str, Any]] = []

    def run(seconds: float, until: Callable[[], object] = lambda: False) -> None:
        end = network.now + seconds
        while network.now < end and not until():
            alarms.extend(event for event in network.poll(0.5) if event["event"] == "alarm")

    def own(active: bool) -> list[dict[str, Any]]:
        of_its_nodes = [alarm for alarm in alarms if alarm["node"] in fault.nodes]
        return [a for a in of_its_nodes if (a["kind"], a["active"]) == (fault.kind, active)]

    patience_s = _PATIENCE_STATUSES * status_s + 30
    began = network.now
    fault.cause()
    run(patience_s, lambda: alarms)
    run(status_s)
    fault.repair()
    run(patience_s, lambda: not network.view.alarms)
    run(status_s * rng.uniform(1, 1.5))
    return Outcome(
        is_named_first=bool(alarms) and alarms[:1] == own(True)[:1],
        took_s=own(True)[0]["received"] - began if own(True) else None,
        other_alarms=sum(alarm["active"] for alarm in alarms) - len(own(True)[:1]),
        is_cleared=len(own(False)) == 1,
    )


def faults(network: Simulation, count: int, seed: int) -> None:
    rng, outcomes = random.Random(seed), defaultdict(list)
    network.poll(3 * rhythm_of(network.deployment.plan.site).status_s)
    for _ in range(count):
        fault = random_fault(network, rng)
        outcomes[fault.title].append(suffer(network, fault, rng))
    everything = [outcome for each in outcomes.values() for outcome in each]
    rows = [_row(title, each) for title, each in [*sorted(outcomes.items()), ("All", everything)]]
    print_table(list(rows[0]), [list(row.values()) for row in rows])


def _row(title: str, outcomes: list[Outcome]) -> dict[str, object]:
    times = [outcome.took_s for outcome in outcomes if outcome.took_s is not None] or [0.0]
    return {
        "Fault": title,
        "Named first": f"{sum(each.is_named_first for each in outcomes)} of {len(outcomes)}",
        "Median (s)": f"{statistics.median(times):.1f}",
        "Slowest (s)": f"{max(times):.1f}",
        "Other alarms": sum(each.other_alarms for each in outcomes),
        "One all-clear": sum(each.is_cleared for each in outcomes),
    }


def healthy(network: Simulation, hours: float) -> None:
    readings = alarms = 0
    while network.elapsed < 3600 * hours:
        for event in network.poll(60):
            readings += event["event"] == "reading"
            if event["event"] == "alarm":
                alarms += event["active"]
                print(event)
    print_row({"Hours": hours, "Readings": readings, "Alarms": alarms})


def with_loops(plan: Plan, period: float, sleep: str | None) -> Plan:
    """Each sensor reads a pressure that has a high limit."""
    loop = Instrument("4-20ma", range=Range(0, 10, "bar"), alarm_high=ByValue.first(_LIMIT_BAR))
    network = replace(plan.site.network, period=period, sleep=sleep)
    instruments = {sensor.id: loop for sensor in plan.site.sensors}
    return replace(plan, site=replace(plan.site, network=network, instruments=instruments))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["faults", "healthy"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--period", type=float, default=5)
    parser.add_argument("--sleep", choices=["light", "deep"])
    parser.add_argument("--loss", type=float, default=0.1)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    plan = with_loops(Deployment(given.folder).plan, given.period, given.sleep)
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, PLAN_FILE).write_text(plan_to_json(plan), encoding="utf-8")
        network = Simulation(Deployment(Path(scratch)), seed=given.seed, loss=given.loss)
        if given.part == "faults":
            faults(network, given.count, given.seed)
        else:
            healthy(network, given.hours)
    print(f"{len(plan.roles)} nodes, {time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main()

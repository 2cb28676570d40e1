"""The simulated figures of docs/benchmarks.md: drills, failover times and long runs with faults.

Each part takes a deployment folder, and reads from it only the plan.
"""

import argparse
import random
import time
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from measure import print_row, print_table, variant

from iwsn.deployment.folder import Deployment
from iwsn.network.drill import run_drills
from iwsn.network.source import wait_until
from iwsn.radio.airtime import busiest
from iwsn.simulation.simulator import Simulation


def drill(deployment: Deployment, seed: int) -> None:
    """Silence each head in turn, on clean links."""
    started = time.monotonic()
    network = Simulation(deployment, seed=seed)
    verdicts = list(run_drills(network, [head.id for head in deployment.plan.heads]))
    failover = [verdict.failover_ms for verdict in verdicts]
    row = {
        "Heads passed": f"{sum(v.passed for v in verdicts)} of {len(verdicts)}",
        "Lost": sum(v.lost for v in verdicts),
        "Peak load": max(v.peak_load for v in verdicts),
        "Failover median (ms)": f"{np.median(failover):.0f}",
        "99th percentile": f"{np.percentile(failover, 99):.0f}",
        "Worst": max(failover),
        "Virtual time (s)": f"{network.now:.0f}",
        "Real time (s)": f"{time.monotonic() - started:.0f}",
    }
    print_row(row)
    for verdict in verdicts:
        if not verdict.passed:
            print(verdict.head, verdict.reasons)


def soak(deployment: Deployment, seed: int, loss: float, readings: int) -> None:
    """Cut the power of one head after another, and account for every reading that was taken.

    The count is kept here, from the values that read() returned, and not by the monitor's ledger.
    """
    started = time.monotonic()
    plan = deployment.plan
    choose = random.Random(seed)
    network = Simulation(deployment, seed=seed, loss=loss)
    period = plan.site.network.period
    seen: dict[str, Counter[int]] = {sensor.id: Counter() for sensor in plan.site.sensors}
    waits, peak, deaths = [], 0, 0

    def observe(event: dict[str, Any]) -> None:
        nonlocal peak
        peak = max(peak, event.get("peak_load", 0))
        if event["event"] == "reading":
            seen[event["node"]][event["value"]] += 1
            waits.append(event["received"] - event["time"])

    while len(waits) < readings:
        head = choose.choice(plan.heads).id
        deaths += 1
        network.power_off(head)
        wait_until(network, lambda: False, choose.uniform(3, 30) * period, observe)
        network.power_on(head)
        wait_until(network, lambda: False, 10 + choose.uniform(0, 10) * period, observe)
    taken = {node: network.boards[node].readings_taken for node in seen}
    wait_until(network, lambda: False, 300 * period, observe)
    row = {
        "Loss": f"{loss:.0%}",
        "Readings": f"{sum(taken.values()):,}",
        "Head deaths": deaths,
        "Lost": sum(value not in seen[node] for node in seen for value in range(taken[node])),
        "Twice": sum(count > 1 for counts in seen.values() for count in counts.values()),
        "Peak load": peak,
        "Wait, median (s)": f"{np.median(waits):.2f}",
        "99th percentile": f"{np.percentile(waits, 99):.1f}",
        "Real time (s)": f"{time.monotonic() - started:.0f}",
    }
    print_row(row)


def capacity(folder: Path, radio: str | None, periods: list[float]) -> None:
    """The airtime estimate beside what the simulator does at that load, with no faults."""
    rows = []
    for period in periods:
        with variant(folder, radio=radio, period=period) as deployment:
            network = Simulation(deployment)
            network.poll(300)  # Time for the backlog from power-on to clear, if it can.
            readings = [event for event in network.poll(120) if event["event"] == "reading"]
            waits = [event["received"] - event["time"] for event in readings]
            plan = deployment.plan
            astray = np.mean(
                [event["head"] != plan.choices[event["node"]][0] for event in readings]
            )
            delivered = len(readings) / (120 / period * len(plan.site.sensors))
            share = max(airtime.share for airtime in busiest(plan))
            rows.append(
                (
                    period,
                    f"{share:.0%}",
                    f"{delivered:.0%}",
                    f"{np.percentile(waits, 99):.2f}",
                    f"{astray:.1%}",
                )
            )
    print_table(
        ("Period (s)", "Estimate", "Delivered", "Wait, 99th percentile (s)", "Through a backup"),
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("drill", "soak", "capacity"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--radio", choices=("espnow", "xbee"))
    parser.add_argument("--period", type=float, action="append", help="capacity takes several")
    parser.add_argument("--loss", type=float, default=0.1)
    parser.add_argument("--readings", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    if args.part == "capacity":
        capacity(args.folder, args.radio, args.period or [1, 2, 5, 10, 30])
        return
    with variant(
        args.folder, radio=args.radio, period=args.period and args.period[0]
    ) as deployment:
        if args.part == "drill":
            drill(deployment, args.seed)
        else:
            soak(deployment, args.seed, args.loss, args.readings)


if __name__ == "__main__":
    main()

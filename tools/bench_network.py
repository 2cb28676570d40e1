"""Simulated figures of docs/internals/benchmarks.md: drills, failovers and long runs with faults.

Each part takes a deployment folder, and reads from it only the plan.
"""

import argparse
import math
import os
import random
import shutil
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from measure import print_row, print_table, run_iwsn, variant

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.events import Verdict
from iwsn.monitor.source import wait_until
from iwsn.plan.capacity import busiest
from iwsn.virtual.simulator.rehearsal import Conditions, rehearse
from iwsn.virtual.simulator.simulator import Simulation


def drill(deployment: Deployment, first: Conditions, seeds: int, count: int | None) -> None:
    """Silence each head in turn, or some drawn at random, and each gateway if there are several."""
    plan = deployment.plan
    gateways = [gateway.id for gateway in plan.site.gateways] if len(plan.site.gateways) > 1 else []
    verdicts: list[Verdict] = []
    for seed in range(first.seed, first.seed + seeds):
        heads = [head.id for head in plan.heads]
        if count is not None and count < len(heads):
            heads = random.Random(seed).sample(heads, count)
        verdicts += rehearse(deployment, [*heads, *gateways], replace(first, seed=seed))
    for role in ("head", "gateway"):
        if of_role := [verdict for verdict in verdicts if plan.roles[verdict.head] == role]:
            _print_failover(role, of_role)


def _print_failover(role: str, verdicts: list[Verdict]) -> None:
    failover = [verdict.failover_ms for verdict in verdicts]
    row = {
        f"Drills of a {role} passed": f"{sum(v.passed for v in verdicts)} of {len(verdicts)}",
        "Lost": sum(v.lost for v in verdicts),
        "Peak load": max(v.peak_load for v in verdicts),
        "Failover median (ms)": f"{np.median(failover):.0f}",
        "99th percentile": f"{np.percentile(failover, 99):.0f}",
        "Worst": max(failover),
    }
    print_row(row)
    for verdict in verdicts:
        if not verdict.passed:
            print(verdict.head, verdict.reasons)


def speed(folder: Path, earlier_tree: Path | None) -> None:
    """The time of `iwsn drill --simulate --all`, also in a checkout of another commit."""
    trees = {"this checkout": Path(__file__).parents[1]}
    if earlier_tree:
        trees[earlier_tree.name] = earlier_tree
    rows = []
    for name, tree in trees.items():
        os.environ["PYTHONPATH"] = os.pathsep.join([str(tree / "host"), str(tree / "firmware")])
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copy(folder / PLAN_FILE, scratch)
            used = run_iwsn("drill", scratch, "--simulate", "--all")
        rows.append((name, f"{used['seconds']:.0f}", f"{used['processor_seconds']:.0f}"))
    print_table(("Code", "Seconds", "Processor time (s)"), rows)


def soak(deployment: Deployment, seed: int, loss: float, readings: int, host_leaves: bool) -> None:
    """Cut the power of one head after another, and account for every reading that was taken.

    The count is kept here, from the values that read() returned, and not by the monitor's ledger.
    If the host leaves, it is away for every fifth death.
    """
    started = time.process_time()
    plan = deployment.plan
    choose = random.Random(seed)
    network = Simulation(deployment, seed=seed, loss=loss)
    period = plan.site.network.period * plan.site.network.send_every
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
        network.host_present = not (host_leaves and deaths % 5 == 0)
        network.power_off(head)
        wait_until(network, lambda: False, choose.uniform(3, 30) * period, observe)
        network.power_on(head)
        wait_until(network, lambda: False, 10 + choose.uniform(0, 10) * period, observe)
    network.host_present = True
    taken = {node: network.boards[node].readings_taken for node in seen}
    wait_until(network, lambda: False, 60 * period, observe)
    row = {
        "Loss": f"{loss:.0%}",
        "Readings": f"{sum(taken.values()):,}",
        "Head deaths": deaths,
        "Lost": sum(value not in seen[node] for node in seen for value in range(taken[node])),
        "Twice": sum(count > 1 for counts in seen.values() for count in counts.values()),
        "Peak load": peak,
        "Wait, median (s)": f"{np.median(waits):.2f}",
        "99th percentile": f"{np.percentile(waits, 99):.1f}",
        "Processor time (s)": f"{time.process_time() - started:.0f}",
    }
    print_row(row)


def capacity(folder: Path, radio: str | None, periods: list[float], seconds: float) -> None:
    """The busiest gateway's estimated load, beside what the simulator does with no faults."""
    rows = []
    for period in periods:
        with variant(folder, radio=radio, period=period) as deployment:
            plan = deployment.plan
            loads = busiest(plan)
            gateway = next(node for node in loads if plan.roles[node] == "gateway")
            network = Simulation(deployment)
            board = network.boards[gateway]
            network.poll(2 * seconds)  # Time for the backlog from power-on to clear, if it can.
            worked_ms = board.processor.worked_ms
            readings = [event for event in network.poll(seconds) if event["event"] == "reading"]
            waits = [event["received"] - event["time"] for event in readings] or [math.nan]
            rows.append(
                {
                    "Period (s)": period,
                    "Of the usable": f"{max(load.fullness for load in loads.values()):.0%}",
                    "Channel, estimated": f"{loads[gateway].channel:.0%}",
                    "Processor, estimated": f"{loads[gateway].processor:.0%}",
                    "Simulated": f"{(board.processor.worked_ms - worked_ms) / seconds / 1000:.0%}",
                    "Delivered": f"{len(readings) * period / seconds / len(plan.site.sensors):.0%}",
                    "Wait, 99th percentile (s)": f"{np.percentile(waits, 99):.2f}",
                }
            )
    print_table(list(rows[0]), [list(row.values()) for row in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("drill", "speed", "soak", "capacity"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--radio", choices=("espnow", "xbee"))
    parser.add_argument("--period", type=float, action="append", help="capacity takes several")
    parser.add_argument("--heads", type=int, help="drill so many, drawn at random, and not all")
    parser.add_argument("--read-ms", type=float, default=0.0, help="for drill")
    parser.add_argument("--air", type=Path, help="for drill: a links table")
    parser.add_argument("--loss", type=float, default=0.1, help="for soak")
    parser.add_argument("--readings", type=int, default=100_000, help="for soak")
    parser.add_argument("--host-leaves", action="store_true", help="for soak")
    parser.add_argument("--sleep", choices=("light", "deep"))
    parser.add_argument("--send-every", type=int)
    parser.add_argument("--seconds", type=float, default=60, help="for capacity: the time measured")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=1, help="for drill: so many, from --seed")
    parser.add_argument("--beside", type=Path, help="for speed: a checkout of another commit")
    args = parser.parse_args()
    if args.part == "speed":
        speed(args.folder, args.beside)
        return
    if args.part == "capacity":
        capacity(args.folder, args.radio, args.period or [5, 10, 30], args.seconds)
        return
    settings = {"radio": args.radio, "period": args.period and args.period[0]}
    with variant(
        args.folder, **settings, sleep=args.sleep, send_every=args.send_every
    ) as deployment:
        if args.part == "drill":
            conditions = Conditions(seed=args.seed, read_ms=args.read_ms, air_file=args.air)
            drill(deployment, conditions, args.seeds, args.heads)
        else:
            soak(deployment, args.seed, args.loss, args.readings, args.host_leaves)


if __name__ == "__main__":
    main()

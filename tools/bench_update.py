"""The update figures of docs/internals/benchmarks.md: in the simulator, and on the lab's boards.

Each part takes a deployment folder, and reads from it only the plan.
"""

import argparse
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from measure import print_row, print_table, variant

from iwsn.boards.flash import flash_boards
from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.events import Event, Gap, Status
from iwsn.files import write_atomic
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import Network, wait_until
from iwsn.operations.update.fleet import update_nodes
from iwsn.plan.plan_json import plan_to_json
from iwsn.store.history import read_readings
from iwsn.virtual.lab.lab import DEFAULT_HEAP_KB, Lab
from iwsn.virtual.simulator.simulator import Simulation

_CHANGES = ("period", "channel", "firmware")
_NEW_VALUE = 4242


def replanned(deployment: Deployment, **settings: Any) -> Deployment:
    site = deployment.plan.site
    plan = replace(deployment.plan, site=replace(site, network=replace(site.network, **settings)))
    write_atomic(deployment.path / PLAN_FILE, plan_to_json(plan))
    return Deployment(deployment.path)


def settle(network: Network) -> None:
    nodes = network.view.nodes
    wait_until(network, lambda: all(state.status for state in nodes.values()), 180)


def simulated(deployment: Deployment, change: str, loss: float, seed: int) -> dict[str, object]:
    """For new firmware, every module on every board differs."""
    started = time.process_time()
    network = Simulation(deployment, seed=seed, loss=loss)
    settings = deployment.plan.site.network
    if change == "firmware":
        for board in network.boards.values():
            contents = board.files.contents
            contents |= {path: b"old" for path in contents if path.endswith(".mpy")}
            board.power_on()
    settle(network)
    if change == "period":
        deployment = replanned(deployment, period=settings.period + 1)
    elif change == "channel":
        deployment = replanned(deployment, channel=settings.radio_channel + 1)
    events: list[Event] = []
    network.view.watchers.append(events.append)
    began = network.now
    results = update_nodes(network, deployment)
    took = network.now - began
    network.poll(30)
    for result in results:
        if result.reason:
            print(result)
    return {
        "Change": change,
        "Updated": f"{sum(r.outcome == 'updated' for r in results)} of {len(results)}",
        "Time (s)": f"{took:.0f}",
        "Lost": sum(event.lost for event in events if isinstance(event, Gap)),
        "Processor time (s)": f"{time.process_time() - started:.0f}",
    }


def in_lab(deployment: Deployment, heap_kb: int) -> None:
    """A new period and read(), through the gateways' ports alone."""
    plan, source = deployment.plan, deployment.path / "new.py"
    source.write_text(f"def read():\n    return {_NEW_VALUE}\n")
    heads, free = {head.id for head in plan.heads}, []

    def note_heap(event: Event) -> None:
        if isinstance(event, Status) and event.node in heads:
            free.append(event.free_kb)

    with Lab(deployment, heap_kb=heap_kb) as lab:
        for flashed in flash_boards(deployment, lab.ports):
            if flashed.error:
                raise flashed.error
        ports = [lab.ports[gateway.id] for gateway in plan.site.gateways]
        deployment = replanned(deployment, period=plan.site.network.period + 1)
        deployment.set_measurement(source)
        with Monitor(deployment, ports) as network:
            network.view.watchers.append(note_heap)
            settle(network)
            began = network.now
            results = update_nodes(network, deployment)
            took = network.now - began
            wait_until(network, lambda: False, 15)
    stored = list(read_readings(deployment))
    row = {
        "Updated": f"{sum(r.outcome == 'updated' for r in results)} of {len(results)}",
        "Current": Counter(deployment.status().values())["current"],
        "Sensors with the new value": len(
            {e["node"] for e in stored if e.get("value") == _NEW_VALUE}
        ),
        "Time (s)": f"{took:.0f}",
        "Lost": sum(event.get("lost", 0) for event in stored),
        "Least free heap of a head (kB)": min(free),
    }
    print_row(row)
    for result in results:
        if result.reason:
            print(result)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("simulated", "lab"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("--change", choices=_CHANGES, action="append", help="default: each")
    parser.add_argument("--loss", type=float, default=0.1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--heap-kb", type=int, default=DEFAULT_HEAP_KB)
    parser.add_argument("--period", type=float)
    parser.add_argument("--radio")
    parser.add_argument("--sleep")
    given = parser.parse_args()
    settings = {"period": given.period, "radio": given.radio, "sleep": given.sleep}
    if given.part == "lab":
        with variant(given.folder, **settings) as deployment:
            in_lab(deployment, given.heap_kb)
        return
    rows = []
    for change in given.change or _CHANGES:
        with variant(given.folder, **settings) as deployment:
            rows.append(simulated(deployment, change, given.loss, given.seed))
    print_table(list(rows[0]), [list(row.values()) for row in rows])


if __name__ == "__main__":
    main()

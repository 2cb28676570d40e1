"""Reads of flash and use of heap, on real MicroPython and littlefs in the lab.

`reads` gives a wake, a cold boot and an update's longest turn. `backlog` boots a sensor whose flash
is full. `heap` gives what each role has free, and `edits` what the build's edits save.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from measure import print_table

from iwsn.boards.flash import flash_boards
from iwsn.boards.ports import close_port, open_port
from iwsn.boards.repl import Repl
from iwsn.boards.state import identify
from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.monitor.monitor import Monitor
from iwsn.monitor.source import wait_until
from iwsn.operations.update.fleet import update_nodes
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.release import build
from iwsn.release.inlining import inlined
from iwsn.release.pruning import pruned
from iwsn.site.model import Point, Rules, Site
from iwsn.site.network import NetworkSettings
from iwsn.virtual.lab.lab import DEFAULT_HEAP_KB, Lab
from iwsn.virtual.simulator.flash import READ_MS
from iwsn_node.readings import LOG_FOLDER

Value = TypeVar("Value")

PATIENCE_S = 200
# The root folder's log grows with each boot until littlefs compacts it, which this many go beyond.
BOOTS = 70
# So many files of 8,000 bytes fill each size of flash, as firmware before the census left them.
FULL = {4: 205, 8: 715, 16: 1730}
PER_FILE = 886


def deploy(
    folder: Path, sensors: int = 1, period: float = 1, sleep: str | None = None
) -> Deployment:
    points = tuple(Point(f"S{n}", 30.0 + n, 10.0) for n in range(sensors))
    network = NetworkSettings(period=period, sleep=sleep)
    site = Site(points, (Point("G1", 0, 0),), Rules(max_load=sensors + 1), network)
    choices = {"H1": ("G1", "H2"), "H2": ("G1", "H1")} | {p.id: ("H1", "H2") for p in points}
    plan = Plan(site, (Point("H1", 40, 20), Point("H2", 40, -20)), choices)
    (folder / PLAN_FILE).write_text(plan_to_json(plan), encoding="utf-8")
    return Deployment(folder)


@contextmanager
def flashed(deployment: Deployment, watch_heap: bool = False, **design: Any) -> Iterator[Lab]:
    with Lab(deployment, **design) as lab:
        for board in lab.boards.values():
            board.gauge.watches_heap = watch_heap
        for result in flash_boards(deployment, lab.ports):
            if result.error:
                raise result.error
        yield lab


def awaited(look: Callable[[], Value | None]) -> Value:
    deadline = time.monotonic() + PATIENCE_S
    while not (value := look()):
        if time.monotonic() > deadline:
            raise SystemExit("a board did not get there in time")
        time.sleep(0.02)
    return value


def cold_boot(lab: Lab, node: str) -> int:
    lab.power_on(node)
    return awaited(lambda: lab.boards[node].gauge.reads_to_ready)


def update(monitor: Monitor, deployment: Deployment, nodes: list[str]) -> None:
    for result in update_nodes(monitor, deployment, nodes):
        if result.outcome != "updated":
            raise SystemExit(f"{result.node} was not updated: {result.reason}")


def row(work: str, counts: list[int]) -> tuple[object, ...]:
    return (
        work,
        f"{statistics.median(counts):,.0f}",
        f"{max(counts):,}",
        f"{max(counts) * READ_MS:,.0f}",
    )


def reads(folder: Path) -> None:
    with flashed(deployment := deploy(folder, sleep="deep")) as lab:
        head, sleeper = lab.boards["H1"].gauge, lab.boards["S0"].gauge

        def wakes(monitor: Monitor) -> list[int]:
            sleeper.reads_by_wake.clear()
            wait_until(monitor, lambda: len(sleeper.reads_by_wake) >= 3, PATIENCE_S)
            return list(sleeper.reads_by_wake)

        with Monitor(deployment, [lab.ports["G1"]]) as monitor:
            rows = [row("A wake from deep sleep", wakes(monitor))]
            update(monitor, deploy(folder, sleep="deep", period=2), ["H1", "S0"])
            rows.append(row("The same, after an update", wakes(monitor)))
            rows.append(row("A head's longest turn in an update", [head.longest_turn]))
            rows.append(row("Its longest unannounced turn", [head.longest_unannounced_turn]))
        for role, node in (("gateway", "G1"), ("head", "H1"), ("sensor", "S0")):
            rows.append(row(f"A {role}'s cold boot", [cold_boot(lab, node) for _ in range(BOOTS)]))
    print_table(("Work", "Reads: median", "Most", "The most in ms"), rows)


def backlog(folder: Path) -> None:
    rows = []
    for flash_mb, files in FULL.items():
        with flashed(deploy(folder), flash_mb=flash_mb) as lab:
            port, gauge = lab.ports["S0"], lab.boards["S0"].gauge
            empty = cold_boot(lab, "S0")
            repl = open_port(port, Repl)
            repl.interrupt()
            repl.exec(f"import os, struct\nos.mkdir({LOG_FOLDER!r})")
            for start in range(0, files, 50):
                repl.exec(
                    f"for n in range({start}, {min(start + 50, files)}):\n"
                    f" with open('{LOG_FOLDER}/%08d' % n, 'wb') as file:\n"
                    f"  file.write(b'\\1\\0\\0\\1' + (n * {PER_FILE}).to_bytes(3, 'big'))\n"
                    f"  file.write(bytes(17 + 9 * {PER_FILE}))"
                )
            close_port(repl)
            full, gauge.longest_turn = cold_boot(lab, "S0"), 0
            while (identify(port, ask=True) or {"queue": 0})["queue"] < files * PER_FILE:
                time.sleep(0.2)
            counts = (files, empty, full, gauge.longest_turn, gauge.reads - full)
            rows.append((f"{flash_mb} MB", *(f"{count:,}" for count in counts)))
    print_table(("Flash", "Files", "Boot, empty", "Full", "Longest turn", "Counting it"), rows)


def free_kb(monitor: Monitor, node: str) -> int:
    """From its second status on, when what only a boot needs has gone."""
    seen: list[int] = []

    def note(event: dict[str, Any]) -> None:
        if event["event"] == "status" and event["node"] == node:
            seen.append(event["free_kb"])

    wait_until(monitor, lambda: len(seen) >= 2, PATIENCE_S, note)
    return seen[-1]


def heap(folder: Path) -> None:
    rows: list[tuple[object, ...]] = []
    for heap_kb, children in ((116, 7), (128, 28)):
        deployment = deploy(folder, children)
        with (
            flashed(deployment, watch_heap=True, heap_kb=heap_kb) as lab,
            Monitor(deployment, [lab.ports["G1"]]) as monitor,
        ):
            roles = {"S0": "A sensor", "H1": f"A head with {children} children"}
            running = {node: free_kb(monitor, node) for node in roles}
            for node in roles:
                lab.boards[node].gauge.least_free_bytes = None
            update(monitor, deploy(folder, children, period=1.5), list(roles))
            for node, role in roles.items():
                least = (lab.boards[node].gauge.least_free_bytes or 0) // 1024
                rows.append((role, heap_kb, running[node], least))
    print_table(("Node", "Heap (kB)", "Free", "Least free in an update"), rows)


def edits(folder: Path) -> None:
    rows = []
    for name, inline, prune in (
        ("As shipped", inlined, pruned),
        ("With constants inlined only", inlined, dict),
        ("With no edits", Path.read_bytes, dict),
    ):
        # What is compiled here must not meet what is kept on the disk.
        vars(build).update(_inlined=inline, pruned=prune, kept=lambda name, make: make())
        build.firmware.cache_clear()
        with (
            flashed(deployment := deploy(folder)) as lab,
            Monitor(deployment, [lab.ports["G1"]]) as monitor,
        ):
            rows.append((name, *(DEFAULT_HEAP_KB - free_kb(monitor, n) for n in ("S0", "H1"))))
    print_table(("Firmware", "A sensor takes (kB)", "A head"), rows)


def main() -> None:
    parts = {part.__name__: part for part in (reads, backlog, heap, edits)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    with tempfile.TemporaryDirectory() as folder:
        parts[parser.parse_args().part](Path(folder))


if __name__ == "__main__":
    main()

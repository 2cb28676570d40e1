"""A month of a small plant in virtual time, with the real store: do memory and the log stay flat?

python tools/soak.py [--days 30] [--period 600] [--sensors 3] [--awake SECONDS] [--folder DIR]

Every second is simulated, which takes about a minute for each day. With --awake, only so many
seconds of each period are, and every clock jumps over the rest. It exits with 1 if anything grows,
or if a reading is lost.
"""

import argparse
import gc
import os
import sys
import tempfile
import time
import types
from collections import Counter
from functools import partial
from pathlib import Path

from measure import print_table

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.model import Point, Site
from iwsn.site.network import NetworkSettings
from iwsn.store.database import STORE_FILE
from iwsn.virtual.simulator.simulator import Simulation
from iwsn.virtual.simulator.storing_host import StoringHost

DAY_S = 86_400
# No message is under way after so long without a frame.
QUIET_S = 0.05
# The second half may need this much more than the first, for counters that gain a digit.
SLACK = 1.05


def deploy(folder: Path, sensors: int, period: float) -> Deployment:
    points = tuple(Point(f"TT-{n}", 40, n) for n in range(sensors))
    site = Site(points, (Point("G1", 0, 0),), network=NetworkSettings(period=period))
    choices = {point.id: ("H1", "H2") for point in points}
    choices |= {"H1": ("G1", "H2"), "H2": ("G1", "H1")}
    plan = Plan(site, (Point("H1", 40, 20), Point("H2", 40, -20)), choices)
    (folder / PLAN_FILE).write_text(plan_to_json(plan), encoding="utf-8")
    return Deployment(folder)


def held_bytes(root: object) -> int:
    """Of all the objects that one holds on to, without the code."""
    code = (type, types.ModuleType, types.FunctionType)
    seen, waiting, total = {id(root)}, [root], 0
    while waiting:
        total += sys.getsizeof(each := waiting.pop())
        for other in gc.get_referents(each):
            if id(other) not in seen and not isinstance(other, code):
                seen.add(id(other))
                waiting.append(other)
    return total


def resident_bytes() -> int:
    """Of this process, with SQLite's own memory and the simulated boards. It needs Linux."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def run_a_period(network: Simulation, host: StoringHost, period: float, awake: float) -> list[str]:
    """Returns the kind of each event."""
    began = network.elapsed
    events = network.poll(min(awake, period))
    frames = -1
    while awake < period and frames != network.frames_sent:
        frames = network.frames_sent
        events += network.poll(QUIET_S)
    if (left := began + period - network.elapsed) > QUIET_S:
        host.skip(left)
        for board in network.boards.values():
            board.hardware.jump(1000 * left)
    return [event["event"] for event in events]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--period", type=float, default=600)
    parser.add_argument("--sensors", type=int, default=3)
    parser.add_argument("--awake", type=float, default=DAY_S, metavar="SECONDS")
    parser.add_argument("--folder", help="/dev/shm spares the disk's syncs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        folder = Path(scratch)
        host = partial(StoringHost, folder=folder)
        network = Simulation(deploy(folder, options.sensors, options.period), host=host)
        assert isinstance(network.host, StoringHost)
        days, counts = [], Counter(event["event"] for event in network.poll(60))
        for day in range(1, options.days + 1):
            log_bytes = 0
            for _ in range(round(DAY_S / options.period)):
                counts.update(run_a_period(network, network.host, options.period, options.awake))
                log_bytes = max(log_bytes, (folder / f"{STORE_FILE}-wal").stat().st_size)
            days.append(
                (day, counts["reading"], held_bytes(network.host), resident_bytes(), log_bytes)
            )
            print(*days[-1], f"{time.process_time():.0f} s", file=sys.stderr, flush=True)
    shown = [days[0], days[len(days) // 2 - 1], days[-1]]
    headings = ["Day", "Readings", "Monitor's objects", "Process", "-wal"]
    print_table(headings, [(*row[:2], *(f"{n / 1000:,.0f} kB" for n in row[2:])) for row in shown])
    early, late = days[: len(days) // 2], days[len(days) // 2 :]
    faults = [
        f"{headings[at]} grew"
        for at in range(2, len(headings))
        if max(row[at] for row in late) > SLACK * max(row[at] for row in early)
    ]
    print(f"Events: {dict(counts)}")
    expected = options.sensors * (options.days * round(DAY_S / options.period) - 1)
    if counts["reading"] < expected or counts["gap"] or counts["store"] or counts["clock"]:
        faults.append(f"{expected} readings were due, with no gap and no fault of the monitor")
    sys.exit("; ".join(faults) or None)


if __name__ == "__main__":
    main()

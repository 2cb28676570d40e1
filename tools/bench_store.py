"""The store: durable readings a second, bytes a reading, one sensor's day, and an export.

python tools/bench_store.py [--readings 10000000] [--sensors 100] [--period 10] [--folder DIR]
"""

import argparse
import contextlib
import itertools
import random
import sqlite3
import tempfile
import time
from functools import partial
from pathlib import Path

from measure import print_row, print_table, run_iwsn
from soak import deploy as small_plant

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.deployment.roster import FolderRoster
from iwsn.events import Event
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import plan_to_json
from iwsn.protocol.records import Batch
from iwsn.protocol.station import Station
from iwsn.site.model import Point, Site
from iwsn.site.network import NetworkSettings
from iwsn.store.database import STORE_FILE, Database
from iwsn.store.history import read_readings
from iwsn.store.recorder import Recorder
from iwsn.virtual.simulator.simulator import Simulation
from iwsn.virtual.simulator.storing_host import StoringHost

START = 1_800_000_000
DAY_S = 86_400
# As many as a busy monitor takes from its ports at once.
PER_COMMIT = 200
EXPORTS = {"CSV": (), "Means of 15 minutes": ("--wide", "--every", "15m")}


def deploy(folder: Path, sensors: int, period: float) -> Deployment:
    points = tuple(Point(f"TT-{n}", n, 1) for n in range(sensors))
    site = Site(points, (Point("G1", 0, 0),), network=NetworkSettings(period=period))
    choices = {point.id: ("H1",) for point in points} | {"H1": ("G1",)}
    text = plan_to_json(Plan(site, (Point("H1", 0, 2),), choices))
    (folder / PLAN_FILE).write_text(text, encoding="utf-8")
    return Deployment(folder)


def record(deployment: Deployment, rounds: int) -> float:
    """Readings a second, through the monitor's own path, each in a message of its own."""
    site, addresses, rng = deployment.plan.site, deployment.book.addresses, random.Random(0)
    recorder = Recorder(deployment.path)
    station = Station(FolderRoster(deployment), recorder.ledger)
    arrivals = itertools.product(range(rounds), site.sensors)

    def produce() -> list[Event]:
        for seq, sensor in itertools.islice(arrivals, PER_COMMIT):
            batch = Batch(
                address=addresses[sensor.id],
                head=addresses["H1"],
                session=b"bench",
                boots=1,
                delay_ms=rng.randrange(300),
                first=seq,
                readings=((round(rng.gauss(20, 5), 3),),),
                behind=0,
                period=site.network.period,
            )
            station.take(batch, START + seq * site.network.period)
        return station.take_events()

    started, stored = time.perf_counter(), 0
    while events := recorder.record(produce, ()):
        if recorder.fault:
            raise SystemExit(recorder.fault)
        station.withhold()
        stored += len(events)
    recorder.close()
    return stored / (time.perf_counter() - started)


def written_by_each(folder: Path, sensors: int, period: float) -> float:
    """The bytes that a reading adds to the log, in a simulated plant that has the real store."""
    deployment = small_plant(folder, sensors, period)
    network = Simulation(deployment, host=partial(StoringHost, folder=folder))
    network.poll(3 * period)
    with contextlib.closing(sqlite3.connect(folder / STORE_FILE)) as other:
        other.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        readings = sum(event["event"] == "reading" for event in network.poll(10 * period))
        return (folder / f"{STORE_FILE}-wal").stat().st_size / readings


def repeat(deployment: Deployment, rounds: int, readings: int) -> None:
    """Copy the recorded rows on into later times, in their order, which is quicker."""
    database = Database(deployment.path, writer=True)
    block, period = database.end(), deployment.plan.site.network.period
    for copy in range(1, -(-readings // block)):
        moved = {"position": block, "seq": rounds, "time_ms": round(1000 * rounds * period)}
        columns = ", ".join(
            f"{name} + {copy * moved[name]}" if name in moved else name
            for _, name, *_ in database.rows("PRAGMA table_info(samples)")
        )
        with database.transaction(durable=False) as store:
            store.execute(
                f"INSERT INTO samples SELECT {columns} FROM samples WHERE position <= {block}"
            )
    database.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10_000_000)
    parser.add_argument("--sensors", type=int, default=100)
    parser.add_argument("--period", type=float, default=10)
    parser.add_argument("--folder", help="on the disk to measure")
    options = parser.parse_args()
    for sensors, period in ((1, 10), (7, 0.5)):
        with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
            written = written_by_each(Path(scratch), sensors, period)
        print(f"{sensors} every {period} s: {written / 1000:.1f} kB written for each reading\n")
    rounds = min(options.readings, 100_000) // options.sensors
    with tempfile.TemporaryDirectory(dir=options.folder) as scratch:
        deployment = deploy(Path(scratch), options.sensors, options.period)
        rate = record(deployment, rounds)
        repeat(deployment, rounds, options.readings)
        total = Database(deployment.path).end()
        since = START + max(0, total / options.sensors * options.period - DAY_S) // 2
        started = time.perf_counter()
        day = sum(1 for _ in read_readings(deployment, ["TT-1"], since=since, until=since + DAY_S))
        library_s = time.perf_counter() - started
        span = ("--since", since, "--until", since + DAY_S)
        one = run_iwsn("readings", scratch, "--node", "TT-1", *span)
        million = ("--until", START + 1_000_000 / options.sensors * options.period)
        exports = {
            name: run_iwsn("readings", scratch, *million, *flags) for name, flags in EXPORTS.items()
        }
        print_row(
            {
                "Readings": f"{total:,}",
                "Durable a second": f"{rate:,.0f}",
                "Bytes each": round((deployment.path / STORE_FILE).stat().st_size / total),
                "A sensor's day": f"{day:,}",
                "Library": f"{library_s:.2f} s",
                "Command": f"{one['seconds']:.2f} s, {one['mb']:.0f} MB",
            }
        )
        print_table(
            ["A million readings", "Time", "Processor", "Memory"],
            [
                (
                    name,
                    *(f"{run[t]:.1f} s" for t in ("seconds", "processor_seconds")),
                    f"{run['mb']:.0f} MB",
                )
                for name, run in exports.items()
            ],
        )


if __name__ == "__main__":
    main()

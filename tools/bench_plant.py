"""How long a reading waits for its confirmation, while clients read every value or none do.

python tools/bench_plant.py [--values 2000] [--period 5] [--seconds 20]

Readings take the monitor's own path from the station through the store to the outputs. There is
no serial port and no radio. Each client is a process, and reads all values once a second.
"""

import argparse
import asyncio
import contextlib
import logging
import multiprocessing
import os
import random
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bench_store import deploy
from measure import print_table

from iwsn.deployment.folder import Deployment
from iwsn.deployment.registers import BLOCK, FIRST
from iwsn.deployment.roster import FolderRoster
from iwsn.deployment.tags import Tag, declared_tags
from iwsn.events import Event
from iwsn.monitor.feed import Feed
from iwsn.outputs.plant.points import Quality
from iwsn.outputs.plant.process import PlantOutput
from iwsn.outputs.plant.services import Address, Modbus, OpcUa
from iwsn.protocol.records import Batch
from iwsn.protocol.station import Station
from iwsn.store.recorder import Recorder

HOST = "127.0.0.1"
PER_REQUEST = 125 // BLOCK
# One pass over all values: its seconds, and how many of them were good.
Scan = tuple[float, int]


def scan_modbus(port: int, tags: Sequence[Tag], report: Callable[[Scan], None]) -> None:
    from pymodbus.client import ModbusTcpClient

    with ModbusTcpClient(HOST, port=port, timeout=30) as client:
        while True:
            started, good = time.perf_counter(), 0
            for first in range(0, len(tags), PER_REQUEST):
                read = client.read_input_registers(FIRST + BLOCK * first, count=BLOCK * PER_REQUEST)
                good += read.registers[2::BLOCK].count(Quality.GOOD)
            report((took := time.perf_counter() - started, good))
            time.sleep(max(0, 1 - took))


def scan_opcua(port: int, tags: Sequence[Tag], report: Callable[[Scan], None]) -> None:
    from asyncua import Client

    logging.disable(logging.WARNING)

    async def scan() -> None:
        async with Client(f"opc.tcp://{HOST}:{port}", timeout=30, watchdog_intervall=30) as client:
            variables = [client.get_node(f"ns=2;s={tag.path}") for tag in tags]
            while True:
                started = time.perf_counter()
                values = await client.read_attributes(variables)
                good = sum(value.StatusCode.is_good() for value in values)
                report((took := time.perf_counter() - started, good))
                await asyncio.sleep(max(0, 1 - took))

    asyncio.run(scan())


def confirm(deployment: Deployment, feeds: Sequence[Feed], seconds: float) -> list[float]:
    """For each reading, the seconds from its arrival until it could be confirmed."""
    site, addresses, rng = deployment.plan.site, deployment.book.addresses, random.Random(0)
    recorder = Recorder(deployment.path)
    station = Station(FolderRoster(deployment), recorder.ledger)
    start, apart = time.time(), site.network.period / len(site.sensors)

    def produce(numbers: range) -> list[Event]:
        for number in numbers:
            seq, place = divmod(number, len(site.sensors))
            batch = Batch(
                address=addresses[site.sensors[place].id],
                head=addresses["H1"],
                session=b"bench",
                boots=1,
                delay_ms=0,
                first=seq,
                readings=((rng.gauss(20, 5),),),
                behind=0,
                period=site.network.period,
            )
            station.take(batch, start + number * apart)
        return station.take_events()

    waits: list[float] = []
    while len(waits) * apart < seconds:
        time.sleep(max(0, start + len(waits) * apart - time.time()))
        arrived = range(len(waits), int((time.time() - start) / apart) + 1)
        events = recorder.record(partial(produce, arrived), ())
        if recorder.fault:
            raise SystemExit(recorder.fault)
        for feed in feeds:
            feed.put(events)
        station.withhold()
        now = time.time()
        waits += (now - start - number * apart for number in arrived)
    recorder.close()
    return waits


def run(options: argparse.Namespace, *, serving: bool) -> list[object]:
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        deployment = deploy(Path(scratch), options.values, options.period)
        tags, feeds = list(declared_tags(deployment)), []
        reports: dict[str, tuple[float, Any]] = {}
        for kind, scan in ((Modbus, scan_modbus), (OpcUa, scan_opcua)) if serving else ():
            with socket.create_server((HOST, 0)) as probe:
                port = probe.getsockname()[1]
            started = time.perf_counter()
            output = PlantOutput(kind(Address(HOST, port)), deployment.path)
            output.wait_until_listening()
            feeds.append(stack.enter_context(Feed(output)))
            scans = context.SimpleQueue()
            reports[kind.name] = time.perf_counter() - started, scans
            client = context.Process(target=scan, args=(port, tags, scans.put), daemon=True)
            client.start()
            stack.callback(client.kill)
            # It stands for another computer, so it gets only the processor time that is left.
            os.setpriority(os.PRIO_PROCESS, client.pid or 0, 10)
        before = time.process_time()
        waits = confirm(deployment, feeds, options.seconds)
        busy = (time.process_time() - before) / options.seconds
        cells = [describe(*report) for report in reports.values()] or ["", ""]
    cuts = statistics.quantiles(waits, n=100)
    shown = (f"{1000 * each:.1f} ms" for each in (cuts[49], cuts[98], max(waits)))
    return ["Both" if serving else "Neither", *shown, f"{busy:.0%}", *cells]


def describe(start_s: float, reports: Any) -> str:
    scans: list[Scan] = []
    while not reports.empty():
        scans.append(reports.get())
    if not scans:
        return "no pass ended"
    median = statistics.median(seconds for seconds, _ in scans)
    return f"{scans[-1][1]:,} good in {1000 * median:.0f} ms; starts in {start_s:.1f} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--values", type=int, default=2000)
    parser.add_argument("--period", type=float, default=5)
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    headings = (
        "Served",
        "Median wait",
        "99th percentile",
        "Longest",
        "Monitor's CPU",
        Modbus.name,
        OpcUa.name,
    )
    print_table(headings, [run(options, serving=serving) for serving in (False, True)])


if __name__ == "__main__":
    main()

"""Choosing the channel, on air that changes: "Channels" in docs/internals/benchmarks.md.

TRACE is tutornet.tar.gz, from the Autonomous Networks Research Group of the University of Southern
California. Its radios are 802.15.4 indoors, and only a proxy for ESP-NOW.
"""

import argparse
import random
import tarfile
import tempfile
import time
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from statistics import fmean
from typing import TypeVar

import numpy as np
from measure import print_row, print_table

from iwsn import (
    Air,
    Deployment,
    Plan,
    PlanOptions,
    Point,
    Rules,
    Simulation,
    Site,
    plan_for_the_air,
    run_survey,
    update_nodes,
)
from iwsn.events import Alarm, Reading
from iwsn.plan.plan_json import plan_to_json
from iwsn.site.channels import on_channel
from iwsn.site.links_table import LinksTable, Sample, means
from iwsn.site.network import NetworkSettings

Kind = TypeVar("Kind")

GATEWAY, SENSORS, NODES = 9, 10, 40
CHANNELS = range(11, 27)
USABLE = 0.5
# The trace has no signal strengths, so the replay gives every link this one.
RSSI = -75.0
OPTIONS = PlanOptions(iterations=30_000)


class Tutornet:
    """`delivery` is by round, channel, sender and receiver."""

    def __init__(self, path: Path) -> None:
        with tarfile.open(path) as archive:
            files = [archive.extractfile(m) for m in archive if m.name.endswith(".dat")]
            rounds = sorted(
                (_read_round(f.read().decode()) for f in files if f), key=lambda r: r[0]
            )
        self.times = [moment - rounds[0][0] for moment, _ in rounds]
        self.delivery = np.array([delivery for _, delivery in rounds])
        # A node that heard nobody, or that nobody heard, was not running. Its last round stands in.
        for before, now in zip(self.delivery, self.delivery[1:], strict=False):
            deaf, mute = ~now.any(axis=(0, 1)), ~now.any(axis=(0, 2))
            now[:, :, deaf], now[:, mute] = before[:, :, deaf], before[:, mute]
        self.third = len(rounds) // 3

    def table(self, rounds: range, channels: range | list[int], step_s: float = 0) -> LinksTable:
        """With `step_s`, the rounds follow each other so quickly."""
        samples = []
        for number in rounds:
            moment = (number - rounds[0]) * step_s if step_s else self.times[number]
            for channel in channels:
                ever = self.delivery[rounds][:, channel - 11].any(axis=0)
                shares = self.delivery[number, channel - 11].tolist()
                samples += [
                    Sample(f"n{a}", f"n{b}", shares[a][b], RSSI, channel, moment)
                    for a, b in np.argwhere(ever).tolist()
                ]
        return LinksTable("Tutornet", means(samples), samples=tuple(samples), is_wifi=False)

    def mean_table(self, rounds: range) -> LinksTable:
        """All that the planner takes from those rounds, in far fewer rows."""
        mean = self.delivery[rounds].mean(axis=0)
        samples = tuple(
            Sample(f"n{a}", f"n{b}", round(float(mean[c, a, b]), 9), None, 11 + c)
            for c, a, b in np.argwhere(mean).tolist()
        )
        return LinksTable("Tutornet", means(samples), samples=samples, is_wifi=False)

    def cut_off(self, plan: Plan, dead: str | None = None) -> float:
        """The share of later sensor-rounds with no route over planned links that deliver half."""
        place = {node: int((plan.mount_of(node) or node)[1:]) for node in plan.points}
        later = self.delivery[self.third :, plan.site.network.radio_channel - 11]
        usable = np.minimum(later, later.transpose(0, 2, 1)) >= USABLE
        routed = {node: np.full(len(later), node not in plan.choices) for node in plan.points}
        for _ in range(len(plan.heads) + 1):
            for node, choice in plan.planned_links:
                if node != dead:
                    routed[node] |= routed[choice] & usable[:, place[node], place[choice]]
        return 1 - fmean(routed[sensor.id].mean() for sensor in plan.site.sensors)


def _read_round(text: str) -> tuple[float, np.ndarray]:
    moment, delivery = 0.0, np.zeros((len(CHANNELS), NODES, NODES))
    for key, _, value in (line.partition("=") for line in text.split()):
        if key == "t":
            moment = datetime.strptime(value, "%Y-%m-%d_%H.%M.%S").replace(tzinfo=UTC).timestamp()
        elif key.startswith("l"):
            sender, channel = map(int, key[1:].split(","))
            delivery[channel, sender] = np.minimum(np.array(value.split(","), float) / 100, 1)
            delivery[channel, sender, sender] = 0
    return moment, delivery


def site_of(seed: int, table: LinksTable) -> Site:
    """The trace has no positions. Every pair is measured, so made-up ones will do."""
    points = [Point(f"n{n}", 5.0 * (n % 8), 5.0 * (n // 8)) for n in range(NODES)]
    gateway = points.pop(GATEWAY)
    random.Random(seed).shuffle(points)
    return Site(
        tuple(points[:SENSORS]),
        (gateway,),
        Rules(best_effort=True),
        NetworkSettings(radio="xbee"),
        mounts=tuple(points[SENSORS:]),
        links=(table,),
    )


def deployed(plan: Plan, folder: str) -> Deployment:
    Path(folder, "plan.json").write_text(plan_to_json(plan), encoding="utf-8")
    return Deployment(folder)


def watch(network: Simulation, kind: type[Kind]) -> list[Kind]:
    """A list that grows with the network's events of this kind."""
    found: list[Kind] = []
    network.view.watchers.append(lambda e: found.append(e) if isinstance(e, kind) else None)
    return found


def lost(network: Simulation, readings: list[Reading]) -> int:
    """Of the readings that have been taken by now, once they have had time to come."""
    taken = {name: board.readings_taken for name, board in network.boards.items()}
    network.poll(300)
    gaps = sum(state.lost for state in network.view.nodes.values())
    came = {name: sum(reading.node == name for reading in readings) for name in taken}
    return gaps + sum(max(0, taken[name] - came[name]) for name in taken)


def replay(trace: Tutornet, plan: Plan, step_s: float) -> tuple[int, list[float]]:
    """The readings lost, and how late each came, over the later rounds."""
    rounds, channel = range(trace.third, len(trace.times)), plan.site.network.radio_channel
    with tempfile.TemporaryDirectory() as folder:
        air = Air(plan, trace.table(rounds, [channel], step_s))
        network = Simulation(deployed(plan, folder), air=air)
        readings = watch(network, Reading)
        network.poll(len(rounds) * step_s)
        ended = network.now
        missing = lost(network, readings)
    # The first minute goes to switching on, which no round of the trace is to blame for.
    return missing, [r.received - r.time for r in readings if 60 < r.time <= ended]


def plans(options: argparse.Namespace) -> None:
    """Plan on the first third's means, and judge on the rest: by reachability, and by firmware."""
    trace, rows, delays = Tutornet(options.trace), [], []
    table = trace.mean_table(range(trace.third))
    for seed in options.splits:
        site = site_of(seed, table)
        began = time.process_time()
        chosen = plan_for_the_air(replace(site, channel_is_auto=True), OPTIONS)
        seconds = time.process_time() - began
        usual = plan_for_the_air(on_channel(site, 15), OPTIONS)
        row: list[float] = [seed, chosen.site.network.radio_channel]
        row += [chosen.links.thresholds.delivery, seconds]
        for plan in (chosen, usual):
            worst = max(trace.cut_off(plan, head.id) for head in plan.heads)
            row += [len(plan.heads), 100 * trace.cut_off(plan), 100 * worst]
        if options.step:
            missing, late = replay(trace, chosen, options.step)
            row += [missing, 100 * fmean(each <= 1 for each in late), max(late)]
            delays += late
        rows.append(row)
        print(*(f"{figure:.3g}" for figure in row), flush=True)
    headings = ["Split", "Channel", "Threshold", "Processor (s)", "Heads", "Cut off (%)"]
    headings += ["Dead head (%)", "Heads on 15", "Cut off on 15", "Dead head on 15"]
    headings += ["Lost", "Within 1 s (%)", "Latest (s)"] if options.step else []
    mean = ["Mean", "", *(f"{fmean(column):.3g}" for column in list(zip(*rows, strict=True))[2:])]
    print_table(headings, [*([f"{figure:.4g}" for figure in row] for row in rows), mean])
    if delays:
        print(f"{len(delays):,} readings, and 99% within {np.quantile(delays, 0.99):.2f} s.")


def move(options: argparse.Namespace) -> None:
    """Mount a plan on channel 15, and then survey, plan and update, all in one simulation."""
    trace = Tutornet(options.trace)
    site = site_of(options.split, trace.mean_table(range(1)))
    first = plan_for_the_air(on_channel(site, 15), OPTIONS)
    rounds = range(1, int(4 * options.hours) + 8)
    with tempfile.TemporaryDirectory() as folder:
        air = Air(first, trace.table(rounds, CHANNELS))
        network = Simulation(deployed(first, folder), air=air)
        readings, alarms = watch(network, Reading), watch(network, Alarm)
        began = time.process_time()
        found = run_survey(network, channels="all", hours=options.hours)
        seconds = time.process_time() - began
        site = replace(site, links=(found.table,), channel_is_auto=True)
        second = plan_for_the_air(site, OPTIONS, installed=first)
        print(second.search["why_channel"], found.absent, found.missed, sep="\n", flush=True)
        results = update_nodes(network, network.follow(deployed(second, folder)))
        print_row(
            {
                "Sweeps": len(found.by_channel[15]),
                "Survey (s)": found.seconds,
                "Processor (s)": round(seconds),
                "Heads": f"{len(first.heads)}, then {len(second.heads)}",
                "Channel": {network.boards[node].radio.frequency for node in second.points},
                "Updates": {result.outcome for result in results},
                "Readings": len(readings),
                "Lost": lost(network, readings),
                "Alarms": sum(alarm.active for alarm in alarms),
                "Cut off (%)": ", then ".join(
                    f"{100 * trace.cut_off(p):.1f}" for p in (first, second)
                ),
            }
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace", type=Path, metavar="TRACE")
    parts = parser.add_subparsers(required=True)
    part = parts.add_parser("plans", help=plans.__doc__)
    part.add_argument("--splits", type=int, nargs="+", default=range(5))
    part.add_argument("--step", type=float, default=30, help="seconds a round; 0 for no replay")
    part.set_defaults(run=plans)
    part = parts.add_parser("move", help=move.__doc__)
    part.add_argument("--split", type=int, default=0)
    part.add_argument("--hours", type=float, default=1)
    part.set_defaults(run=move)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()

"""The simulated figures of docs/internals/benchmarks.md for surveys and for rescue."""

import argparse
import csv
import random
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean

from measure import IWSN, Results, print_table, variant

from iwsn.deployment.folder import Deployment
from iwsn.monitor.source import wait_until
from iwsn.operations.drill import run_drills
from iwsn.operations.survey.rounds import run_survey
from iwsn.plan.model import Plan
from iwsn.site.readers.tables.links import read_links
from iwsn.virtual.air import Air
from iwsn.virtual.simulator.simulator import Simulation

_MOST_SURVEYS = 6
_TO_RECOVER_S = 90


def split(source: Path, seed: int, target: Path) -> None:
    """Deal a site's places out again as sensors and mounting points. Seed 0 leaves them."""
    names = ("sensors.csv", "mounts.csv")
    (heading, *sensors), (_, *mounts) = (
        list(csv.reader((source / name).read_text().splitlines())) for name in names
    )
    places = sensors + mounts
    if seed:
        random.Random(seed).shuffle(places)
    for name, rows in zip(names, (places[: len(sensors)], places[len(sensors) :]), strict=True):
        with (target / name).open("w", newline="") as file:
            csv.writer(file).writerows([heading, *rows])


def with_clear_channel(options: argparse.Namespace, scratch: Path) -> Path:
    """The table as channel 11, and a made-up channel 26 on which all its links lose nothing."""
    with (scratch / "air.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("from", "to", "delivery", "rssi", "channel"))
        for row in read_links(options.air).rows:
            writer.writerow((row.sender, row.receiver, row.delivery, row.rssi, 11))
            writer.writerow((row.sender, row.receiver, int(row.delivery > 0), row.rssi, 26))
    return scratch / "air.csv"


def loop(options: argparse.Namespace, seed: int, scratch: Path) -> dict[str, object]:
    """Plan by distance, then survey and plan again until a survey passes, and drill every head."""
    split(options.air.parent, seed, scratch)
    folder = scratch / "plant"
    flags = [scratch / "sensors.csv", "--mounts", scratch / "mounts.csv", "-o", folder]
    flags += ["--gateway", options.gateway, "--radio", options.radio, "--seed", seed]
    flags += ["--sensor-range", options.range, "--head-range", options.range]
    flags += ["--min-delivery", 0.9, "--min-rssi", -100, "--iterations", options.iterations]
    heads, bad, seconds, absent, lost = [], [], [], 0, 0
    network = None
    table = with_clear_channel(options, scratch) if options.clear else options.air
    for number in range(options.surveys):
        links = ["--links", folder / "links.csv"] if number else []
        links += ["--channel", "auto" if number else 11] if options.clear else []
        command = [*IWSN, "plan", *map(str, flags + links)]
        if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
            print(done.stderr.splitlines()[-1], file=sys.stderr)
            break
        deployment = Deployment(folder)
        air = Air(deployment.plan, table)
        network = Simulation(deployment, seed=10 * seed + number, air=air)
        found = run_survey(network, channels=air.channels)
        found.save(deployment)
        heads.append(len(deployment.plan.heads))
        bad.append(len(found.bad_links))
        seconds.append(found.seconds)
        absent, lost = max(absent, len(found.absent)), lost + _missing_readings(network)
        print(
            f"split {seed}: {heads} heads, {bad} bad, {seconds} s, {len(found.absent)} absent",
            file=sys.stderr,
        )
        if found.passed:
            break
    if not network:
        return {"Split": seed}
    if options.keep:
        shutil.copytree(folder, options.keep / str(seed), dirs_exist_ok=True)
    drilled = [] if options.no_drills else [head.id for head in network.view.plan.heads]
    return {
        "Split": seed,
        "Mended": "yes" if found.passed else "no",
        "Channel": deployment.plan.site.network.radio_channel,
        "Nodes": len(deployment.plan.roles),
        "Surveys": len(bad),
        "Bad links": ", ".join(map(str, bad)),
        "First heads": heads[0],
        "Added": heads[-1] - heads[0],
        "Longest survey (s)": round(max(seconds)),
        "Left out": absent,
        "Readings lost": lost,
        "Drills passed": f"{sum(v.passed for v in run_drills(network, drilled))} of {len(drilled)}",
    }


def _missing_readings(network: Simulation) -> int:
    """Of those taken so far by the sensors that are heard, once they have had time to come."""
    view = network.view
    taken = {name: board.readings_taken for name, board in network.boards.items()}

    def missing() -> int:
        newest = {name: state.reading for name, state in view.nodes.items()}
        return sum(max(0, taken[name] - 1 - last.seq) for name, last in newest.items() if last)

    wait_until(network, lambda: not missing(), _TO_RECOVER_S)
    return missing() + sum(state.lost for state in view.nodes.values())


def _victims(plan: Plan, count: int, together: bool, rng: random.Random) -> list[str]:
    """Heads at random; or both heads of one sensor, and then the next parents of those."""
    heads = [head.id for head in plan.heads]
    rng.shuffle(heads)
    pair = plan.choices[rng.choice(plan.site.sensors).id][:2] if together else ()
    parents = [parent for head in pair for parent in plan.choices[head] if parent in heads]
    return list(dict.fromkeys([*pair, *parents, *heads]))[:count]


def share_heard(deployment: Deployment, table: Path | None, deaths: list[list[str]]) -> list[float]:
    """For each set of dead heads, the share of sensors whose new readings come after a minute."""
    plan = deployment.plan
    network = Simulation(deployment, air=Air(plan, table))
    view, shares = network.view, []

    def as_planned() -> bool:
        return all(view.nodes[node].head == first for node, (first, *_) in plan.choices.items())

    for dead in deaths:
        wait_until(network, as_planned, _TO_RECOVER_S)
        for head in dead:
            network.power_off(head)
        network.poll(60)
        began = network.now
        events = network.poll(2 * plan.site.network.period)
        heard = {e["node"] for e in events if e["event"] == "reading" and e["time"] >= began}
        shares.append(len(heard) / len(plan.site.sensors))
        for head in dead:
            network.power_on(head)
        network.poll(20)
    return shares


def rescue(options: argparse.Namespace) -> None:
    plan, rows = Deployment(options.folder).plan, []
    for count in (2, 3):
        for together in (False, True):
            rng = random.Random(count)
            deaths = [_victims(plan, count, together, rng) for _ in range(options.trials)]
            row = [count, "a sensor's own" if together else "at random"]
            for allowed in (False, True):
                with variant(options.folder, rescue=allowed) as deployment:
                    shares = share_heard(deployment, options.air, deaths)
                row.append(f"{fmean(shares):.1%}, at worst {min(shares):.0%}")
            rows.append(row)
    print_table(("Dead heads", "Chosen", "Heard without rescue", "With rescue"), rows)


def loops(options: argparse.Namespace) -> None:
    results, rows = Results(options.results), []
    for seed in options.splits:
        with tempfile.TemporaryDirectory() as scratch:
            name = f"{options.air} {options.radio} {seed}"
            rows.append(results.get(name, lambda: loop(options, seed, Path(scratch))))  # noqa: B023
    print_table(list(max(rows, key=len)), [list(row.values()) for row in rows])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(required=True)
    part = parts.add_parser("loop", help=loop.__doc__)
    part.add_argument("air", type=Path, help="a links table, beside sensors.csv and mounts.csv")
    part.add_argument("--gateway", required=True, metavar="X,Y,Z")
    part.add_argument("--range", type=float, default=9.7)
    part.add_argument("--radio", default="espnow")
    part.add_argument("--splits", type=int, nargs="+", default=[0], help="0 is the site's own")
    part.add_argument("--iterations", type=int, default=1_000_000)
    part.add_argument("--surveys", type=int, default=_MOST_SURVEYS, help="at most")
    part.add_argument("--clear", action="store_true", help=with_clear_channel.__doc__)
    part.add_argument("--no-drills", action="store_true")
    part.add_argument("--keep", type=Path, help="a folder for the mended deployments")
    part.add_argument("--results", type=Path, help="a file, so that a stopped run can go on")
    part.set_defaults(run=loops)
    part = parts.add_parser("rescue", help=share_heard.__doc__)
    part.add_argument("folder", type=Path)
    part.add_argument("--air", type=Path)
    part.add_argument("--trials", type=int, default=6)
    part.set_defaults(run=rescue)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()

"""Heads, time and memory of `iwsn plan`, beside AMPBPSO and CP-SAT. All of it takes an hour.

Without --fields they are generated. --sites adds the real ones in docs/internals/benchmarks.md.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cpsat
from measure import Results, print_table, run_iwsn

from iwsn.placement.prepare import problems
from iwsn.site.model import Site
from iwsn.study.cases import PUBLISHED, case_site, random_field

FIELDS = list(PUBLISHED)[1:]
SITE_FLAGS = ("sensor-range", "head-range", "grid", "max-load", "gateway", "time-limit")
SITES = {
    "intel-lab.txt": (10, 20, 2, 7, "21,15", 20),
    "ps10.csv": (76, 150, 10, 7, "1,1", 20),
    "crescent-dunes.csv": (76, 150, 20, 16, "1,1", 60),
}


@dataclass
class Bench:
    scratch: Path
    results: Results
    seeds: int
    judge: Path | None

    def plan(self, table: Path, *flags: object) -> dict[str, Any]:
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder:
            measured = run_iwsn("plan", table, "-o", folder, *flags)
            path = Path(folder) / "plan.json"
            if self.judge:
                subprocess.run(
                    [sys.executable, self.judge, path], check=True, stdout=subprocess.DEVNULL
                )
            plan = json.loads(path.read_text())
        return measured | {"heads": len(plan["heads"]), "bound": plan["lower_bound"]}

    def median(self, name: str, seeds: int, table: Path, *flags: object) -> dict[str, Any]:
        """The median heads over the seeds, with the longest time and the most memory."""
        runs = [
            self.results.get(
                f"{name} seed {seed}", partial(self.plan, table, *flags, "--seed", seed)
            )
            for seed in range(seeds)
        ]
        worst = {key: max(run[key] for run in runs) for key in ("seconds", "mb", "bound")}
        return worst | {"heads": statistics.median_low(run["heads"] for run in runs)}

    def table_of(self, site: Site) -> Path:
        path = self.scratch / "sensors.csv"
        path.write_text("id,x,y\n" + "".join(f"{s.id},{s.x},{s.y}\n" for s in site.sensors))
        return path

    def field(self, name: str, site: Site, seeds: int, *flags: object) -> dict[str, Any]:
        assert site.area
        centre = site.area[2] / 2
        area = ",".join(map(str, site.area))
        where = ("--grid=10", f"--area={area}", f"--gateway={centre},{centre}")
        return self.median(name, seeds, self.table_of(site), *where, *flags)


def fields(bench: Bench, sites: dict[str, Site], label: str, seeds: int) -> None:
    rows = []
    flags = ("--assign", "nearest", "--time-limit", 20)
    for name, site in sites.items():
        paper, field = (
            bench.field(f"{label} {name} {model}", site, seeds, "--model", model, *flags)
            for model in ("paper", "field")
        )
        floor = paper["bound"]
        impossible = paper["heads"] > floor and cpsat.floor_is_impossible(
            next(problems(site, "paper", "nearest"))
        )
        bound = f"{floor} (proved out of reach)" if impossible else floor
        rows.append(
            (
                name,
                len(site.sensors),
                bound,
                paper["heads"],
                field["heads"],
                f"{field['seconds']:.1f}",
            )
        )
    print_table((label, "Sensors", "Bound", "Paper model", "Field model", "Longest run (s)"), rows)


def rivals(bench: Bench, sites: dict[str, Site]) -> None:
    rows = []
    for name, site in sites.items():
        paper = ("--model", "paper", "--assign")
        ours = bench.field(f"2 s {name}", site, bench.seeds, *paper, "nearest", "--time-limit", 2)
        swarm = bench.field(f"ampbpso {name}", site, 1, *paper, "balanced", "--solver", "ampbpso")
        problem = next(problems(site, "paper", "nearest"))
        general = bench.results.get(f"cp-sat {name}", partial(cpsat.fewest_heads, problem, 60))
        rows.append(
            (
                name,
                ours["heads"],
                general or "none found",
                swarm["heads"],
                f"{swarm['seconds']:.1f}",
            )
        )
    print_table(
        ("Paper model", "Ours, 2 s", "CP-SAT, 60 s", "AMPBPSO, balanced", "its time (s)"), rows
    )


def real_sites(bench: Bench, folder: Path) -> None:
    rows = []
    for name, settings in SITES.items():
        flags = [f"--{flag}={value}" for flag, value in zip(SITE_FLAGS, settings, strict=True)]
        run = bench.median(name, bench.seeds, folder / name, *flags, "--assign", "nearest")
        rows.append(
            (
                name,
                settings[-1],
                run["bound"],
                run["heads"],
                f"{run['seconds']:.1f}",
                f"{run['mb']:.0f}",
            )
        )
    print_table(("Site", "Limit (s)", "Bound", "Heads", "Longest run (s)", "Memory (MB)"), rows)


def huge(bench: Bench) -> None:
    site = random_field(4480, 0.5, seed=1)
    gateways = [f"--gateway={x},{y}" for x in (745, 2235, 3725) for y in (745, 2235, 3725)]
    run = bench.median(
        "huge", 1, bench.table_of(site), "--grid", 10, "--time-limit", 240, *gateways
    )
    row = (
        len(site.sensors),
        run["heads"],
        f"{len(site.sensors) / run['heads']:.2f}",
        f"{run['seconds']:.0f}",
        f"{run['mb']:.0f}",
    )
    print_table(("Sensors", "Heads", "Sensors per head", "Whole run (s)", "Memory (MB)"), [row])


def main() -> None:
    # Rivals come last: a child's peak memory includes this process's, which CP-SAT inflates.
    parts = ("fields", "fresh", "sites", "huge", "rivals")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=parts)
    parser.add_argument("--fields", type=Path, help="a folder with field-200-0.2.csv and so on")
    parser.add_argument("--sites", type=Path, help=f"a folder with {', '.join(SITES)}")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--judge", type=Path, help="a script that must also accept each plan.json")
    parser.add_argument("--resume", type=Path, help="a file that keeps the runs made so far")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), Results(args.resume), args.seeds, args.judge)
        given = {name: case_site(name, args.fields) for name in FIELDS}
        fresh = {name: random_field(int(name[6:9]), float(name[10:]), seed=7) for name in FIELDS}
        bench.plan(bench.table_of(given[FIELDS[0]]), "--iterations", 1)  # Compiles the solver.
        jobs = {
            "fields": partial(fields, bench, given, "Field", args.seeds),
            "sites": partial(real_sites, bench, args.sites),
            "huge": partial(huge, bench),
            "rivals": partial(rivals, bench, given),
            "fresh": partial(fields, bench, fresh, "Fresh field", 1),
        }
        for part in args.only or parts:
            if part != "sites" or args.sites:
                jobs[part]()


if __name__ == "__main__":
    main()

"""Sites of clumps and spurs, and the first plan on a new machine, beside the first release.

It takes about two minutes, and two and a half more for each site with --long. Run it in a git
checkout, from which it takes the first release.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import print_table

from iwsn.arrays import Floats

RELEASE = "dabb5b2"
ROOT = Path(__file__).parents[1]


def well_field(seed: int, count: int = 936, size: tuple[float, float] = (4000, 5000)) -> Floats:
    """Rows of x, y: 72% of the sensors in clumps, 25% on long thin spurs and 3% alone."""
    random = np.random.default_rng(seed)
    pads = random.uniform(0.15, 0.85, (max(2, count // 100), 2)) * size
    shares = random.dirichlet(np.full(len(pads), 2.0))
    wells: list[Floats] = []
    for pad, crowd in zip(pads, random.multinomial(int(0.72 * count), shares), strict=True):
        offsets = random.normal(0, 1, (crowd, 2)) * random.uniform(8, 16, 2) * np.sqrt(crowd)
        wells += list(pad + offsets)
    while len(wells) < 0.97 * count:
        place, heading = pads[random.integers(len(pads))], random.uniform(0, 2 * np.pi)
        for _ in range(random.integers(10, 35)):
            heading += random.normal(0, 0.2)
            place = place + random.uniform(30, 110) * np.array([np.cos(heading), np.sin(heading)])
            if not ((place >= 0) & (place <= size)).all():
                break
            wells.append(place)
    wells = wells[: int(0.97 * count)]
    wells += list(random.uniform(0, 1, (count - len(wells), 2)) * size)
    return np.round(wells, 1)


class Version:
    """One version of iwsn, with a cache of compiled code that starts empty."""

    def __init__(self, name: str, tree: Path, scratch: Path) -> None:
        self.name, self._folder = name, scratch / f"plan of {name}"
        self._environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(str(tree / part) for part in ("host", "firmware")),
            "NUMBA_CACHE_DIR": str(scratch / f"cache of {name}"),
        }

    def plan(self, *arguments: object) -> tuple[int, int, float]:
        """The heads, the lower bound, and the seconds of the whole command."""
        command = [sys.executable, "-m", "iwsn", "plan", "-o", self._folder, *arguments]
        started = time.monotonic()
        done = subprocess.run(list(map(str, command)), env=self._environment, capture_output=True)
        seconds = time.monotonic() - started
        if done.returncode:
            raise SystemExit(done.stderr.decode())
        plan = json.loads((self._folder / "plan.json").read_text())
        return len(plan["heads"]), plan["lower_bound"], seconds


def first_plans(versions: list[Version], site: Path) -> None:
    rows = []
    for version in versions:
        heads, _, first = version.plan(site)
        version.plan(site, "--iterations", 1)  # This waits for the compiler.
        rows.append((version.name, heads, f"{first:.1f}", f"{version.plan(site)[2]:.1f}"))
    print_table(("The demo site", "Heads", "First plan (s)", "Later plans (s)"), rows)


def clumps(runs: list[tuple[Version, int]], sites: int, scratch: Path) -> None:
    rows = []
    for seed in range(1, sites + 1):
        wells, table = well_field(seed), scratch / "wells.csv"
        table.write_text("id,x,y\n" + "".join(f"W{n},{x},{y}\n" for n, (x, y) in enumerate(wells)))
        x, y = wells[np.linalg.norm(wells - np.median(wells, axis=0), axis=1).argmin()].round(-1)
        flags = ("--sensor-range=76", "--head-range=150", "--assign=balanced", "--allow-far")
        for version, limit in runs:
            heads, bound, _ = version.plan(
                table, *flags, f"--gateway={x},{y}", "--time-limit", limit
            )
            rows.append((seed, version.name, limit, heads, bound, f"{heads / bound - 1:.0%}"))
    print_table(("Site", "Version", "Limit (s)", "Heads", "Lower bound", "Gap"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1)
    parser.add_argument("--long", action="store_true", help="also give the first release 150 s")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        archive = subprocess.check_output(["git", "archive", RELEASE, "host", "firmware"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch, filter="data")
        old, new = Version(RELEASE, scratch, scratch), Version("this", ROOT, scratch)
        first_plans([old, new], scratch / "host/iwsn/demo_site/site.toml")
        clumps([(old, 20), *[(old, 150)] * args.long, (new, 20)], args.sites, scratch)


if __name__ == "__main__":
    main()

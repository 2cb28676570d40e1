"""How many plants of ordinary size are proved optimal, beside release 1578bf1.

It takes a few minutes, and at most two for each plant. Run it in a git checkout.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import print_table
from versions import Version

from iwsn.arrays import Floats

RELEASE = "1578bf1"
WIDTH_M, HEIGHT_M = 240, 160
UNIT_RADIUS_M = 14
FLAGS = (
    "--sensor-range=30",
    "--head-range=60",
    "--grid=10",
    f"--area=0,0,{WIDTH_M},{HEIGHT_M}",
    "--gateway=0,0",
)


def plant(seed: int) -> Floats:
    """Rows of x, y: three to six units of 3 to 14 instruments, and two to five strays."""
    random, size = np.random.default_rng(seed), np.array([WIDTH_M, HEIGHT_M])
    places = []
    for centre in random.uniform(UNIT_RADIUS_M, size - UNIT_RADIUS_M, (random.integers(3, 7), 2)):
        count = random.integers(3, 15)
        angle = random.uniform(0, 2 * np.pi, count)
        away = UNIT_RADIUS_M * np.sqrt(random.random(count))
        places.append(centre + np.column_stack([away * np.cos(angle), away * np.sin(angle)]))
    places.append(random.uniform(0, size, (random.integers(2, 6), 2)))
    return np.round(np.vstack(places), 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(1, 13))
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--assign", default="balanced")
    parser.add_argument("--alone", action="store_true", help=f"do not run {RELEASE}")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch, rows = Path(folder), []
        versions = [Version.this(scratch)]
        if not args.alone:
            versions.append(Version.released(RELEASE, scratch))
        for version in versions:
            version.compile()
        for seed in args.seeds:
            places = plant(seed)
            for version in versions:
                limits = f"--assign={args.assign}", f"--time-limit={args.time_limit}"
                run = version.plan_places(places, *FLAGS, *limits)
                proved = "yes" if run.heads == run.bound else "no"
                times = f"{run.seconds:.0f}", f"{run.processor_seconds:.0f}"
                rows.append((seed, len(places), version.name, run.heads, run.bound, proved, *times))
                print(*rows[-1], flush=True)
    headings = ("Plant", "Sensors", "Version", "Heads", "Lower bound", "Proved")
    print_table((*headings, "Whole command (s)", "Processor (s)"), rows)


if __name__ == "__main__":
    main()

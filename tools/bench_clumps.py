"""Sites of clumps and spurs, and the first plan on a new machine, beside an earlier release.

It takes about two minutes. Run it in a git checkout, from which it takes that release.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from measure import print_table
from versions import Version

from iwsn.arrays import Floats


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


def first_plans(versions: list[Version]) -> None:
    rows = []
    for version in versions:
        first = version.plan(version.demo_site)
        version.compile()
        later = version.plan(version.demo_site)
        rows.append((version.name, first.heads, f"{first.seconds:.1f}", f"{later.seconds:.1f}"))
    print_table(("The demo site", "Heads", "First plan (s)", "Later plans (s)"), rows)


def clumps(versions: list[Version], sites: int, limit: float) -> None:
    rows = []
    for seed in range(1, sites + 1):
        wells = well_field(seed)
        x, y = wells[np.linalg.norm(wells - np.median(wells, axis=0), axis=1).argmin()].round(-1)
        flags = ("--sensor-range=76", "--head-range=150", "--assign=balanced", "--allow-far")
        for version in versions:
            run = version.plan_places(wells, *flags, f"--gateway={x},{y}", "--time-limit", limit)
            gap = f"{run.heads / run.bound - 1:.0%}"
            rows.append(
                (seed, version.name, run.heads, run.bound, gap, round(run.processor_seconds))
            )
    print_table(("Site", "Version", "Heads", "Lower bound", "Gap", "Processor (s)"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=20)
    parser.add_argument("--beside", default="1578bf1", help="the commit of a release")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        versions = [
            Version.released(args.beside, Path(folder), is_cold=True),
            Version.this(Path(folder), is_cold=True),
        ]
        first_plans(versions)
        clumps(versions, args.sites, args.time_limit)


if __name__ == "__main__":
    main()

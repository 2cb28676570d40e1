"""Plans on measured links, and mending plans made by distance. It takes about three minutes.

LINKS holds grenoble/ and strasbourg/, each with sensors.csv, mounts.csv and channel-N.csv.
The surveys here are stand-ins that sample the true table: the firmware does not run.
"""

import argparse
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from measure import print_table

from iwsn import NoPlanError, Plan, PlanOptions, Site, load_site, plan_site
from iwsn.plan.link_faults import bad_links
from iwsn.radio.links import Links
from iwsn.site.links_table import LinksTable, Measurement
from iwsn.site.readers.tables.links import read_links

GATEWAYS = {"grenoble": (18.95, 14.43, -0.04), "strasbourg": (8, 4, 1.2)}
FRAMES = 60
MOST_SURVEYS = 8
# Mending counts moves, not seconds, so that its figures repeat.
MOVES = 300_000


def split(folder: Path, seed: int, **keys: Any) -> Site:
    """The site as given for seed 0, or else with its sensors and mounting points dealt anew."""
    mounts, gateways = str(folder / "mounts.csv"), [GATEWAYS[folder.name]]
    site = load_site(folder / "sensors.csv", mounts=mounts, gateways=gateways, **keys)
    if not seed:
        return site
    points, count = (*site.sensors, *site.mounts), len(site.sensors)
    dealt = tuple(points[n] for n in np.random.default_rng(seed).permutation(len(points)))
    return replace(site, sensors=dealt[:count], mounts=dealt[count:])


def sampled_survey(plan: Plan, air: LinksTable, random: np.random.Generator) -> LinksTable:
    """What the plan's nodes would measure of this air, if all took part."""
    signals = Links(plan.site, plan.heads, [air]).signals()
    rows = []
    for sender, heard in signals.items():
        for receiver, signal in heard.items():
            share = random.binomial(FRAMES, signal.delivery) / FRAMES
            rows.append(Measurement(sender, receiver, share, signal.rssi if share else None))
    return LinksTable("survey", tuple(rows))


def on_links(folder: Path, splits: int, seconds: float) -> None:
    quiet, other = (read_links(folder / f"channel-{n}.csv") for n in (26, 25))
    rows = []
    for rssi in (-100, -85):
        heads, bad, times = [], [], []
        for seed in range(splits):
            site = replace(split(folder, seed, min_delivery=0.9, min_rssi=rssi), links=(quiet,))
            started = time.monotonic()
            try:
                plan = plan_site(site, PlanOptions(assignment="balanced", time_limit=seconds))
            except NoPlanError:
                heads.append("none")
                continue
            times.append(time.monotonic() - started)
            assert not bad_links(plan, quiet)
            heads.append(str(len(plan.heads)))
            # The margin is there to be used up, so only delivery counts on the other channel.
            lenient = replace(plan.site, rules=replace(plan.site.rules, min_rssi=-100))
            share = len(bad_links(replace(plan, site=lenient), other)) / len(plan.planned_links)
            bad.append(f"{share:.1%}")
        rows.append((rssi, ", ".join(heads), ", ".join(bad), f"{max(times):.1f}"))
    print_table(("--min-rssi", "Heads", "Bad on channel 25", "Longest (s)"), rows)


def mend(site: Site, air: LinksTable, seed: int) -> tuple[int, int, int] | None:
    """The surveys, the added heads and the changed nodes that it takes. None if it fails."""
    options, random = PlanOptions(iterations=MOVES), np.random.default_rng(seed)
    with suppress(NoPlanError):
        first = plan = plan_site(site, options)
        for surveys in range(1, MOST_SURVEYS + 1):
            table = sampled_survey(plan, air, random)
            if not bad_links(plan, table):
                changed = sum(plan.choices.get(node) != old for node, old in first.choices.items())
                return surveys, len(plan.heads) - len(first.heads), changed
            plan = plan_site(replace(site, links=(table,)), options, installed=plan)
    return None


def mending(links: Path, splits: int) -> None:
    rows = []
    for name, channel in (("grenoble", 26), ("strasbourg", 11)):
        air = read_links(links / name / f"channel-{channel}.csv")
        keys = {"sensor_range": 9.7, "head_range": 9.7, "min_delivery": 0.9, "min_rssi": -100}
        runs = [mend(split(links / name, seed, **keys), air, seed) for seed in range(splits)]
        columns = [", ".join(str(run[k]) if run else "failed" for run in runs) for k in range(3)]
        rows.append((f"{name}, channel {channel}", *columns))
    print_table(("Air", "Surveys", "Added heads", "Nodes changed"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("links", type=Path, metavar="LINKS")
    parser.add_argument("--only", choices=("plans", "mending"))
    parser.add_argument("--splits", type=int, default=4, help="the first is the one given")
    parser.add_argument("--seconds", type=float, default=6, help="for each plan on links")
    args = parser.parse_args()
    if args.only != "mending":
        on_links(args.links / "grenoble", args.splits, args.seconds)
    if args.only != "plans":
        mending(args.links, args.splits)


if __name__ == "__main__":
    main()

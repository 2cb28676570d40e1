"""Small random plants, and random changes to their plans."""

import random
from dataclasses import replace
from typing import Any

from iwsn.plan.model import Plan
from iwsn.site.instruments import Instrument
from iwsn.site.model import Point, Rules, Site
from iwsn.site.network import NetworkSettings

PERIODS = (5, 10, 20, 30)
SLEEPS = ("none", "light", "deep")
CHANNELS = {"espnow": (1, 6, 11), "xbee": (15, 20, 25)}


def random_plan(rng: random.Random) -> Plan:
    """Two or three heads in up to two hops, and two or three sensors that sleep in any way."""
    heads: dict[str, Any] = {"H1": (40, 15, "G1", "H2"), "H2": (40, -15, "G1", "H1")}
    if rng.random() < 0.5:
        heads["H3"] = (75, 0, "H1", "H2")
    sensors: dict[str, Any] = {}
    for number in range(1, rng.randint(2, 3) + 1):
        spot = rng.randint(42, 48), rng.randint(-10, 10)
        sensors[f"T{number}"] = (*spot, *rng.sample(sorted(heads), 2))
    radio = rng.choice(sorted(CHANNELS))
    network = NetworkSettings(
        radio=radio,
        channel=CHANNELS[radio][0],
        period=rng.choice(PERIODS),
        send_every=rng.choice((1, 1, 2, 4)),
        queue=rng.choice((4, 256)),
    )
    instruments = {name: Instrument(sleep=rng.choice(SLEEPS)) for name in sensors}
    site = Site(_points(sensors), (Point("G1", 0, 0),), Rules(), network, instruments=instruments)
    return Plan(site, _points(heads), {name: row[2:] for name, row in (heads | sensors).items()})


def changed_plan(plan: Plan, rng: random.Random) -> Plan:
    """Another period, channel, kind of sleep or working head."""
    site, sensor = plan.site, rng.choice(plan.site.sensors).id
    match rng.choice(("period", "channel", "sleep", "route")):
        case "period":
            site = replace(site, network=replace(site.network, period=rng.choice(PERIODS)))
        case "channel":
            channel = rng.choice(CHANNELS[site.network.radio])
            site = replace(site, network=replace(site.network, channel=channel))
        case "sleep":
            instrument = Instrument(sleep=rng.choice(SLEEPS))
            site = replace(site, instruments={**site.instruments, sensor: instrument})
        case "route":
            return replace(plan, choices={**plan.choices, sensor: plan.choices[sensor][::-1]})
    return replace(plan, site=site)


def _points(nodes: dict[str, Any]) -> tuple[Point, ...]:
    return tuple(Point(name, float(x), float(y)) for name, (x, y, *_) in nodes.items())

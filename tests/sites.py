"""Sites of many shapes, made from a seed."""

import itertools

import numpy as np

from iwsn.placement.options import PlanOptions
from iwsn.placement.planner import plan_site
from iwsn.site.links_table import LinksTable, Measurement
from iwsn.site.model import Point, Rules, Site


def site_of(xy, gateways=(), rules=None, **settings):
    sensors = tuple(
        Point(f"S{n}", *place) for n, place in enumerate(np.asarray(xy, float).tolist(), 1)
    )
    gateways = tuple(Point(f"G{n}", *place) for n, place in enumerate(gateways, 1))
    return Site(sensors, gateways, rules or Rules(), **settings)


def quick_plan(site, iterations=60_000, listener=None, installed=None, **options):
    options = PlanOptions(iterations=iterations, **options)
    return plan_site(site, options, listener=listener, installed=installed)


def scatter(random, count, size, at=(0, 0)):
    return np.round(random.uniform(0, size, (count, 2)) + at, 2)


def open_field(random):
    return site_of(scatter(random, 60, 220), [(110, 110)])


def crowded_corner(random):
    return site_of(np.vstack([scatter(random, 30, 25), scatter(random, 25, 200)]), [(100, 100)])


def pipeline(random):
    along = np.linspace(0, 3000, 40)
    angle = random.uniform(0, np.pi)
    xy = np.column_stack([along * np.cos(angle), along * np.sin(angle)])
    return site_of(xy + scatter(random, 40, 8), [(0, -5)])


def far_clumps(random):
    clumps = [scatter(random, 8, 40, at) for at in scatter(random, 4, 1500)]
    return site_of(np.vstack(clumps), [clumps[0][0] + 3])


def gateway_outside(random):
    return site_of(scatter(random, 25, 120), [(-400, random.uniform(-300, 300))])


def one_sensor(random):
    return site_of(scatter(random, 1, 100))


def three_heads_each(random):
    return site_of(scatter(random, 40, 250), [(0, 0)], Rules(sensor_heads=3, head_links=3))


def short_head_range(random):
    return site_of(scatter(random, 30, 200), [(100, 100)], Rules(sensor_range=60, head_range=35))


SHAPES = (
    open_field,
    crowded_corner,
    pipeline,
    far_clumps,
    gateway_outside,
    one_sensor,
    three_heads_each,
    short_head_range,
)


def table_of(signals):
    """From a delivery and dBm for each pair. A direction that is left out is like the other."""
    both = {(b, a): signal for (a, b), signal in signals.items()} | signals
    return LinksTable("links.csv", tuple(Measurement(*pair, *s) for pair, s in both.items()))


def shadowed(points, exponent, sd, seed=0):
    """Air with log-normal shadowing, in which nothing under -90 dBm is heard."""
    random, signals = np.random.default_rng(seed), {}
    for a, b in itertools.combinations(points, 2):
        metres = max(1, np.hypot(a.x - b.x, a.y - b.y))
        dbm = round(-30 - 10 * exponent * np.log10(metres) + random.normal(0, sd), 1)
        signals[a.id, b.id] = (1.0, float(dbm)) if dbm >= -90 else (0.0, None)
    return table_of(signals)

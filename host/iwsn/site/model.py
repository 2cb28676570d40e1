"""What is known about a plant before any head is placed."""

import itertools
import math
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.arrays import Flags, Floats
from iwsn.errors import InputError
from iwsn.site.drawing import Drawing
from iwsn.site.instruments import Instrument
from iwsn.site.layout import Layout
from iwsn.site.links_table import LinksTable
from iwsn.site.network import NetworkSettings
from iwsn.text import listing

MAX_SENSORS = 200_000
MAX_GATEWAYS = 1000
MAX_METRES = 1e8
MAX_RANGE = 100_000
# Coordinates may have been rounded by hand.
TOLERANCE_M = 1e-3

# X0, Y0, X1, Y1
Area = tuple[float, float, float, float]


@dataclass(frozen=True, slots=True)
class Point:
    """A named place, in local metres. Places given in degrees keep those too."""

    id: str
    x: float
    y: float
    z: float | None = None
    lat: float | None = None
    lon: float | None = None

    @property
    def whereabouts(self) -> str:
        """In words, for a person who has to find it."""
        place = (
            f"x {self.x:.10g}, y {self.y:.10g}"
            if self.lat is None
            else f"lat {self.lat:.7f}, lon {self.lon:.7f}"
        )
        return place if self.z is None else f"{place}, z {self.z:.10g}"


@dataclass(frozen=True)
class Rules:
    """What a plan must obey. Ranges are in metres."""

    sensor_range: float = 50.0
    head_range: float = 100.0
    max_load: int = 7
    sensor_heads: int = 2
    head_links: int = 2
    max_hops: int | None = None
    # What a measured link must reach in both directions. None means the radio's default.
    min_delivery: float | None = None
    min_rssi: float | None = None
    # The least distance between any two of a node's choices.
    head_spacing: float | None = None
    # None leaves it to the site's gateways or, if it has none, to the planner.
    gateway_count: int | None = None
    survive_gateway: bool = False

    def __post_init__(self) -> None:
        metres = f"metres, above 0 and up to {MAX_RANGE:,}"
        for name, least, most, wanted in (
            ("sensor_range", math.ulp(0), MAX_RANGE, metres),
            ("head_range", math.ulp(0), MAX_RANGE, metres),
            ("head_spacing", 0, MAX_RANGE, f"metres, from 0 to {MAX_RANGE:,}"),
            ("min_delivery", math.ulp(0), 1, "a share above 0 and up to 1, such as 0.9"),
            ("min_rssi", -150, 0, "dBm from -150 to 0, such as -85"),
        ):
            self._require(name, int | float, least, most, wanted)
        for name, least, most in (
            ("max_load", 2, 250),
            ("sensor_heads", 1, 8),
            ("head_links", 1, 8),
            ("max_hops", 1, 250),
            ("gateway_count", 1, MAX_GATEWAYS),
        ):
            self._require(name, int, least, most, f"a whole number from {least} to {most}")
        if type(self.survive_gateway) is not bool:
            raise InputError(f"survive_gateway is {self.survive_gateway!r}. Give true or false.")

    def _require(self, name: str, kind: Any, least: float, most: float, wanted: str) -> None:
        value = getattr(self, name)
        if value is None and getattr(Rules, name) is None:
            return
        if type(value) is bool or not isinstance(value, kind) or not least <= value <= most:
            raise InputError(f"{name} is {value!r}. Give {wanted}.")


@dataclass(frozen=True)
class FloorPlan:
    """A picture, and the X0, Y0, X1, Y1 that its edges stand for."""

    image: Path
    bounds: Area


@dataclass(frozen=True)
class Site:
    """The sensors, and everything that limits where their heads can go."""

    sensors: tuple[Point, ...]
    gateways: tuple[Point, ...] = ()
    rules: Rules = field(default_factory=Rules)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    layout: Layout = field(default_factory=Layout)
    # Heads go on `mounts` if there are any; otherwise on the multiples of `grid` inside `area`.
    # The planner chooses a grid and an area where they are None.
    grid: float | None = None
    area: Area | None = None
    mounts: tuple[Point, ...] = ()
    fixed_heads: tuple[Point, ...] = ()
    # Heads hang this far above the ground or floor beneath them: by default 2 m, if the sensors
    # have heights. Without `floors`, the sensors show where the ground and the floors are.
    head_height: float | None = None
    floors: tuple[float, ...] = ()
    # A PROJ definition of the local metres, if the site's place on Earth is known.
    crs: str | None = None
    floor_plan: FloorPlan | None = None
    links: tuple[LinksTable, ...] = ()
    # The heads that the tables name, where they stood when they were measured.
    former_heads: tuple[Point, ...] = ()
    # Whether the tables are a survey of mounted nodes. If so, they judge unmeasured pairs too: one
    # is good if it has at least this chance of proving so.
    surveyed: bool = False
    least_chance: float = 0.7
    # By sensor id, for the sensors that have settings of their own.
    instruments: Mapping[str, Instrument] = field(default_factory=dict, hash=False)
    drawing: Drawing | None = None

    def __post_init__(self) -> None:
        if not 0 < len(self.sensors) <= MAX_SENSORS:
            raise InputError(
                f"the site has {len(self.sensors):,} sensors. Give 1 to {MAX_SENSORS:,}."
            )
        if self.grid is not None and not 0.001 <= self.grid <= MAX_METRES:
            raise InputError(f"grid is {self.grid!r}. Give a number of metres, 0.001 or more.")
        if self.area is not None:
            x0, y0, x1, y1 = self.area
            if not (
                -MAX_METRES <= x0 <= x1 <= MAX_METRES and -MAX_METRES <= y0 <= y1 <= MAX_METRES
            ):
                raise InputError(
                    f"area is {self.area}. Give X0,Y0,X1,Y1 with the lower corner first."
                )
        if not 0 <= (self.head_height or 0) <= 1000:
            raise InputError(f"head_height is {self.head_height!r}. Give 0 to 1000 metres.")
        ids = Counter(p.id for p in (*self.sensors, *self.gateways, *self.fixed_heads))
        if repeated := [name for name, count in ids.items() if count > 1]:
            raise InputError(f"more than one node is named {listing(repeated)}. Rename them.")

    def in_area(self, places: Floats) -> Flags:
        """For each row of x, y: whether it lies in the area. No area means anywhere."""
        area = np.array(self.area or (-np.inf, -np.inf, np.inf, np.inf))
        inside = (places[:, :2] >= area[:2] - 1e-6) & (places[:, :2] <= area[2:] + 1e-6)
        return np.asarray(inside.all(axis=1))


def positions(points: Sequence[Point]) -> Floats:
    """An (n, 3) array of x, y and z, with z = 0 where none is given."""
    return np.array([(p.x, p.y, p.z or 0.0) for p in points], dtype=np.float64).reshape(-1, 3)


def unused_ids(prefix: str, taken: Container[str]) -> Iterator[str]:
    """H1, H2 and so on, passing over the names that are taken."""
    return (f"{prefix}{n}" for n in itertools.count(1) if f"{prefix}{n}" not in taken)

"""What is known about a plant before any head is placed."""

import itertools
from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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
from iwsn.site.resolved import NodeSettings
from iwsn.site.rules import MAX_GATEWAYS as MAX_GATEWAYS
from iwsn.site.rules import Rules as Rules
from iwsn.site.settings.sections import MAX_METRES as MAX_METRES
from iwsn.site.settings.sections import SETTINGS
from iwsn.site.settings.sources import Source
from iwsn.site.user_grid import UserGrid
from iwsn.text import listing

MAX_SENSORS = 200_000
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
    user_grid: UserGrid = field(default_factory=UserGrid)
    # By id, for the nodes that override settings of the network.
    nodes: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, hash=False)
    # Whether the planner is to choose the channel from the tables.
    channel_is_auto: bool = False
    # Where the settings of the plain tables came from, by key.
    sources: Mapping[str, Source] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not 0 < len(self.sensors) <= MAX_SENSORS:
            raise InputError(
                f"the site has {len(self.sensors):,} sensors. Give 1 to {MAX_SENSORS:,}."
            )
        SETTINGS["grid"].check(self.grid)
        SETTINGS["head_height"].check(self.head_height)
        if self.area is not None:
            x0, y0, x1, y1 = self.area
            if not (
                -MAX_METRES <= x0 <= x1 <= MAX_METRES and -MAX_METRES <= y0 <= y1 <= MAX_METRES
            ):
                raise InputError(
                    f"area is {self.area}. Give X0,Y0,X1,Y1 with the lower corner first."
                )
        ids = Counter(p.id for p in (*self.sensors, *self.gateways, *self.fixed_heads))
        if repeated := [name for name, count in ids.items() if count > 1]:
            raise InputError(f"more than one node is named {listing(repeated)}. Rename them.")

    def settings_of(self, node: str) -> NodeSettings:
        """All that is set for a sensor, a head or a gateway, and where each setting came from."""
        has_its_own = node in self.instruments or node in self.nodes
        key = node if has_its_own else None
        if key not in self._resolved:
            instrument = self.instruments.get(node) or Instrument()
            own_table = self.nodes.get(node, {})
            self._resolved[key] = NodeSettings.resolve(
                self.network, self.sources, instrument, own_table
            )
        return self._resolved[key]

    @cached_property
    def _resolved(self) -> dict[str | None, NodeSettings]:
        """Nodes with no settings of their own share the record under None."""
        return {}

    @property
    def simulated_links(self) -> list[str]:
        """The sources of those of its tables that no real boards measured."""
        return [table.source for table in self.links if table.simulated]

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

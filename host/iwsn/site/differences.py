"""The settings in which one site differs from another, for a person who plans again."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any

from iwsn.files import read_bytes
from iwsn.site.instruments import Instrument
from iwsn.site.model import Point, Site
from iwsn.site.settings.declaration import declared
from iwsn.site.settings.sources import Source
from iwsn.text import listing


@dataclass(frozen=True)
class Difference:
    """`nodes` are those whose own setting it is. `source` is where the new value comes from."""

    key: str
    before: str
    after: str
    source: Source | None = None
    nodes: tuple[str, ...] = ()

    def __str__(self) -> str:
        subject = f"{self.key} of {listing(self.nodes)}" if self.nodes else self.key
        why = f" (by {self.source.words})" if self.source not in (None, Source.PLAN) else ""
        return f"{subject}: {self.before} -> {self.after}{why}"


def differences(old: Site, new: Site) -> list[Difference]:
    return [*_of_the_network(old, new), *_of_the_ground(old, new), *_of_nodes(old, new)]


def _of_the_network(old: Site, new: Site) -> Iterator[Difference]:
    for before, after in ((old.rules, new.rules), (old.network, new.network)):
        kind: type = type(before)
        for key, setting in declared(kind).items():
            was, now = getattr(before, key), getattr(after, key)
            if was != now:
                source = new.sources.get(key, Source.DEFAULT if now == setting.default else None)
                yield Difference(key, _shown(was), _shown(now), source)


def _of_the_ground(old: Site, new: Site) -> Iterator[Difference]:
    for key in ("grid", "area", "head_height", "floors", "crs"):
        if (was := getattr(old, key)) != (now := getattr(new, key)):
            yield Difference(key, _shown(was), _shown(now), new.sources.get(key))
    things: dict[str, Callable[[Site], dict[Any, str]]] = {
        "gateways": lambda site: _places(site.gateways),
        "mounts": lambda site: _places(site.mounts),
        "boundary": lambda site: (
            {site.layout.boundary: "a boundary"} if site.layout.boundary else {}
        ),
        "keep_out": lambda site: {zone: zone.name for zone in site.layout.keep_out},
        "obstacles": lambda site: {wall: wall.name for wall in site.layout.obstacles},
        "links": lambda site: {
            # plan.json leaves out most rows of links that heard nothing.
            frozenset(row for row in table.rows if row.delivery): Path(table.source).name
            for table in site.links
        },
        "floor_plan": lambda site: {site.floor_plan.bounds: "a picture"} if site.floor_plan else {},
    }
    for key, of in things.items():
        if (was := of(old)).keys() != (now := of(new)).keys():
            before, after = (listing(list(each.values())) or "none" for each in (was, now))
            yield Difference(key, before, f"{after}, changed" if after == before else after)
    then = {sensor.id: (sensor.x, sensor.y, sensor.z) for sensor in old.sensors}
    moved = [s.id for s in new.sensors if then.get(s.id, (s.x, s.y, s.z)) != (s.x, s.y, s.z)]
    if moved:
        yield Difference("place", "as it was", "moved", nodes=tuple(moved))


def _places(points: Sequence[Point]) -> dict[Any, str]:
    return {(point.id, point.x, point.y): point.id for point in points}


def _of_nodes(old: Site, new: Site) -> Iterator[Difference]:
    """Nodes with the same change are listed together. A node that is new has no changes."""
    groups: dict[tuple[str, str, str], list[str]] = defaultdict(list)
    known = {sensor.id for sensor in old.sensors}
    for node in (sensor.id for sensor in new.sensors if sensor.id in known):
        before, after = old.instruments.get(node), new.instruments.get(node)
        if before != after:
            for key, was, now in _of_an_instrument(before or Instrument(), after or Instrument()):
                groups[key, was, now].append(node)
    for node in {**old.nodes, **new.nodes}:
        then, own = old.nodes.get(node, {}), new.nodes.get(node, {})
        for key in {**then, **own}:
            if then.get(key) != own.get(key):
                groups[key, _shown(then.get(key)), _shown(own.get(key))].append(node)
    return (Difference(*change, nodes=tuple(nodes)) for change, nodes in groups.items())


def _of_an_instrument(old: Instrument, new: Instrument) -> Iterator[tuple[str, str, str]]:
    for key in (each.name for each in fields(Instrument) if each.compare):
        was, now = getattr(old, key), getattr(new, key)
        # The folder keeps a measurement's file under a name of its own.
        both_files = isinstance(was, Path) and isinstance(now, Path)
        if was != now and not (both_files and was.is_file() and read_bytes(was) == read_bytes(now)):
            yield key, _shown(was), _shown(now)


def _shown(value: Any) -> str:
    if value in (None, (), {}):
        return "not set"
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, Path):
        return value.name
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if isinstance(value, bool):
        return str(value).lower()
    return ", ".join(map(_shown, value)) if isinstance(value, tuple) else str(value)

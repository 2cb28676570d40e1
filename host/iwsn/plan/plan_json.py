"""plan.json. People edit it by hand, so reading it trusts nothing."""

import json
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import shapely
from shapely.geometry import mapping

from iwsn.errors import InputError
from iwsn.fields import Fields, is_number
from iwsn.files import read_versioned
from iwsn.plan.links_json import read_table, table_to_json
from iwsn.plan.model import Plan
from iwsn.site.drawing import Drawing
from iwsn.site.instruments import Instrument
from iwsn.site.layout import Layout, Obstacle, Zone
from iwsn.site.model import FloorPlan, Point, Rules, Site
from iwsn.site.network import NetworkSettings, read_node_tables
from iwsn.site.settings.sources import read_sources
from iwsn.site.user_grid import UserGrid
from iwsn.text import listing

FORMAT = 1


def plan_to_json(plan: Plan) -> str:
    """The file's text, with one node on each line so that it can be read, edited and compared."""

    def node(point: Point) -> dict[str, Any]:
        working, *redundant = plan.choices[point.id]
        record = _point(point) | {"working": working, "redundant": redundant}
        if instrument := plan.site.instruments.get(point.id):
            record["instrument"] = instrument.to_json()
        return record

    site, rules = plan.site, asdict(plan.site.rules)
    rules["survive_gateway"] = site.rules.survive_gateway or None
    rules["best_effort"] = site.rules.best_effort or None
    if site.links:
        # Defaults may change, and the plan must go on being judged by its own thresholds.
        thresholds = plan.links.thresholds
        rules |= {"min_delivery": thresholds.delivery, "min_rssi": thresholds.rssi}
    settings = {
        "format": FORMAT,
        "model": plan.model,
        "assignment": plan.assignment,
        "rules": _given(rules),
        "network": _given(asdict(site.network)),
        "lower_bound": plan.lower_bound,
        "search": dict(plan.search),
        "site": _site(site),
    }
    nodes: dict[str, Iterable[dict[str, Any]]] = {
        "gateways": map(_point, site.gateways),
        "heads": map(node, plan.heads),
        "sensors": map(node, site.sensors),
    }
    if site.links:
        nodes["links"] = map(table_to_json, site.links)
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode
    entries = [f' "{key}": {encode(value)}' for key, value in settings.items()]
    for key, records in nodes.items():
        lines = ",\n".join(f"  {encode(record)}" for record in records)
        entries.append(f' "{key}": [\n{lines}\n ]')
    return "{\n" + ",\n".join(entries) + "\n}\n"


def _given(record: dict[str, Any]) -> dict[str, Any]:
    """The record without its None and its empty lists."""
    return {k: v for k, v in record.items() if (v if isinstance(v, list) else v is not None)}


def _point(p: Point) -> dict[str, Any]:
    return _given({"id": p.id, "x": p.x, "y": p.y, "z": p.z, "lat": p.lat, "lon": p.lon})


def _site(site: Site) -> dict[str, Any]:
    layout, picture = site.layout, site.floor_plan
    return _given(
        {
            "nodes": {node: dict(own) for node, own in site.nodes.items()} or None,
            "sources": dict(site.sources) or None,
            "grid": site.grid,
            "area": site.area,
            "crs": site.crs,
            "user_grid": site.user_grid.to_json(),
            "head_height": site.head_height,
            "floors": list(site.floors),
            "boundary": None if layout.boundary is None else mapping(layout.boundary),
            "keep_out": [{"name": z.name, "shape": mapping(z.shape)} for z in layout.keep_out],
            "obstacles": [
                {"name": o.name, "range_factor": o.range_factor, "shape": mapping(o.shape)}
                for o in layout.obstacles
            ],
            "mounts": [_point(point) for point in site.mounts],
            "fixed_heads": [_point(point) for point in site.fixed_heads],
            "former_heads": [_point(point) for point in site.former_heads],
            "least_chance": site.least_chance if site.surveyed else None,
            "drawing": site.drawing and site.drawing.to_json(),
            "floor_plan": picture and {"image": picture.image.name, "bounds": picture.bounds},
        }
    )


def read_plan(path: Path) -> Plan:
    """The plan in a file. Whether it obeys its rules is for `check_plan` to say."""
    top = Fields(read_versioned(path, FORMAT), str(path))
    sensors, heads = top.tables("sensors"), top.tables("heads")
    points = {
        role: tuple(map(_read_point, records))
        for role, records in (
            ("sensors", sensors),
            ("heads", heads),
            ("gateways", top.tables("gateways")),
        )
    }
    ids = Counter(point.id for group in points.values() for point in group)
    if repeated := [name for name, count in ids.items() if count > 1]:
        raise InputError(f"{path}: more than one node is named {listing(repeated)}. Rename them.")
    rules = top.table("rules", required=True)
    network = top.table("network")
    site = top.table("site")
    rules.only(f.name for f in fields(Rules))
    network.only(f.name for f in fields(NetworkSettings))
    for key in ("sensor_range", "head_range", "max_load"):
        rules.number(key)
    surroundings = _read_site(site, path.parent)
    named = {*ids, *(p.id for p in (*surroundings["mounts"], *surroundings["former_heads"]))}
    return Plan(
        site=top.build(
            Site,
            sensors=points["sensors"],
            gateways=points["gateways"],
            rules=rules.build(Rules, **rules.values),
            network=network.build(NetworkSettings, **network.values),
            links=tuple(read_table(table, named) for table in top.tables("links")),
            instruments={
                r.name("id"): Instrument.from_json(r.table("instrument"), path.parent)
                for r in sensors
                if r.has("instrument")
            },
            **surroundings,
        ),
        heads=points["heads"],
        choices={r.name("id"): (r.name("working"), *r.names("redundant")) for r in heads + sensors},
        model=top.choice("model", ("field", "paper")),
        assignment=top.choice("assignment", ("nearest", "balanced")),
        lower_bound=int(top.number("lower_bound")) if top.has("lower_bound") else None,
        search=top.table("search").values,
    )


def _read_point(record: Fields) -> Point:
    z, lat, lon = (record.number(key) if record.has(key) else None for key in ("z", "lat", "lon"))
    return Point(record.name("id"), record.number("x"), record.number("y"), z, lat, lon)


def _read_site(site: Fields, folder: Path) -> dict[str, Any]:
    def shape(record: Fields, key: str = "shape") -> shapely.Geometry:
        try:
            return shapely.from_geojson(json.dumps(record.table(key, required=True).values))
        except shapely.errors.ShapelyError as error:
            raise record.error(key, f"is not a GeoJSON geometry ({error})", "Correct it") from error

    layout = Layout(
        shape(site, "boundary") if site.has("boundary") else None,
        tuple(Zone(zone.text("name"), shape(zone)) for zone in site.tables("keep_out")),
        tuple(
            o.build(
                Obstacle, name=o.text("name"), shape=shape(o), range_factor=o.number("range_factor")
            )
            for o in site.tables("obstacles")
        ),
    )
    given: dict[str, Any] = {
        key: site.number(key) for key in ("grid", "head_height") if site.has(key)
    }
    if site.has("floor_plan"):
        picture = site.table("floor_plan")
        image = folder / Path(picture.text("image")).name
        given["floor_plan"] = FloorPlan(image, picture.area("bounds"))
    if site.has("drawing"):
        given["drawing"] = Drawing.from_json(site.table("drawing"), folder)
    if site.has("least_chance"):
        chance = site.get("least_chance", lambda v: is_number(v) and 0 < v < 1, "0.01 to 0.99")
        given |= {"surveyed": True, "least_chance": chance}
    return given | {
        "layout": layout,
        "user_grid": UserGrid.from_json(site.table("user_grid")),
        "nodes": read_node_tables(site.table("nodes")),
        "sources": read_sources(site),
        "area": site.area("area") if site.has("area") else None,
        "crs": site.text("crs") if site.has("crs") else None,
        "floors": site.numbers("floors") if site.has("floors") else (),
        "mounts": tuple(map(_read_point, site.tables("mounts"))),
        "fixed_heads": tuple(map(_read_point, site.tables("fixed_heads"))),
        "former_heads": tuple(map(_read_point, site.tables("former_heads"))),
    }

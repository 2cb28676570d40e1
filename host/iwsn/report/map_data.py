"""What assets/map.js draws, as JSON values.

Browsers draw in single precision, which UTM's millions of metres would exhaust. So every place is
given in metres from an `origin` on the site.
"""

import base64
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from iwsn.arrays import Floats
from iwsn.files import read_bytes
from iwsn.plan.summary import all_whereabouts
from iwsn.report.link_quality import LinkQuality
from iwsn.site.drawing import Drawing
from iwsn.site.layout import Layout, outlines
from iwsn.site.model import FloorPlan, Point
from iwsn.site.pictures import picture_type
from iwsn.site.places import Places
from iwsn.site.readers.units import METRES_PER
from iwsn.text import printable

Data = dict[str, Any]
_MILLIMETRES = 3
# A drawing has up to 200,000 corners, and is only looked at.
_CENTIMETRES = 2


def map_data(quality: LinkQuality) -> Data:
    site = quality.plan.site
    origin = np.array([site.sensors[0].x, site.sensors[0].y])
    return {
        **network_data(quality, origin),
        **backdrop_data(site.floor_plan, site.drawing, origin, quality.plan.points),
        "shapes": shapes_data(shapes_of(site.layout), origin),
        "unit": unit_data(Places.of(site)),
    }


def unit_data(places: Places) -> Data:
    return {"name": places.distance_unit, "metres": METRES_PER[places.distance_unit]}


def network_data(quality: LinkQuality, origin: Floats) -> Data:
    plan = quality.plan
    number = {node: n for n, node in enumerate(plan.points)}
    # Grades and figures follow the order of the nodes, and of each node's choices.
    row_of = {link: row for row, link in enumerate(plan.planned_links)}
    rows = [row_of[node, choice] for node in plan.points for choice in plan.choices.get(node, ())]
    measured, places = quality.verdicts.measured, all_whereabouts(plan)
    return {
        "field": plan.model == "field",
        "maxLoad": plan.site.rules.max_load,
        "nodes": [
            node_data(
                point,
                plan.roles[node],
                origin,
                [number[choice] for choice in plan.choices.get(node, ())],
                places[node],
                plan.description_of(node),
            )
            for node, point in plan.points.items()
        ],
        "grades": "".join(str(quality.grades[row]) for row in rows),
        "figures": {n: quality.figures(row) for n, row in enumerate(rows) if measured[row]},
        "simulated": bool(quality.simulated),
    }


def node_data(
    point: Point, role: str, origin: Floats, choices: Sequence[int], place: str, description: str
) -> list[Any]:
    x, y = (round(float(value), _MILLIMETRES) for value in (point.x, point.y) - origin)
    return [point.id, role, x, y, choices, place, description]


def shapes_of(layout: Layout) -> list[tuple[str, str, shapely.Geometry]]:
    """The kind, the name and the geometry of each."""
    shapes = [("boundary", "boundary", layout.boundary)] if layout.boundary else []
    shapes += [("keep-out", zone.name, zone.shape) for zone in layout.keep_out]
    return shapes + [("obstacle", obstacle.name, obstacle.shape) for obstacle in layout.obstacles]


def shapes_data(shapes: Iterable[tuple[str, str, shapely.Geometry]], origin: Floats) -> list[Data]:
    return [
        {"kind": kind, "name": name, "area": is_area, "lines": _lines(lines, origin)}
        for kind, name, shape in shapes
        for lines, is_area in outlines(shape)
    ]


def backdrop_data(
    picture: FloorPlan | None, drawing: Drawing | None, origin: Floats, names: Container[str]
) -> Mapping[str, Any]:
    """A text of the drawing that is one of the `names` is left out, since the map shows those."""
    data: Data = {}
    if drawing:
        lines, labels = drawing.sketch()
        x0, y0 = origin.tolist()
        data["drawing"] = {
            "lines": _lines(lines, origin),
            "labels": [
                [printable(text), round(x - x0, _CENTIMETRES), round(y - y0, _CENTIMETRES), *rest]
                for text, x, y, *rest in labels
                if text not in names
            ],
        }
    if picture:
        bounds = (picture.bounds - np.tile(origin, 2)).tolist()
        data["floor"] = {"source": _data_url(picture.image), "bounds": bounds}
    return data


def _lines(lines: Iterable[Floats], origin: Floats) -> list[Any]:
    return [(line - origin).round(_CENTIMETRES).tolist() for line in lines]


def _data_url(image: Path) -> str:
    kind = picture_type(image).replace("svg", "svg+xml")
    return f"data:image/{kind};base64,{base64.b64encode(read_bytes(image)).decode()}"

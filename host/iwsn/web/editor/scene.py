"""A draft as the page shows it: the map's data, the broken rules, and the work that it means."""

import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.plan.check import check_plan
from iwsn.plan.model import Fault, Plan
from iwsn.plan.warnings import plan_warnings
from iwsn.radio.links import Links
from iwsn.report import map_data
from iwsn.report.link_quality import LinkQuality
from iwsn.report.mounted import Mounted
from iwsn.report.work import headline, work_to_do
from iwsn.site import earth
from iwsn.site.model import TOLERANCE_M, FloorPlan, positions
from iwsn.site.places import Places, unit_symbol
from iwsn.site.readers.units import METRES_PER
from iwsn.web.editor.draft import HEAD, MOUNT, Draft, Node, Shape
from iwsn.web.editor.materials import material_of
from iwsn.web.editor.model import Model
from iwsn.web.editor.source import folder_survey

Data = dict[str, Any]

_MOST_LISTED = 200
# What each of the check's rules is for, and what a person can do about it.
_EXPLANATIONS = {
    "out of range": "Each node needs a working link and a backup in range. Bring a head nearer.",
    "link blocked": "Steel stops a link. Move a head to where it sees past the obstacle.",
    "bad link": "The link was measured, and falls short. Give the node another head.",
    "doubtful link": "Links like it were measured nearby, and fall short. Bring a head nearer.",
    "too few heads": "Each node needs a working link and a backup. Add a head.",
    "no spare slot": "A head keeps one slot free for failover. Bring another head nearer.",
    "failure overloads a backup": "If this head dies, too many of its sensors go to one other.",
    "not the nearest head": "Each sensor works through its nearest head, unless balanced.",
    "no route": "Its readings reach no gateway. Add a head between them, or a gateway.",
    "one failure cuts it off": "It needs a second way to a gateway. Add a head beside the first.",
    "a gateway's loss cuts it off": "It needs a way to a second gateway.",
    "too many hops": "Its route is longer than the site allows. Add a gateway nearer.",
    "choices too close": "A node's heads must stand apart, so that one accident spares one.",
    "forbidden place": "No head may stand there. Drag it out.",
    "outside the area": "Heads must be inside the site's area. Drag it in, or pin it.",
    "stands on another node": "Two boards cannot share one place. Move one a little.",
    "not on a mounting point": "Drag it onto one, or pin it to keep it where it is.",
}


class Scene:
    def __init__(self, model: Model) -> None:
        self._model, self._survey = model, folder_survey(model.source)
        self._last: tuple[Draft, Data] | None = None

    def of(self, draft: Draft, origin: Floats) -> Data:
        if self._last is None or self._last[0] is not draft:
            self._last = draft, self._made(draft, origin)
        return self._last[1]

    def backdrop(self, draft: Draft, origin: Floats) -> Data:
        picture = draft.picture and FloorPlan(Path(draft.picture.file), draft.picture.bounds)
        base = self._model.source.base
        names = {sensor.id for sensor in base.sensors if self._model.source.has_sensors}
        return dict(map_data.backdrop_data(picture, base.drawing, origin, names))

    def _made(self, draft: Draft, origin: Floats) -> Data:
        model, places = self._model, self._model.places(draft)
        try:
            plan, obstacle = model.plan(draft), ""
            judged = self._judged(plan, places, origin) if plan else {}
        except InputError as error:
            judged, obstacle = {}, str(error)
        rules, network = model.settings(draft)
        unit, source = METRES_PER[places.distance_unit], model.source
        mounts = [_unlinked(node, origin) for node in draft.having(MOUNT)]
        drawn = judged.pop("map", None) or {
            "field": True,
            "maxLoad": rules.max_load,
            "nodes": [_unlinked(node, origin) for node in draft.nodes if node.role != MOUNT],
            "grades": "",
            "figures": {},
        }
        shapes = map_data.shapes_data(map_data.shapes_of(model.layout(draft)), origin)
        return {
            "map": drawn | {"shapes": shapes, "unit": map_data.unit_data(places), "mounts": mounts},
            "hasPlan": bool(judged),
            "obstacle": obstacle,
            "faults": [],
            **judged,
            **_coordinates(draft, places),
            "pinned": [node.id for node in draft.having(HEAD) if node.pinned],
            "shapes": [_shape(shape, origin) for shape in draft.shapes],
            "picture": draft.picture
            and {
                "name": Path(draft.picture.file).name,
                "bounds": (draft.picture.bounds - np.tile(origin, 2)).tolist(),
                "isScaled": draft.picture.is_scaled,
            },
            "hasDrawing": bool(source.base.drawing and source.loaded),
            "isSurveyed": source.has_sensors,
            "isMounted": source.mounted is not None,
            "tags": draft.tags,
            "assignment": draft.assignment,
            "lowerBound": draft.lower_bound,
            "settings": {
                "sensor_range": round(rules.sensor_range / unit, 2),
                "head_range": round(rules.head_range / unit, 2),
                "max_load": rules.max_load,
                "period": network.period,
            },
        }

    def _judged(self, plan: Plan, places: Places, origin: Floats) -> Data:
        quality, faults = self._quality(plan), check_plan(plan)
        tasks = work_to_do(self._mounted, plan)
        return {
            "map": map_data.network_data(quality, origin),
            "faultCount": len(faults),
            "faults": [_fault(fault, places) for fault in faults[:_MOST_LISTED]],
            "warnings": [] if faults else plan_warnings(plan),
            "surveyedBad": [plan.planned_links[link] for link in quality.found_bad[:_MOST_LISTED]],
            "work": {"headline": headline(tasks), "tasks": tasks[:_MOST_LISTED]},
        }

    @cached_property
    def _mounted(self) -> Mounted | None:
        source = self._model.source
        if source.mounted is None:
            return None
        return Mounted.in_folder(source.folder, source.mounted, is_mounted=True)

    def _quality(self, plan: Plan) -> LinkQuality:
        """What the folder's survey measured holds only between nodes that are where they were."""
        previous = self._model.source.previous
        if self._survey is None or previous is None:
            return LinkQuality(plan)
        both = [name for name in plan.points if name in previous.points]
        now, then = (positions([each.points[name] for name in both]) for each in (plan, previous))
        stayed = np.flatnonzero(np.abs(now - then).max(axis=1) <= TOLERANCE_M)
        table = self._survey.among({both[row] for row in stayed.tolist()})
        if not table.rows:
            return LinkQuality(plan)
        return LinkQuality(plan, Links(plan.site, plan.heads, [table]), "", table.simulated)


def _unlinked(node: Node, origin: Floats) -> list[Any]:
    return map_data.node_data(node.point, node.role, origin, [], "", node.description)


def _coordinates(draft: Draft, places: Places) -> Data:
    """Each node's place as it is typed, by role and id."""
    xy, grid = positions([node.point for node in draft.nodes])[:, :2], places.grid
    if places.has_xy:
        axes, figures = [f"{axis} ({places.unit})" for axis in "xy"], places.figures(xy).round(3)
    else:
        axes, figures = ["Longitude", "Latitude"], earth.to_degrees(places.crs or "", xy)
    typed = {
        f"{node.role} {node.id}": [
            *pair,
            None if node.z is None else round(node.z / grid.metres_per_height, 3),
        ]
        for node, pair in zip(draft.nodes, figures.tolist(), strict=True)
    }
    return {"axes": [*axes, f"z ({unit_symbol(grid.height_unit)})"], "coordinates": typed}


def _shape(shape: Shape, origin: Floats) -> Data:
    corners = np.array(shape.corners) - origin
    if shape.form == "circle":
        corners = np.vstack([corners, corners + np.array([shape.radius, 0])])
    return {
        "kind": shape.kind,
        "name": shape.name,
        "form": shape.form,
        "corners": corners.round(6).tolist(),
        "material": material_of(shape.range_factor),
        "rangeFactor": shape.range_factor,
    }


def _fault(fault: Fault, places: Places) -> Data:
    detail = fault.detail
    if places.distance_unit != "m":
        metres = r"(?<= )\d+(\.\d+)?(?= m\b)( m)"
        detail = re.sub(metres, lambda found: places.length(float(found[0][:-2])), detail)
    explanation = _EXPLANATIONS.get(fault.rule, "")
    return {"node": fault.node, "rule": fault.rule, "detail": detail, "explanation": explanation}

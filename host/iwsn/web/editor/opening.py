"""The first draft of a source: its site, with the heads of its folder's plan."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from iwsn.fields import Fields
from iwsn.placement.steady import in_frame_of
from iwsn.site import earth
from iwsn.site.frame import Frame
from iwsn.site.layout import Layout, outlines
from iwsn.site.model import Point, positions
from iwsn.web.editor.draft import (
    BOUNDARY,
    GATEWAY,
    HEAD,
    KEEP_OUT,
    MOUNT,
    OBSTACLE,
    SENSOR,
    Draft,
    Node,
    Picture,
    Shape,
)
from iwsn.web.editor.source import Source

_FORMS = ("polygon", "line", "circle")
# What the site's reader calls a shape that has no name.
_UNNAMED = {BOUNDARY: "boundary", KEEP_OUT: "keep-out {}", OBSTACLE: "obstacle {}"}


def first_draft(source: Source) -> Draft:
    site = source.base

    def node(role: str, point: Point) -> Node:
        description = site.settings_of(point.id).description if role == SENSOR else ""
        origin = point.id if source.loaded else None
        return Node.of(role, point)._replace(description=description, origin=origin)

    nodes = [node(GATEWAY, point) for point in site.gateways]
    nodes += [node(HEAD, point)._replace(pinned=True) for point in _pinned(source)]
    nodes += [node(SENSOR, point) for point in site.sensors if source.has_sensors]
    nodes += [node(MOUNT, point) for point in site.mounts]
    shapes = _written(source.top, source.loaded.frame) if source.loaded else _outlined(site.layout)
    floor = site.floor_plan
    picture = Picture(str(floor.image), floor.bounds) if floor else None
    assignment = source.recipe.flags.get("assign", "nearest")
    draft = Draft(tuple(nodes), tuple(shapes), picture, assignment=assignment)
    return _with_previous_plan(draft, source) if source.has_sensors else draft


def _pinned(source: Source) -> list[Point]:
    """A stored plan lists the heads that were mounted among its fixed ones."""
    heads, pinned = source.base.fixed_heads, source.recipe.pinned
    return [head for head in heads if source.loaded or pinned is None or head.id in pinned]


def _with_previous_plan(draft: Draft, source: Source) -> Draft:
    if source.previous is None:
        return draft
    site, previous = source.base, in_frame_of(source.base, source.previous)
    own = {node.id: node for node in draft.nodes if node.role != MOUNT}
    heads = [Node.of(HEAD, head) for head in previous.heads if head.id not in own]
    # The planner's proposals are the site's gateways until it has its own.
    count = site.rules.gateway_count or (0 if site.gateways else len(previous.site.gateways))
    proposed = [gateway for gateway in previous.site.gateways if gateway.id not in own]
    proposed = proposed[: max(0, count - len(site.gateways))]
    places = positions(proposed)[:, :2]
    if len(places) and site.crs and previous.site.crs not in (None, site.crs):
        places = earth.to_metres(site.crs, earth.to_degrees(previous.site.crs or "", places))
    gateways = [
        Node(GATEWAY, gateway.id, x, y, gateway.z)
        for gateway, (x, y) in zip(proposed, places.tolist(), strict=True)
    ]
    return replace(
        draft,
        nodes=(*draft.nodes, *gateways, *heads),
        choices=previous.choices,
        assignment=previous.assignment,
        lower_bound=previous.lower_bound,
        search=previous.search,
    )


def shape_records(top: Fields, kind: str) -> list[Fields]:
    if kind == BOUNDARY:
        return [top.table(kind)] if top.has(kind) else []
    return top.tables(kind)


def _written(top: Fields, frame: Frame) -> Iterator[Shape]:
    """The shapes whose corners are in site.toml. Those from other files cannot be edited here."""
    for kind, unnamed in _UNNAMED.items():
        for number, record in enumerate(shape_records(top, kind)):
            for form in filter(record.has, _FORMS):
                figures, radius = record.values[form], 0.0
                if form == "circle":
                    figures, radius = [figures[:2]], figures[2]
                corners = frame.from_pairs(np.array(figures, dtype=np.float64), record.where)
                yield Shape(
                    kind,
                    record.values.get("name", unnamed.format(number + 1)),
                    form,
                    tuple((x, y) for x, y in corners.tolist()),
                    radius,
                    record.values.get("width", 0.0),
                    record.values.get("range_factor", 0.0),
                    number,
                )


def _outlined(layout: Layout) -> Iterator[Shape]:
    """The shapes of a site that only a plan.json remembers."""
    zones = [(BOUNDARY, "boundary", layout.boundary, 0.0)] if layout.boundary else []
    zones += [(KEEP_OUT, zone.name, zone.shape, 0.0) for zone in layout.keep_out]
    zones += [(OBSTACLE, each.name, each.shape, each.range_factor) for each in layout.obstacles]
    for kind, name, geometry, factor in zones:
        parts = list(outlines(geometry))
        # One outline can hold an area with holes, or several areas, by going there and back.
        joined = [[ring for rings, is_area in parts if is_area for ring in rings]]
        for rings in joined if joined[0] else ():
            way = [corner for ring in rings for corner in (*ring.tolist(), rings[0][0].tolist())]
            corners = way if len(rings) > 1 else rings[0][:-1].tolist()
            yield Shape(kind, name, "polygon", tuple(map(tuple, corners)), range_factor=factor)
        for line in (rings[0] for rings, is_area in parts if not is_area):
            yield Shape(kind, name, "line", tuple(map(tuple, line.tolist())), range_factor=factor)

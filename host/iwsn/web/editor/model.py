"""From a draft to the library's Site and Plan, which alone know the rules."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.placement.by_hand import relink, site_with_heads
from iwsn.plan.check import naming_faults
from iwsn.plan.model import Plan
from iwsn.site.earth import with_degrees
from iwsn.site.frame import Frame
from iwsn.site.ground import Ground
from iwsn.site.instruments import Instrument
from iwsn.site.layout import Layout
from iwsn.site.model import FloorPlan, Point, Site
from iwsn.site.network import NetworkSettings
from iwsn.site.places import Places
from iwsn.site.readers.points import Files
from iwsn.site.readers.units import METRES_PER
from iwsn.site.rules import Rules
from iwsn.site.settings.sections import SECTIONS
from iwsn.site.user_grid import UserGrid
from iwsn.web.editor.draft import (
    BOUNDARY,
    GATEWAY,
    HEAD,
    MOUNT,
    SENSOR,
    SHAPE_KINDS,
    Draft,
    Node,
    Shape,
)
from iwsn.web.editor.opening import first_draft
from iwsn.web.editor.source import Source

_SAME_SHAPE_M = 0.01


class Model:
    """Turns any draft of one source into a site and a plan."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.first = first_draft(source)
        self._as_read = {point.id: point for point in source.base.sensors if source.has_sensors}
        # The last draft that was relinked, with its plan, which the page is about to ask for.
        self._relinked: tuple[Draft, Plan] | None = None

    @cached_property
    def locked(self) -> Layout:
        """The shapes that come from drawings and map files."""
        if not self.source.loaded:
            return Layout()
        whole, written = self.source.base.layout, layout_of(self.first.shapes)
        shapes = [zone.shape for zone in written.keep_out] + [o.shape for o in written.obstacles]

        def is_written(shape: shapely.Geometry) -> bool:
            return any(own.equals_exact(shape, _SAME_SHAPE_M) for own in shapes)

        return Layout(
            None if written.boundary else whole.boundary,
            tuple(zone for zone in whole.keep_out if not is_written(zone.shape)),
            tuple(each for each in whole.obstacles if not is_written(each.shape)),
        )

    def layout(self, draft: Draft) -> Layout:
        drawn, locked = layout_of(draft.shapes), self.locked
        return Layout(
            drawn.boundary or locked.boundary,
            drawn.keep_out + locked.keep_out,
            drawn.obstacles + locked.obstacles,
        )

    def places(self, draft: Draft) -> Places:
        places = Places.of(self.source.base)
        if draft.unit is None:
            return places
        metres = METRES_PER[draft.unit]
        return replace(places, grid=UserGrid(draft.unit, metres, draft.unit, metres))

    def settings(self, draft: Draft) -> tuple[Rules, NetworkSettings]:
        base = self.source.base
        rules, network = (
            {key: value for key, value in draft.settings.items() if key in SECTIONS[section]}
            for section in ("rules", "network")
        )
        return replace(base.rules, **rules), replace(base.network, **network)  # type: ignore[arg-type]

    def site(self, draft: Draft) -> Site:
        """As its files will give it once the draft is saved."""
        base, sensors = self.source.base, draft.having(SENSOR)
        if not sensors:
            raise InputError("There are no sensors yet. Place some on the map.")
        rules, network = self.settings(draft)
        picture = draft.picture
        own_tables = {
            node.id: base.nodes[name]
            for node in draft.nodes
            if node.role != MOUNT and (name := node.origin or node.id) in base.nodes
        }
        return replace(
            base,
            sensors=self._sensor_points(sensors),
            gateways=tuple(node.point for node in draft.having(GATEWAY)),
            fixed_heads=tuple(node.point for node in draft.having(HEAD) if node.pinned),
            mounts=tuple(node.point for node in draft.having(MOUNT)),
            rules=rules,
            network=network,
            layout=self.layout(draft),
            floor_plan=picture and FloorPlan(Path(picture.file), picture.bounds),
            instruments={n.id: found for n in sensors if (found := self._instrument(n))},
            nodes=own_tables,
            user_grid=self.places(draft).grid,
        )

    def _sensor_points(self, sensors: Sequence[Node]) -> tuple[Point, ...]:
        """Those that were given in degrees keep them, and any others on such a site get some."""
        base = self.source.base
        if base.sensors[0].lat is None:
            return tuple(node.point for node in sensors)
        points = []
        for node in sensors:
            read = self._as_read.get(node.id)
            is_as_read = read and (read.x, read.y, read.z) == (node.x, node.y, node.z)
            points.append(read if read and is_as_read else node.point)
        return with_degrees(base.crs, points)

    def _instrument(self, sensor: Node) -> Instrument | None:
        name = sensor.origin if self.source.loaded else sensor.id
        instrument = self.source.base.instruments.get(name or "")
        if sensor.description == ((instrument and instrument.description) or ""):
            return instrument
        return replace(instrument or Instrument(), description=sensor.description or None)

    def plan(self, draft: Draft, site: Site | None = None) -> Plan | None:
        """With the draft's links, or with new ones if those no longer fit. None with no heads."""
        if not draft.having(HEAD):
            return None
        if site is None and self._relinked and self._relinked[0] is draft:
            return self._relinked[1]
        site, heads = self._with_heads(draft, site)
        if draft.choices.keys() == {node.id for node in (*heads, *site.sensors)}:
            record = (draft.assignment, draft.lower_bound, draft.search)
            plan = Plan(site, heads, draft.choices, "field", *record)
            if not any(naming_faults(plan)):
                return plan
        return relink(site, heads, draft.assignment, draft.choices, self.source.mounted)

    def relinked(self, draft: Draft) -> Draft:
        """The draft with its links chosen again, if it has all that a plan needs."""
        draft = replace(draft, lower_bound=None, search={"edited": True})
        if not draft.having(HEAD):
            return replace(draft, choices={})
        try:
            site, heads = self._with_heads(draft, None)
            plan = relink(site, heads, draft.assignment, draft.choices, self.source.mounted)
        except InputError:  # The page shows why, when it asks for the plan.
            return draft
        draft = replace(draft, choices=plan.choices)
        self._relinked = draft, replace(plan, search=draft.search)
        return draft

    def _with_heads(self, draft: Draft, site: Site | None) -> tuple[Site, tuple[Point, ...]]:
        site = site or self.site(draft)
        if not site.gateways:
            raise InputError("There is no gateway yet. Place one, or press Plan to get a proposal.")
        heads = [node.point for node in draft.having(HEAD)]
        return site_with_heads(site, heads, self.source.mounted)


def with_plan(draft: Draft, plan: Plan) -> Draft:
    """The draft with this plan's heads and links, and with any gateways that it proposes."""
    pinned = {node.id: node for node in draft.having(HEAD) if node.pinned}
    given = {node.id for node in draft.having(GATEWAY)}
    nodes = [node for node in draft.nodes if node.role != HEAD]
    nodes += [Node.of(GATEWAY, point) for point in plan.site.gateways if point.id not in given]
    nodes += [pinned.get(head.id) or Node.of(HEAD, head) for head in plan.heads]
    return replace(
        draft,
        nodes=tuple(nodes),
        choices=plan.choices,
        assignment=plan.assignment,
        lower_bound=plan.lower_bound,
        search=plan.search,
    )


@lru_cache(maxsize=16)
def layout_of(shapes: tuple[Shape, ...]) -> Layout:
    """By the reader of site.toml, so that a shape is refused here if it would be there."""
    records: dict[str, Any] = {
        kind: [shape.record() for shape in shapes if shape.kind == kind] for kind in SHAPE_KINDS
    }
    records[BOUNDARY] = next(iter(records[BOUNDARY]), None)
    in_metres = Frame(None, False, np.zeros(2), "m")

    def quietly(text: str) -> None: ...

    ground = Ground(Files(None, quietly), in_metres, np.empty((0, 2)), Path(), None, None, quietly)
    return ground.layout(Fields(records, "the map"), Fields({}, "the map"))

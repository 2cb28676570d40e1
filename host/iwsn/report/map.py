"""The plan as a picture."""

import io
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from iwsn.plan.model import Plan
from iwsn.report.colours import GATEWAY, GRADES, HEAD, INK, SENSOR
from iwsn.report.link_quality import BAD, LinkQuality
from iwsn.report.site_map import (
    MOST_LABELS,
    MOST_VECTORS,
    draw_layout,
    draw_nodes,
    finish_map,
    marker_scale,
    new_map,
    styled,
)
from iwsn.site.model import Point, positions
from iwsn.text import counted

_MOST_SENSOR_LABELS = 30
_MOST_WITH_REDUNDANT = 2000
_DASHED = (0, (3, 3))

Pairs = list[tuple[str, str]]


def draw_map(plan: Plan, quality: LinkQuality) -> tuple[bytes, bytes]:
    """The map as SVG and as PNG."""
    site = plan.site
    title = f"{counted(len(plan.heads), 'head')} for {counted(len(site.sensors), 'sensor')}"
    with styled():
        figure, axes = new_map(site, list(plan.points.values()))
        _draw(axes, plan, quality)
        finish_map(figure, axes, site, plan.points, title)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        figure.savefig(png, format="png", dpi=150)
    return svg.getvalue(), png.getvalue()


def _draw(axes: Axes, plan: Plan, quality: LinkQuality) -> None:
    site = plan.site
    scale, raster = marker_scale(site), len(site.sensors) > MOST_VECTORS
    draw_layout(axes, site.layout)

    def links(pairs: Pairs, colour: str, width: float, **style: Any) -> None:
        if pairs:
            ends = positions([plan.points[node] for pair in pairs for node in pair]).reshape(
                -1, 2, 3
            )
            xy = np.insert(ends, 2, np.nan, axis=1).reshape(-1, 3)
            axes.plot(*xy.T[:2], color=colour, lw=width * scale**0.6, rasterized=raster, **style)

    if quality.verdicts.measured.any():
        _links_by_quality(axes, quality, links)
    else:
        _links_by_role(plan, links)
    draw_nodes(axes, site, site.sensors, "o", 5 * scale, SENSOR, "sensor", _MOST_SENSOR_LABELS)
    draw_nodes(axes, site, plan.heads, "s", 9 * scale, HEAD, "head", MOST_LABELS)
    if site.gateways:
        draw_nodes(axes, site, site.gateways, "D", 5 + 6 * scale, GATEWAY, "gateway", MOST_LABELS)


def _links_by_role(plan: Plan, links: Callable[..., None]) -> None:
    def of(nodes: Sequence[Point], ranks: slice) -> Pairs:
        return [(node.id, choice) for node in nodes for choice in plan.choices[node.id][ranks]]

    sensors = plan.site.sensors
    if len(sensors) <= _MOST_WITH_REDUNDANT:
        links(of(sensors, slice(1, None)), SENSOR, 0.6, ls=_DASHED, alpha=0.4, label="redundant")
        links(of(plan.heads, slice(1, None)), HEAD, 0.9, ls=_DASHED, alpha=0.4)
    links(of(sensors, slice(1)), SENSOR, 0.8, alpha=0.8, label="working")
    links(of(plan.heads, slice(1)), HEAD, 1.5, alpha=0.8, label="head's route")


def _links_by_quality(axes: Axes, quality: LinkQuality, links: Callable[..., None]) -> None:
    """Colour is the quality, dashes mean assumed, and redundant links are faint unless bad."""
    plan, measured = quality.plan, quality.verdicts.measured.tolist()
    groups = defaultdict(list)
    for (node, choice), grade, known in zip(
        plan.planned_links, quality.grades, measured, strict=True
    ):
        working = plan.choices[node][0] == choice
        groups[grade, working, known, plan.roles[node] == "head"].append((node, choice))
    colours = list(GRADES.values())
    for (grade, working, known, uplink), pairs in sorted(groups.items()):
        style = "-" if known else _DASHED
        if grade == BAD:
            links(pairs, colours[grade], 2.4 if working else 1.2, ls=style)
            ends = positions([plan.points[node] for pair in pairs for node in pair])
            axes.plot(*ends.reshape(-1, 2, 3).mean(axis=1).T[:2], "x", color=colours[BAD], zorder=4)
        elif working or len(plan.site.sensors) <= _MOST_WITH_REDUNDANT:
            links(
                pairs,
                colours[grade],
                1.7 if uplink else 0.9,
                ls=style,
                alpha=0.9 if working else 0.25,
            )
    for grade, (name, colour) in enumerate(GRADES.items()):
        if grade in quality.grades:
            axes.plot([], [], color=colour, marker="x" if grade == BAD else "", label=name)
    for known, style, name in ((True, "-", quality.measured_word), (False, _DASHED, "assumed")):
        if known in measured:
            axes.plot([], [], color=INK, lw=0.9, ls=style, label=name)

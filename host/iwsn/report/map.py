"""The plan as a picture."""

import io
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D
from PIL import Image, ImageOps

from iwsn.plan.model import Plan
from iwsn.report.colours import DRAWING, GATEWAY, GRADES, HEAD, INK, KEEP_OUT, OBSTACLE, SENSOR
from iwsn.report.link_quality import BAD, LinkQuality
from iwsn.site.drawing import Sketch
from iwsn.site.layout import outlines
from iwsn.site.model import FloorPlan, Point, positions
from iwsn.site.places import Places
from iwsn.text import counted, printable

_MOST_HEAD_LABELS = 150
_MOST_SENSOR_LABELS = 30
_MOST_VECTORS = 12_000
_MOST_WITH_REDUNDANT = 2000
_PICTURE_PIXELS = 1800
_DASHED = (0, (3, 3))

Pairs = list[tuple[str, str]]


def draw_map(plan: Plan, quality: LinkQuality) -> tuple[bytes, bytes]:
    """The map as SVG and as PNG."""
    site = plan.site
    width, height = (
        np.ptp(positions(list(plan.points.values()))[:, :2], axis=0) + site.rules.sensor_range / 5
    )
    figure = Figure(figsize=(10, float(np.clip(9 * height / width, 2.5, 10)) + 1.4))
    settings: dict[Any, Any] = {
        "svg.fonttype": "none",
        "svg.hashsalt": "iwsn",
        "text.parse_math": False,
        "agg.path.chunksize": 5000,
    }
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        inches = figure.get_figheight()
        axes = figure.add_axes((0.08, 0.95 / inches, 0.9, 1 - 1.4 / inches))
        _draw(axes, plan, quality)
        if site.floor_plan:
            _draw_picture(axes, site.floor_plan)
        if site.drawing:
            _draw_sketch(axes, site.drawing.sketch(), plan)
        axes.set_aspect("equal", adjustable="datalim")
        _label_axes(axes, Places.of(site))
        axes.set_title(
            f"{counted(len(plan.heads), 'head')} for {counted(len(site.sensors), 'sensor')}",
            loc="left",
        )
        figure.legend(loc="lower center", ncols=9, frameon=False, fontsize=8)
        svg, png = io.BytesIO(), io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        figure.savefig(png, format="png", dpi=150)
    return svg.getvalue(), png.getvalue()


def _label_axes(axes: Axes, places: Places) -> None:
    """In the user's unit, unless the site has no x and y of the user's that run along the axes."""
    is_own = places.has_xy and places.is_planned_on_its_grid
    metres, unit = (places.grid.metres_per_unit, places.unit) if is_own else (1.0, "m")
    scales = (lambda value: value / metres, lambda value: value * metres)
    axes.set(xticks=[], yticks=[])
    bottom, left = axes.secondary_xaxis("bottom", scales), axes.secondary_yaxis("left", scales)
    bottom.set_xlabel(f"x ({unit})")
    left.set_ylabel(f"y ({unit})")
    for scale in (bottom, left):
        scale.ticklabel_format(useOffset=False, style="plain")


def _draw_picture(axes: Axes, picture: FloorPlan) -> None:
    """Under everything, and with no say in what the map covers. matplotlib cannot draw an SVG."""
    try:
        with Image.open(picture.image) as opened:
            upright = ImageOps.exif_transpose(opened).convert("RGBA")
    except (OSError, Image.DecompressionBombError):
        return
    upright.thumbnail((_PICTURE_PIXELS, _PICTURE_PIXELS))
    x0, y0, x1, y1 = picture.bounds
    image = AxesImage(axes, extent=(x0, x1, y0, y1), alpha=0.5, zorder=0)
    image.set_data(np.asarray(upright))
    axes.add_image(image)


def _draw_sketch(axes: Axes, sketch: Sketch, plan: Plan) -> None:
    """The plant's drawing, under everything, and with no say in what the map covers."""
    raster = sum(map(len, sketch.lines)) > _MOST_VECTORS
    lines = LineCollection(sketch.lines, colors=DRAWING, lw=0.5, zorder=0, rasterized=raster)
    axes.add_collection(lines, autolim=False)
    legible = max(axes.dataLim.width, axes.dataLim.height) / 300
    labels = [x for x in sketch.labels if x.height >= legible and x.text not in plan.points]
    for text, x, y, height, angle in labels[:_MOST_HEAD_LABELS]:
        # As outlines, so that they keep their size in metres. A capital is 0.73 of the font's size.
        letters = TextPath((0, 0), printable(text).replace("$", r"\$"), size=10)
        placed = Affine2D().scale(height / 7.3).rotate_deg(angle).translate(x, y)
        axes.add_artist(PathPatch(letters.transformed(placed), fc=DRAWING, lw=0, zorder=0))


def _draw(axes: Axes, plan: Plan, quality: LinkQuality) -> None:
    site, layout = plan.site, plan.site.layout
    scale = float(np.clip(12 / np.sqrt(len(site.sensors)), 0.06, 1))
    raster = len(site.sensors) > _MOST_VECTORS

    def nodes(
        points: Sequence[Point], marker: str, size: float, colour: str, label: str, named: int
    ) -> None:
        axes.plot(
            *positions(points).T[:2],
            marker,
            ms=size,
            mew=0,
            color=colour,
            label=label,
            rasterized=raster,
        )
        for point in points if len(points) <= named else ():
            text = printable(point.id)
            font = 5 + 3 * scale
            axes.annotate(
                text,
                (point.x, point.y),
                (3, 4),
                textcoords="offset points",
                size=font,
                color=INK,
            )

    shapes = [(layout.boundary, OBSTACLE, 0.0, "boundary")] if layout.boundary else []
    shapes += [(zone.shape, KEEP_OUT, 0.15, "keep-out") for zone in layout.keep_out]
    shapes += [(obstacle.shape, OBSTACLE, 0.35, "obstacle") for obstacle in layout.obstacles]
    labelled = set()
    for shape, colour, fill, label in shapes:
        for lines, is_area in outlines(shape):
            path = Path.make_compound_path(*(Path(line, closed=is_area) for line in lines))
            patch = PathPatch(
                path, fc=(colour, fill * is_area), ec=colour, lw=0.8 if is_area else 2.5
            )
            patch.set_label("" if label in labelled else label)
            labelled.add(label)
            axes.add_patch(patch)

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
    nodes(site.sensors, "o", 5 * scale, SENSOR, "sensor", _MOST_SENSOR_LABELS)
    nodes(plan.heads, "s", 9 * scale, HEAD, "head", _MOST_HEAD_LABELS)
    if site.gateways:
        nodes(site.gateways, "D", 5 + 6 * scale, GATEWAY, "gateway", _MOST_HEAD_LABELS)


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

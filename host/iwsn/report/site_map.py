"""A site as a picture: by itself, to show what was read, and as the ground of a plan's map."""

import io
import warnings
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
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

from iwsn.report.colours import DRAWING, FAINT, GATEWAY, INK, KEEP_OUT, OBSTACLE, SENSOR
from iwsn.site.drawing import Sketch
from iwsn.site.layout import Layout, outlines
from iwsn.site.model import FloorPlan, Point, Site, positions
from iwsn.site.places import Places
from iwsn.text import counted, printable

MOST_LABELS = 150
MOST_VECTORS = 12_000
_PICTURE_PIXELS = 1800


def draw_site(site: Site) -> bytes:
    """What was read, before any planning, as PNG."""
    points = [*site.sensors, *site.mounts, *site.gateways]
    scale = marker_scale(site)
    with styled():
        figure, axes = new_map(site, points)
        draw_layout(axes, site.layout)
        draw_nodes(axes, site, site.mounts, "^", 6 * scale, FAINT, "mounting point", 0)
        draw_nodes(axes, site, site.sensors, "o", 5 * scale, SENSOR, "sensor", MOST_LABELS)
        draw_nodes(axes, site, site.gateways, "D", 5 + 6 * scale, GATEWAY, "gateway", MOST_LABELS)
        # A drawing in the wrong unit shows only if the picture has room for it.
        if site.drawing and (lines := site.drawing.sketch().lines):
            axes.update_datalim(np.percentile(np.vstack(lines), [2, 98], axis=0, method="nearest"))
        axes.autoscale_view()
        title = f"{counted(len(site.sensors), 'sensor')}, as read"
        finish_map(figure, axes, site, {sensor.id for sensor in site.sensors}, title)
        figure.savefig(png := io.BytesIO(), format="png", dpi=150)
    return png.getvalue()


@contextmanager
def styled() -> Iterator[None]:
    """The settings under which a map is drawn and saved."""
    settings: dict[Any, Any] = {
        "svg.fonttype": "none",
        "svg.hashsalt": "iwsn",
        "text.parse_math": False,
        "agg.path.chunksize": 5000,
    }
    with rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_map(site: Site, points: Sequence[Point]) -> tuple[Figure, Axes]:
    """An empty map in the proportions of these points."""
    width, height = np.ptp(positions(points)[:, :2], axis=0) + site.rules.sensor_range / 5
    inches = float(np.clip(9 * height / width, 2.5, 10)) + 1.4
    figure = Figure(figsize=(10, inches))
    return figure, figure.add_axes((0.08, 0.95 / inches, 0.9, 1 - 1.4 / inches))


def finish_map(figure: Figure, axes: Axes, site: Site, tags: Container[str], title: str) -> None:
    """Lay the floor plan underneath, without the `tags` that are drawn already, and label it."""
    if site.floor_plan:
        _draw_picture(axes, site.floor_plan)
    if site.drawing:
        _draw_sketch(axes, site.drawing.sketch(), tags)
    axes.set_aspect("equal", adjustable="datalim")
    _label_axes(axes, Places.of(site))
    axes.set_title(title, loc="left")
    figure.legend(loc="lower center", ncols=9, frameon=False, fontsize=8)


def marker_scale(site: Site) -> float:
    """Markers shrink as a site gets more crowded."""
    return float(np.clip(12 / np.sqrt(len(site.sensors)), 0.06, 1))


def draw_nodes(
    axes: Axes,
    site: Site,
    points: Sequence[Point],
    marker: str,
    size: float,
    colour: str,
    label: str,
    named: int,
) -> None:
    """Their tags are drawn too, if there are at most so many to be `named`."""
    if not points:
        return
    raster = len(site.sensors) > MOST_VECTORS
    axes.plot(
        *positions(points).T[:2],
        marker,
        ms=size,
        mew=0,
        color=colour,
        label=label,
        rasterized=raster,
    )
    font = 5 + 3 * marker_scale(site)
    for point in points if len(points) <= named else ():
        place = point.x, point.y
        axes.annotate(
            printable(point.id), place, (3, 4), textcoords="offset points", size=font, color=INK
        )


def draw_layout(axes: Axes, layout: Layout) -> None:
    """Each kind of shape is one path, since a drawing may give many thousands."""
    kinds = (
        ([layout.boundary] if layout.boundary else [], OBSTACLE, 0.0, "boundary"),
        ([zone.shape for zone in layout.keep_out], KEEP_OUT, 0.15, "keep-out"),
        ([obstacle.shape for obstacle in layout.obstacles], OBSTACLE, 0.35, "obstacle"),
    )
    for shapes, colour, fill, label in kinds:
        paths: dict[bool, list[Path]] = {}
        for lines, is_area in (part for shape in shapes for part in outlines(shape)):
            paths.setdefault(is_area, []).extend(Path(line, closed=is_area) for line in lines)
        for number, (is_area, found) in enumerate(paths.items()):
            whole = Path.make_compound_path(*found)
            patch = PathPatch(
                whole, fc=(colour, fill * is_area), ec=colour, lw=0.8 if is_area else 2.5
            )
            patch.set_label("" if number else label)
            # Not add_patch, which finds the limits one segment at a time.
            axes.add_artist(patch)
            axes.update_datalim(np.asarray(whole.vertices))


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


def _draw_sketch(axes: Axes, sketch: Sketch, tags: Container[str]) -> None:
    """The plant's drawing, under everything, and with no say in what the map covers."""
    raster = sum(map(len, sketch.lines)) > MOST_VECTORS
    lines = LineCollection(sketch.lines, colors=DRAWING, lw=0.5, zorder=0, rasterized=raster)
    axes.add_collection(lines, autolim=False)
    legible = max(axes.dataLim.width, axes.dataLim.height) / 300
    labels = [x for x in sketch.labels if x.height >= legible and x.text not in tags]
    for text, x, y, height, angle in labels[:MOST_LABELS]:
        # As outlines, so that they keep their size in metres. A capital is 0.73 of the font's size.
        letters = TextPath((0, 0), printable(text).replace("$", r"\$"), size=10)
        placed = Affine2D().scale(height / 7.3).rotate_deg(angle).translate(x, y)
        axes.add_artist(PathPatch(letters.transformed(placed), fc=DRAWING, lw=0, zorder=0))

"""Two pictures of air that changes: quality by channel and hour, and each planned link's."""

import io

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from iwsn.arrays import Floats
from iwsn.radio.history import HOUR_S, ChannelHours, LinkHistory
from iwsn.report.colours import DRAWING
from iwsn.text import printable

# A plan with more links shows its weakest, so that the names can still be read.
MOST_LINKS = 120
_ROW_INCHES = 0.16
_LONGEST_NAME = 14
# Its ends differ in lightness, so it reads in grey and with any colour vision.
_COLOURS = colormaps["viridis"].with_extremes(bad=DRAWING)


def draw_channels(hours: ChannelHours, in_use: int, *, simulated: bool) -> bytes:
    names = [f"{each}, in use" if each == in_use else f"{each}" for each in hours.channels]
    edges = hours.step_s * np.arange(hours.delivery.shape[1] + 1)
    figure, axes = _rows(hours.delivery, edges, names, "mean delivery")
    axes.set_ylabel("channel")
    if len(edges) == 2:
        axes.set(xticks=[], xlabel="the whole measurement")
    return _png(figure, simulated)


def draw_links(history: LinkHistory, *, simulated: bool) -> bytes:
    means = np.average(history.delivery, axis=1, weights=np.diff(history.edges))
    weakest = np.argsort(means, kind="stable")[:MOST_LINKS]
    names = [" to ".join(map(_short, history.links[row])) for row in weakest]
    figure, _ = _rows(history.delivery[weakest], history.edges, names, "delivery, worse direction")
    return _png(figure, simulated)


def _short(name: str) -> str:
    return printable(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}\u2026")


def _rows(shares: Floats, edges: Floats, names: list[str], meaning: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.6, 1.5 + _ROW_INCHES * len(names)), layout="constrained")
    axes = figure.subplots()
    unit_s, unit = (HOUR_S, "hours") if edges[-1] >= 2 * HOUR_S else (60, "minutes")
    rows = np.arange(len(names) + 1)
    cells = axes.pcolormesh(edges / unit_s, rows, shares, cmap=_COLOURS, vmin=0, vmax=1)
    axes.set_yticks(rows[:-1] + 0.5, names, fontsize=8, parse_math=False)
    axes.set(xlabel=f"{unit} from the start", ylim=(len(names), 0))
    scale = figure.colorbar(cells, ax=axes, location="top", label=meaning, aspect=30)
    scale.ax.xaxis.set_major_formatter(PercentFormatter(1))
    return figure, axes


def _png(figure: Figure, simulated: bool) -> bytes:
    if simulated:
        figure.suptitle("Simulated: no board measured these", size=10)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=170)
    return png.getvalue()

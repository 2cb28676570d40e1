"""Signal against distance, so that the user sees which range the site really supports."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from iwsn.arrays import Floats
from iwsn.radio.links import Links
from iwsn.report.colours import FAINT, GRADES, INK

_MOST_DOTS = 6000
_BINS = 14


def draw_signals(links: Links, *, simulated: bool = False) -> bytes:
    """A PNG of the measured pairs: their signals if the tables have those, and the share good."""
    evidence, rules = links.evidence, links.site.rules
    has_signals = bool(np.isfinite(evidence.rssi).any())
    figure = Figure(figsize=(4.6, 5.2 if has_signals else 2.6), layout="constrained")
    ratios = [3, 2] if has_signals else [1]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    metres = np.geomspace(evidence.length.min() / 1.2, evidence.length.max() * 1.2, 100)
    if has_signals:
        _draw_signals(panels[0], links, metres)
    _draw_shares(panels[-1], links, metres)
    marks = [(evidence.supported_range(), "-", "9 in 10 good to {:.3g} m")]
    if rules.sensor_range == rules.head_range:
        marks += [(rules.head_range, "--", "both ranges, {:g} m")]
    else:
        marks += [(rules.sensor_range, "--", "sensor range, {:g} m")]
        marks += [(rules.head_range, ":", "head range, {:g} m")]
    for axes in panels:
        for length, style, label in marks:
            if length and metres[0] <= length <= metres[-1]:
                named = label.format(length) if axes is panels[-1] else ""
                axes.axvline(length, color=FAINT, ls=style, lw=1, label=named)
        axes.set(xscale="log", xlim=(metres[0], metres[-1]))
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(fontsize=8, frameon=True, edgecolor="none", loc="best")
    axis = panels[-1].xaxis
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda length, _: f"{length:g}"))
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text("effective distance (m)" if links.site.layout.obstacles else "distance (m)")
    if simulated:
        figure.suptitle("Simulated: no board measured these", size=10)
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=170)
    return png.getvalue()


def _draw_signals(axes: Axes, links: Links, metres: Floats) -> None:
    evidence = links.evidence
    heard = np.flatnonzero(np.isfinite(evidence.rssi))
    shown = np.random.default_rng(0).permutation(heard)[:_MOST_DOTS]
    size = float(np.clip(60 / np.sqrt(len(shown)), 1.6, 5))
    for good, colour, label in ((True, GRADES["strong"], "good"), (False, GRADES["bad"], "bad")):
        if len(dots := shown[evidence.good[shown] == good]):
            xy = evidence.length[dots], evidence.rssi[dots]
            axes.plot(*xy, "o", ms=size, mew=0, color=colour, alpha=0.55, label=label)
    low, high = evidence.rssi[heard].min() - 6, evidence.rssi[heard].max() + 4
    if loss := evidence.path_loss:
        mean, scatter = loss.dbm(metres), loss.shadowing
        label = f"exponent {loss.exponent:.1f}, \u00b1{scatter:.0f} dB"
        axes.plot(metres, mean, color=INK, lw=1.4, label=label)
        axes.fill_between(metres, mean - scatter, mean + scatter, color=INK, alpha=0.08, lw=0)
    if low <= (least := links.thresholds.rssi):
        axes.axhline(least, color=GRADES["bad"], lw=0.8, label=f"least good, {least:g} dBm")
    axes.set(ylabel="signal, worse direction (dBm)", ylim=(low, high))


def _draw_shares(axes: Axes, links: Links, metres: Floats) -> None:
    evidence = links.evidence
    edges = np.geomspace(metres[0], metres[-1], _BINS + 1)
    pairs, good = (np.histogram(evidence.length[k], edges)[0] for k in (slice(None), evidence.good))
    middles = np.sqrt(edges[:-1] * edges[1:])[pairs > 0]
    axes.plot(middles, good[pairs > 0] / pairs[pairs > 0], "o", ms=4, color=GRADES["strong"])
    axes.plot(metres, evidence.share_good(metres), color=INK, lw=1.4, label="fitted")
    axes.set(ylabel="links that are good", ylim=(-0.04, 1.04))
    axes.yaxis.set_major_formatter(PercentFormatter(1))

"""The last line of defence: whatever was misread, the site that came of it must make sense."""

from collections.abc import Sequence

import numpy as np

from iwsn.arrays import Flags, Floats
from iwsn.errors import InputError
from iwsn.site import earth
from iwsn.site.frame import Frame
from iwsn.site.model import Point, Rules
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.units import METRES_PER, unit_name
from iwsn.text import counted

_CONFIRM = "If it is right, confirm it with --any-size."


def account(table: PointTable, xy: Floats, frame: Frame) -> str:
    """What was read, and how large and where the site came out."""
    width, depth = (length_in_words(span) for span in np.ptp(_finite(xy), axis=0))
    tall = f", and {length_in_words(rise)} high" if (rise := _rise(table)) else ""
    where = ""
    if frame.crs:
        lon, lat = earth.to_degrees(frame.crs, frame.centre[None])[0]
        where = f", at {abs(lat):.3f}°{'NS'[int(lat < 0)]} {abs(lon):.3f}°{'EW'[int(lon < 0)]}"
    return (
        f"{table.source}: {counted(len(xy), 'sensor')}; {table.account()}.\n"
        f"The site is {width} by {depth}{tall}{where}."
    )


def refuse_absurd_size(table: PointTable, xy: Floats, rules: Rules, note: Note) -> None:
    """A wrong unit or column makes a site a thousand times too large or too small."""
    if len(xy) < 2:
        return
    places = _finite(xy)
    extent = float(np.ptp(places, axis=0).max())
    tall = _rise(table)
    unit = unit_name(table.system.unit)
    advice = f"It was read in {unit}: check --units and the columns. {_CONFIRM}"
    if max(extent, tall) == 0:
        raise InputError(
            f"{table.source}: every sensor is on one point. Check the columns. {_CONFIRM}"
        )
    # A drawing's header often keeps its template's unit, whatever was drawn in it.
    from_template = table.system.basis == "by the drawing" and table.system.unit in (
        "mm",
        "cm",
        "in",
    )
    across = f"{table.source}: the site is only {length_in_words(extent)} across"
    least = 3 if from_template else rules.sensor_range / 100
    if 0 < extent < least and (tall < least or extent < least / 10):
        raise InputError(f"{across}, for a sensor range of {rules.sensor_range:g} m. {advice}")
    if 0 < extent < (30 if from_template else rules.sensor_range / 20):
        note(f"warning: {across}. If it is not in {unit}, give --units.")
    if table.z is not None:
        usual = np.ptp(np.percentile(table.z, [10, 90], method="nearest"))
        if usual > max(extent, 5 * rules.head_range):
            raise InputError(
                f"{table.source}: the heights span {length_in_words(tall)}. State their unit in "
                f"the heading, or use --z-column none. {_CONFIRM}"
            )
    gap = _usual_gap(places)
    apart = (
        f"{table.source}: sensors are typically {length_in_words(gap)} from the next, "
        f"for a head range of {rules.head_range:g} m."
    )
    if gap > 10 * rules.head_range and (len(xy) >= 5 or extent > 100 * rules.head_range):
        raise InputError(f"{apart} {advice}")
    if gap > 5 * rules.head_range:
        note(f"warning: {apart} Check that they are in {unit}.")


def report_strays(
    table: PointTable, xy: Floats, frame: Frame, rules: Rules, allow_far: bool, note: Note
) -> None:
    """A slipped decimal mark or a missing fix would otherwise be served by a chain of relays."""
    z = np.zeros(len(xy)) if table.z is None else table.z - np.median(table.z)
    offsets = np.nan_to_num(
        np.column_stack([xy - frame.centre, z]), nan=1e9, posinf=1e9, neginf=1e9
    )
    away = np.linalg.norm(offsets, axis=1)
    bulk = np.sort(away)[max(0, len(away) - 1 - max(1, len(away) // 20))]

    def found(far: Flags) -> str:
        distance = length_in_words(away.max()) if away.max() < 1e7 else "half the world"
        rows = table.describe(np.flatnonzero(far).tolist())
        return f"{table.source}, {rows}: up to {distance} from the other sensors."

    strays = away > 3 * bulk + 2 * rules.head_range
    if away.max() > 10 * bulk + 30 * rules.head_range and not allow_far:
        raise InputError(
            f"{found(strays)} Correct the coordinates, or confirm them with --allow-far."
        )
    elsewhere = np.abs(offsets).max(axis=1) > earth.FARTHEST_M
    if elsewhere.any() and (
        table.in_degrees or (away.max() > 1000 * rules.head_range and not allow_far)
    ):
        raise InputError(f"{found(elsewhere)} Split the site, or correct the coordinates.")
    if strays.any():
        note(f"{found(strays)} Check that this is right: relays will be placed to reach there.")


def refuse_far_places(points: Sequence[Point], xy: Floats, frame: Frame, rules: Rules) -> None:
    """Gateways and fixed heads are in metres, whatever the sensors' file is in."""
    for point in points:
        away = np.linalg.norm(xy - (point.x, point.y), axis=1).min()
        if away > 200 * rules.head_range:
            advice = "Correct it"
            if (scale := METRES_PER.get(frame.unit, 1)) != 1:
                advice = (
                    f"Give it in metres, not {unit_name(frame.unit)}: "
                    f"{point.x * scale:.2f},{point.y * scale:.2f}"
                )
            raise InputError(
                f"{point.id} is {length_in_words(away)} from the nearest sensor. {advice}, or "
                "confirm it with --allow-far."
            )


def _rise(table: PointTable) -> float:
    return 0.0 if table.z is None else float(np.ptp(table.z))


def _finite(xy: Floats) -> Floats:
    """Without the points that lie too far round the Earth to be projected."""
    return np.asarray(xy[np.isfinite(xy).all(axis=1)])


def _usual_gap(xy: Floats) -> float:
    """The median distance from a place to the next."""
    from scipy.spatial import KDTree

    places = np.unique(xy, axis=0)
    sample = places[:: len(places) // 1000 + 1]
    return float(np.median(KDTree(places).query(sample, k=2)[0][:, 1])) if len(places) > 1 else 0.0


def length_in_words(metres: float) -> str:
    if metres >= 10_000:
        return f"{metres / 1000:,.0f} km"
    return f"{metres:,.0f} m" if metres >= 100 else f"{metres:.3g} m"

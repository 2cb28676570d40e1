"""Whether two pairs of columns, such as X, Y and latitude, longitude, give the same site."""

from dataclasses import replace

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site import earth
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.point_table import PointTable
from iwsn.site.readers.system import ASSUMED
from iwsn.site.readers.units import METRES_PER, unit_of_length

_WEB_MERCATOR = "EPSG:3857"
_METRES_PER_DEGREE = 111_320
# A phone's fix beside a surveyed position.
_ROUGH_FIX_M = 10
_DATUM_SHIFT_M = 500


def reconciled(first: PointTable, second: PointTable, total: int, note: Note) -> PointTable:
    """The table to use. `second` may lack some rows, of the `total` that there are."""
    shared = np.isin(first.rows, second.rows)
    a, b = _metres(first, second)[shared], _metres(second, second)
    if len(b) < 2 or not np.isfinite(b).all() or np.ptp(b, axis=0).max() > 2 * earth.FARTHEST_M:
        return first
    pairs = " and ".join(f"{t.origins['x']}, {t.origins['y']}" for t in (first, second))
    disagree = InputError(
        f"{first.source}: {pairs} give different sites. Choose with --x-column and --y-column."
    )
    if second.in_degrees and not first.in_degrees and _is_web_mercator(a, second):
        note(f"{first.source}: {pairs} show that the first pair is Web Mercator.")
        system = replace(second.system, crs=_WEB_MERCATOR, unit="m", basis="by the degrees beside")
        return replace(first, xy=system.convert(first.xy), system=system)
    if first.system.grid and second.in_degrees:
        placed = earth.to_metres(first.system.grid, second.xy)
        if np.abs(np.median(placed - a, axis=0)).max() > _DATUM_SHIFT_M + _step(second):
            raise disagree
    # As complex numbers about their middles, a turn and a scaling are one multiplication.
    u, v = ((p - p.mean(axis=0)) @ np.array([1, 1j]) for p in (a, b))
    slack = _step(second) + 0.01 * np.abs(v).max()
    if np.abs(v).max() <= slack:
        return first  # The second is too coarse to tell: it is only the plant's address.
    fits = [(w, np.vdot(w, v) / (np.vdot(w, w).real or 1)) for w in (u, u.conj())]
    scaled = [np.abs(factor * w - v).max() for w, factor in fits]
    factor = fits[0][1]
    unscaled = np.abs(factor / (abs(factor) or 1) * u - v).max()
    scale = abs(fits[int(np.argmin(scaled))][1])
    causes = list(METRES_PER.values()) if first.system.basis == ASSUMED else [1.0]
    cause = min(causes, key=lambda cause: abs(np.log((scale or 1e-12) / cause)))
    # Rounding may hide a wrong unit on a small site, but cannot make one fit much better.
    if unscaled <= slack and (cause == 1 or min(scaled) > unscaled / 4):
        return first
    blur = 0.02 + _step(second) / np.abs(v).max()
    if min(scaled) <= slack and abs(scale / cause - 1) < blur and len(second.rows) == total:
        how = "is mirrored" if cause == 1 else "is not in true metres"
        note(f"{first.source}: of {pairs}, the first pair {how}, so the second is used.")
        unit = unit_of_length(cause)
        if second.z is None or second.system.height_stated or unit is None:
            return second
        # Heights that state no unit go with the grid beside them.
        system = replace(second.system, height_unit=unit)
        return replace(second, z=system.heights(second.z), system=system)
    if unscaled <= slack + _ROUGH_FIX_M and (cause == 1 or min(scaled) > unscaled / 2):
        note(f"{first.source}: {pairs} differ by up to {unscaled:.1f} m. The first pair is used.")
        return first
    raise disagree


def _is_web_mercator(xy: Floats, degrees: PointTable) -> bool:
    """As ArcGIS exports. Its metres are true only at the equator."""
    away = np.abs(earth.to_degrees(_WEB_MERCATOR, xy) - degrees.xy).max() * _METRES_PER_DEGREE
    return bool(away <= _step(degrees) + _ROUGH_FIX_M)


def same_degrees(xy: Floats, table: PointTable) -> bool:
    """Whether bare figures repeat a table's degrees, in either order."""
    slack = (_step(table) + _ROUGH_FIX_M) / _METRES_PER_DEGREE + _resolution(xy)
    return any(np.abs(order - table.xy).max() <= slack for order in (xy, xy[:, ::-1]))


def _metres(table: PointTable, beside: PointTable) -> Floats:
    if not table.in_degrees:
        return table.xy
    return earth.to_metres(
        earth.local_crs(*(beside if beside.in_degrees else table).xy[0]), table.xy
    )


def _resolution(xy: Floats) -> float:
    return next((10.0**-n for n in range(9) if np.abs(xy - xy.round(n)).max() < 1e-10), 0.0)


def _step(table: PointTable) -> float:
    """How far the rounding of its figures may move a point, in metres, and a little more."""
    return 0.05 + _resolution(table.xy) * (_METRES_PER_DEGREE if table.in_degrees else 1)

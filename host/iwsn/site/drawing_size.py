"""A drawing's unit and size, told to the user and checked against where the sensors are.

Its header often keeps the unit of its template. A building that shrinks tenfold still looks right,
but its walls no longer stand between the sensors.
"""

import numpy as np

from iwsn.arrays import Floats
from iwsn.site.plausibility import length_in_words
from iwsn.site.readers.system import System
from iwsn.site.readers.units import METRES_PER, unit_name

# A drawing is doubted if it is so many times smaller, or larger, than the sensors' extent.
_TIMES_SMALLER = 3
_TIMES_LARGER = 20
# Sensors that stand closer together than this say little of how large their plant is.
_SMALLEST_PLANT_M = 20.0
_USUAL_UNITS = ("mm", "cm", "in", "ft", "m")
# Among so many corners, a few strays such as a logo at the origin can be told from the plant.
_MANY_CORNERS = 200


def account(source: str, system: System, corners: Floats) -> str:
    """`corners` are those of all that it shows, in metres."""
    width, depth = map(length_in_words, np.ptp(corners, axis=0))
    unit = str(system).replace("--units", "the unit given")
    return f"{source} is drawn in {unit}, and is {width} by {depth}."


def doubt(source: str, system: System, corners: Floats, sensors: Floats) -> str | None:
    """A warning, if the drawing is of another size than the site."""
    strays = 2 if len(corners) >= _MANY_CORNERS else 0
    box = np.percentile(corners, [strays, 100 - strays], axis=0)
    size, site = float(np.ptp(box, axis=0).max()), float(np.ptp(sensors, axis=0).max())
    if site / _TIMES_SMALLER <= size <= _TIMES_LARGER * max(site, _SMALLEST_PLANT_M):
        return None
    advice = "Check its unit, and give that with --drawing-units"
    for unit in _USUAL_UNITS if system.crs is None else ():
        if unit != system.unit and _fits(box * METRES_PER[unit] / system.metres_per_unit, sensors):
            advice = f"In {unit_name(unit)} it would fit them: if so, give --drawing-units {unit}"
            break
    return (
        f"warning: read in {unit_name(system.unit)}, {source} is {length_in_words(size)} across, "
        f"and the sensors span {length_in_words(site)}. {advice}."
    )


def _fits(box: Floats, sensors: Floats) -> bool:
    size = np.ptp(box, axis=0).max()
    inside = ((box[0] - size / 10 <= sensors) & (sensors <= box[1] + size / 10)).all(axis=1)
    return bool(inside.mean() >= 0.9 and size <= _TIMES_LARGER * np.ptp(sensors, axis=0).max())

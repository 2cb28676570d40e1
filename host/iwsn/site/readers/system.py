"""The one decision, for every kind of source, of what its figures are: units and place on Earth."""

from dataclasses import dataclass, field, replace

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.site import earth
from iwsn.site.readers.decoding import Note
from iwsn.site.readers.units import DEGREES, FEET, METRES_PER, unit_name, unit_of_length

ASSUMED = "assumed"
# Of a grid in Clarke's feet, or in links.
_OWN_UNITS = "the units"
# Each unit that is stated, and who states it.
Statements = dict[str, str]


@dataclass
class Evidence:
    """What a source says of its figures. --units overrides a hint, and must agree with the rest."""

    level: Statements = field(default_factory=dict)
    upright: Statements = field(default_factory=dict)
    level_hints: Statements = field(default_factory=dict)
    upright_hints: Statements = field(default_factory=dict)
    crs: str | None = None
    crs_hint: str | None = None
    # State Plane coordinates come in metres and in two kinds of feet.
    state_plane: bool = False
    # If x is sure to be the longitude, figures that look like degrees can be read as such.
    east_first: bool = False
    # GeoJSON and KML mean degrees, and give a site in degrees even where they name a grid.
    usually_degrees: bool = False
    # CAD and GIS exports write a height of 0 where there is none.
    zero_is_no_height: bool = False


@dataclass(frozen=True)
class System:
    """How a source's figures become metres or, if `in_degrees`, longitude and latitude."""

    unit: str
    height_unit: str
    basis: str
    crs: str | None = None
    in_degrees: bool = False
    height_stated: bool = False

    @property
    def grid(self) -> str | None:
        """The PROJ definition of the metres that `convert` gives, if their place is known."""
        return None if self.in_degrees or not self.crs else earth.in_metres(self.crs)

    @property
    def metres_per_unit(self) -> float:
        return METRES_PER.get(self.unit) or earth.metres_per_unit(self.crs or "")

    def convert(self, xy: Floats) -> Floats:
        if self.unit == DEGREES:
            # Some count longitude eastward all the way round.
            xy = xy - np.outer((xy[:, 0] > 180) & (xy[:, 0] <= 360), (360, 0))
            return earth.to_degrees(self.crs, xy) if self.crs else xy
        metres = xy if self.unit == "m" else np.round(xy * self.metres_per_unit, 6)
        if self.in_degrees and self.crs:
            return earth.to_degrees(earth.in_metres(self.crs), metres)
        return metres

    def heights(self, z: Floats) -> Floats:
        return z if self.height_unit == "m" else np.round(z * METRES_PER[self.height_unit], 6)

    def __str__(self) -> str:
        of = f" of {earth.crs_name(self.crs)}" if self.crs else ""
        return f"{unit_name(self.unit)}{of.removesuffix(' of unknown')} ({self.basis})"


def decide(
    source: str, xy: Floats, evidence: Evidence, units: str | None, crs: str | None, note: Note
) -> System:
    """Weigh a source's own evidence with the user's `units` and `crs`, or refuse."""
    in_range = bool((np.abs(xy) <= (360, 90)).all())
    level = evidence.level | ({units: "--units"} if units else {})
    own = evidence.crs or (None if crs else _fitting(evidence.crs_hint, xy, in_range))
    if evidence.usually_degrees and not (level or own) and (in_range or not crs):
        level = {DEGREES: "the format"}
    system = own or crs
    if system and DEGREES in level and not evidence.crs and not earth.is_geographic(system):
        system = None  # It is for the results, or for other columns.
    if system:
        of_system = _unit_of(system)
        # A grid in metres that the user names may be one that the table gives in feet.
        if of_system != "m" or own or not (level or evidence.level_hints):
            level = {of_system: "the file" if own else "--crs"} | level
    upright_hints = evidence.upright_hints
    if DEGREES in level:
        upright_hints = upright_hints or evidence.level_hints
    elif not units:
        level = evidence.level_hints | level
    elif overridden := {u: who for u, who in evidence.level_hints.items() if u != units}:
        note(f"{source}: --units overrides {_said(overridden)}.")
    upright = evidence.upright or upright_hints
    unit, height = _one(source, level, "unit"), _one(source, upright, "unit of heights")
    if unit not in (None, DEGREES, _OWN_UNITS, *METRES_PER):
        raise InputError(f"{source}: it is in {unit}, which is not known. Give --units.")
    if height == DEGREES:
        raise InputError(f"{source}: heights cannot be in degrees. Use --z-column none.")
    # The grid of a site.toml's origin says nothing of whether a bare x and y are degrees.
    speck = evidence.east_first and in_range and 0 < np.ptp(xy, axis=0).max() < 0.5
    if (unit is None or level.get("m") == "--crs") and (speck or looks_like_degrees(xy)):
        if not evidence.east_first:
            raise InputError(
                f"{source}: x and y look like degrees. If they are, use --units deg, with the "
                "longitude as x (--x-column). If they are metres, use --units m."
            )
        unit, system, level = DEGREES, None, {DEGREES: "the look of the figures"}
    if unit is None:
        _doubt_metres(source, xy, evidence, height, upright, note)
    basis = f"by {level[unit]}" if unit else ASSUMED
    unit = unit or "m"
    height = height or (unit_of_length(earth.metres_per_height(system)) if system else None)
    usual = unit if unit in METRES_PER else "m"
    found = System(unit, height or usual, basis, system, unit == DEGREES, height is not None)
    if system and unit != DEGREES:
        true = _check_place(source, found, xy, note)
        return replace(found, in_degrees=evidence.usually_degrees or not true)
    return found


def looks_like_degrees(xy: Floats) -> bool:
    """Nobody surveys a plant a metre across, far from its origin, to a tenth of a millimetre."""
    centre = np.median(xy, axis=0)
    size = np.abs(centre)
    if size.max() > 180 or size.min() > 90:
        return False
    spread = float(np.median(np.abs(xy - centre), axis=0).max())
    decimals = next((n for n in range(10) if np.abs(xy - xy.round(n)).max() < 1e-11), 10)
    if spread < 0.1 and decimals > (2 if 0 < spread <= 0.005 else 3):
        return True
    extent = float(np.ptp(xy, axis=0).max())
    tiny = 0 < extent < 1 and decimals >= 3
    return bool(size.max() > 3 * extent and (tiny or (extent < 12 and 4 <= decimals <= 8)))


def _unit_of(crs: str) -> str:
    if earth.is_geographic(crs):
        return DEGREES
    return unit_of_length(earth.metres_per_unit(crs)) or _OWN_UNITS


def _fitting(crs: str | None, xy: Floats, in_range: bool) -> str | None:
    """A system named in a title, if these figures can be in it."""
    try:
        if crs is None or earth.is_geographic(crs):
            return crs if in_range else None
        metres = np.median(xy, axis=0)[None] * earth.metres_per_unit(crs)
    except InputError:
        return None
    fits = any(earth.covers(crs, order) for order in (metres, metres[:, ::-1]))
    return crs if fits and not in_range else None


def _said(statements: Statements) -> str:
    return ", ".join(f"{unit_name(unit)} by {who}" for unit, who in statements.items())


def _one(source: str, statements: Statements, what: str) -> str | None:
    # The two feet differ by 2 parts in a million, and a heading seldom says which it means.
    if statements.keys() == FEET:
        return next((u for u, who in statements.items() if who in ("--crs", "the file")), "usft")
    if len(statements) > 1:
        raise InputError(
            f"{source}: its parts disagree on the {what}: {_said(statements)}. Use one."
        )
    return next(iter(statements), None)


def _doubt_metres(
    source: str, xy: Floats, evidence: Evidence, height: str | None, upright: Statements, note: Note
) -> None:
    """Nothing gives x and y a unit. Refuse if something speaks against metres."""
    if evidence.state_plane:
        raise InputError(
            f"{source}: State Plane coordinates may be in feet or metres. Give the zone with "
            "--crs, or the unit with --units."
        )
    # Heights in centimetres go well with metres, unless those come out as large as centimetres.
    if height not in (None, "m") and (height not in ("mm", "cm") or np.ptp(xy, axis=0).max() > 500):
        raise InputError(
            f"{source}: heights are in {_said(upright)}, and x and y state no unit. "
            f"Give it with --units {height} or --units m."
        )
    if np.abs(np.median(xy[:, 0])) > 1e6:
        note(
            f"warning: {source} is on a map grid that it does not name. If that is in feet or is "
            "Web Mercator, distances are wrong: name it with --crs."
        )


def _check_place(source: str, system: System, xy: Floats, note: Note) -> bool:
    """Whether the grid's metres are true ones here. Doubt a site that lies outside the grid."""
    assert system.crs and system.grid
    middle = system.convert(np.median(xy, axis=0)[None])
    name = earth.crs_name(system.crs)
    if not earth.covers(system.crs, middle):
        if earth.covers(system.crs, middle[:, ::-1]):
            raise InputError(
                f"{source}: the points lie where {name} is used only if x is the northing. "
                "Exchange the two with --x-column and --y-column, or correct the system."
            )
        note(f"warning: {source} lies outside the area for which {name} is meant. Is that right?")
    degrees = earth.to_degrees(system.grid, middle)
    if not np.isfinite(degrees).all():
        raise InputError(f"{source}: in {name}, the points are no place on Earth. Check --crs.")
    if not (true := earth.is_true_to_scale(system.grid, degrees)):
        note(f"{source}: {name} stretches distances here, so the site is taken in degrees.")
    return true

"""When there is no plan: who stands in the way, and what would help."""

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from iwsn.arrays import Ints
from iwsn.errors import NoPlanError
from iwsn.placement.problem import Problem
from iwsn.placement.routing.relays import usable_spots
from iwsn.radio.links import Links
from iwsn.site.model import Site
from iwsn.site.places import whereabouts_of
from iwsn.text import counted, listing


class CutOffError(NoPlanError):
    """Some sensors, or some `heads` that must stay, cannot be linked up with a gateway."""

    def __init__(
        self, message: str, sensors: Sequence[str] = (), heads: Sequence[str] = ()
    ) -> None:
        super().__init__(message, sensors)
        self.heads = tuple(heads)


def _lacking(problem: Problem) -> Ints:
    return np.flatnonzero(problem.reach.counts < problem.rules.sensor_heads)


def refuse_uncovered(problem: Problem) -> None:
    """Raise if a sensor has too few spots in reach."""
    if not len(lacking := _lacking(problem)):
        return
    rules, site = problem.rules, problem.site
    wanted = f"{counted(rules.sensor_heads, 'spot')} for heads"
    if _is_measured(problem, lacking):
        reason = (
            f"cannot reach {wanted} over links of {problem.links.thresholds}. "
            f"Add mounting points near {_where(problem, lacking)}, and measure them."
            f"{_lower_thresholds(problem)}"
        )
    else:
        reason = (
            f"cannot reach {wanted} within {rules.sensor_range:g} m. "
            f"Raise --sensor-range. {more_spots(site)}"
        )
    raise NoPlanError(f"{_subject(problem, lacking)} {reason}", problem.sensor_ids(lacking))


def refuse_cut_off(problem: Problem, linkable: Problem) -> None:
    """Raise if a sensor has too few spots in reach among those that can be linked up."""
    if len(lacking := _lacking(linkable)):
        raise cut_off(problem, lacking)


def cut_off(problem: Problem, sensors: Ints) -> CutOffError:
    where = f", around {_where(problem, sensors)}," if problem.site.links else ""
    return CutOffError(
        f"{_subject(problem, sensors)}{where} can only reach spots that are cut off. "
        f"{better_links(problem)}",
        problem.sensor_ids(sensors),
    )


def more_spots(site: Site) -> str:
    """Advice for a site that has too few spots."""
    advice = (
        "Or add mounting points" if site.mounts else f"Or use a finer --grid than {site.grid:g} m"
    )
    if site.layout.boundary or site.layout.keep_out or site.layout.obstacles:
        return f"{advice}, or check the boundary, the keep-out areas and the obstacles."
    return f"{advice}." if site.mounts else f"{advice} or a wider --area."


def better_links(problem: Problem) -> str:
    """Advice for a site whose heads cannot be linked up."""
    rules = problem.rules
    if problem.site.links:
        advice = (
            f"They lack two routes over links of {problem.links.thresholds}. "
            "Put a gateway there, or measure more mounting points on the way to one"
        )
    else:
        advice = f"Raise --head-range from {rules.head_range:g} m"
        advice += ", or put a gateway nearer" * problem.field
    if problem.field and rules.max_hops:
        advice += f", or raise --max-hops from {rules.max_hops}"
    elif problem.max_hops:
        advice += f": the firmware carries routes of up to {problem.max_hops} hops"
    if rules.head_spacing:
        advice += f", or lower --head-spacing from {rules.head_spacing:g} m"
    if rules.survive_gateway:
        advice += ". To survive a gateway, each head needs routes to two"
    more = _lower_thresholds(problem) if problem.site.links else f" {more_spots(problem.site)}"
    return f"{advice}.{more}"


def _subject(problem: Problem, sensors: Ints) -> str:
    return f"no plan: {counted(len(sensors), 'sensor')} ({listing(problem.sensor_ids(sensors))})"


def _is_measured(problem: Problem, sensors: Ints) -> bool:
    return problem.links.infers or bool((problem.links.sensors.place[sensors] >= 0).any())


def _where(problem: Problem, sensors: Ints) -> str:
    """The place of the most central of these sensors."""
    places = problem.sensors[sensors]
    central = np.linalg.norm(places - np.median(places, axis=0), axis=1).argmin()
    return whereabouts_of(problem.site, problem.site.sensors[int(sensors[central])])


def _lower_thresholds(problem: Problem) -> str:
    """The least lowering of the thresholds at which every sensor has spots that link up."""
    site, thresholds = problem.site, problem.links.thresholds

    def serves(delivery: float, rssi: float) -> bool:
        rules = replace(site.rules, min_delivery=delivery, min_rssi=rssi)
        links = Links(replace(site, rules=rules))
        lowered = Problem.build(links, problem.model, problem.assignment, problem.spots)
        usable = usable_spots(lowered)
        return bool(usable[: lowered.fixed].all()) and not len(_lacking(lowered.only(usable)))

    if problem.links.infers or serves(thresholds.delivery, thresholds.rssi):
        return ""
    signals = range(int(np.ceil(thresholds.rssi)) - 1, -111, -1)
    shares = [n / 20 for n in range(19, 9, -1) if n / 20 < thresholds.delivery]
    first = bisect.bisect(signals, False, key=lambda dbm: serves(thresholds.delivery, dbm))
    if first < len(signals):
        return f" With less margin, --min-rssi {signals[first]} would give them links."
    for rssi, also in ((thresholds.rssi, ""), (-110, " with --min-rssi -110")):
        first = bisect.bisect(shares, False, key=lambda share: serves(share, rssi))
        if first < len(shares):
            return f" With more loss, --min-delivery {shares[first]:g}{also} would give them links."
    return " Lower thresholds would not help."

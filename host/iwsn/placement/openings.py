"""Where one head of a plan may go, while all the others stay."""

import threading
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import NOBODY, Flags, Floats, Ints
from iwsn.placement.problem import Problem, Solution
from iwsn.placement.search.placement import Placement
from iwsn.placement.search.state import Geometry
from iwsn.plan.model import Plan
from iwsn.radio.neighbours import Neighbours
from iwsn.site.model import TOLERANCE_M, positions
from iwsn.site.terrain import Terrain

# The places tried lie on a square grid, with this many steps from its middle to its edge.
_STEPS = 12
_MOST_PLACES = (2 * _STEPS + 1) ** 2
# For sharing out the load again, where the assignment leaves a choice.
_MOVES = 400


@dataclass(frozen=True)
class Openings:
    """The places where the head may stand and keeps its links. `step` is 0 for mounting points."""

    plan: Plan
    # Its spots are the other heads, and then the places.
    problem: Problem
    step: float

    @classmethod
    def of(cls, plan: Plan, head: str) -> "Openings":
        site, links = plan.site, plan.links
        others = positions([other for other in plan.heads if other.id != head])
        heard = Neighbours.of(links, links.sensors, links.heads_at(others)).counts
        needy = np.flatnonzero(heard < site.rules.sensor_heads)
        places, step = _places_around(plan, head, needy)
        places = places[site.layout.allows(places) & site.in_area(places)]
        nodes = KDTree(np.vstack([others, links.sensors.xyz]))
        places = places[nodes.query(places)[0] > TOLERANCE_M]
        if len(places):
            radios, peers = links.heads_at(places), links.heads_at(others) + links.gateways
            served = Neighbours.of(links, links.sensors[needy], radios).index
            served = np.bincount(served, minlength=len(places))
            linked = Neighbours.of(links, radios, peers).counts >= site.rules.head_links
            places = places[linked & (served == served.max())]
        problem = Problem.build(links, "field", plan.assignment, np.vstack([others, places]))
        return cls(plan, replace(problem, fixed=len(others)), step)

    @property
    def places(self) -> Floats:
        return self.problem.spots[self.problem.fixed :]

    def sound(self, stop: threading.Event) -> Flags:
        """For each place, whether the loads and the routes hold too. It takes up to a second."""
        problem, verdicts = self.problem, np.full(len(self.places), False)
        if not len(verdicts) or problem.reach.counts.min() < problem.rules.sensor_heads:
            return verdicts
        none = np.empty((0, problem.rules.sensor_heads), np.int64)
        now = Placement(problem, Geometry.of(problem, none), none, np.random.default_rng(0))
        others, before = np.arange(problem.fixed), self._choices()
        for n in range(len(verdicts)):
            if stop.is_set():
                break
            heads = np.append(others, problem.fixed + n)
            now.load(Solution(heads, np.where(before == NOBODY, heads[-1], before)))
            now.hold(len(heads))
            now.repair(_MOVES)
            verdicts[n] = not now.faults and now.backbone(heads).sound.all()
        return verdicts

    def _choices(self) -> Ints:
        """Each sensor's heads as spots, with NOBODY for the head that moves."""
        plan, problem = self.plan, self.problem
        others = {
            tuple(place): n for n, place in enumerate(problem.spots[: problem.fixed].tolist())
        }
        spot_of = {h.id: others.get((h.x, h.y, h.z or 0.0), NOBODY) for h in plan.heads}
        choices = np.full((len(problem.sensors), problem.rules.sensor_heads), NOBODY)
        for row, sensor in zip(choices, plan.site.sensors, strict=True):
            old = [spot_of[head] for head in plan.choices[sensor.id][: len(row)]]
            row[: len(old)] = old
        return choices


def _places_around(plan: Plan, head: str, needy: Ints) -> tuple[Floats, float]:
    """Around the nearest of the sensors that need the head or, if none does, around the head."""
    site, here = plan.site, positions([plan.points[head]])[0]
    middle, reach = here, plan.links.horizon(sensors=True)
    if len(needy):
        sensors = plan.links.sensors.xyz[needy]
        middle = sensors[np.linalg.norm(sensors - here, axis=1).argmin()]
    else:
        reach *= 1.5
    if site.mounts:
        mounts = positions(site.mounts)
        return mounts[np.argsort(np.linalg.norm(mounts - middle, axis=1))[:_MOST_PLACES]], 0.0
    step = reach / _STEPS
    offsets = np.arange(-_STEPS, _STEPS + 1) * step
    # The grid passes through the head's own place, which is then judged too.
    centre = here[:2] + np.round((middle[:2] - here[:2]) / step) * step
    xy = np.stack(np.meshgrid(offsets, offsets), axis=-1).reshape(-1, 2) + centre
    return np.column_stack([xy, Terrain(site).head_z_like(here, xy)]), step

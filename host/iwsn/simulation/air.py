"""Who really hears whom, and how well: the same for the lab and for the simulator."""

import random
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from iwsn.plan.check import TOLERANCE_M
from iwsn.plan.model import Plan
from iwsn.radio.timing import TIMINGS
from iwsn.site.model import positions

_EDGE_DBM = -85
_LOUDEST_DBM = -25
_DB_PER_DECADE = 27


class Reception(NamedTuple):
    delivery: float  # of a single try
    rssi: int


class Air:
    """`hearers[sender][receiver]` is missing where nothing is heard."""

    def __init__(self, plan: Plan) -> None:
        self.description = "every link within the plan's ranges is perfect"
        self.hearers = {
            sender: {receiver: Reception(1.0, dbm) for receiver, dbm in strengths.items()}
            for sender, strengths in signal_strengths(plan).items()
        }
        self._tries = TIMINGS[plan.site.network.radio].tries

    def delivery(self, sender: str, receiver: str) -> float:
        reception = self.hearers[sender].get(receiver)
        return reception.delivery if reception else 0.0

    def carry(
        self, sender: str, receiver: str, rng: random.Random, *, unicast: bool
    ) -> tuple[bool, bool]:
        """Whether a frame arrives, and whether the sender's radio learns of it, on idle air."""
        arrived = False
        for _ in range(self._tries if unicast else 1):
            if rng.random() < self.delivery(sender, receiver):
                arrived = True
                if unicast and rng.random() < self.delivery(receiver, sender):
                    return True, True
        return arrived, False


def signal_strengths(plan: Plan) -> dict[str, dict[str, int]]:
    """For each node, the dBm at which each node in range hears it. Beyond the range, none does."""
    rules = plan.site.rules
    names = list(plan.points)
    places = positions(list(plan.points.values()))
    pairs = KDTree(places).query_pairs(
        max(rules.sensor_range, rules.head_range) + TOLERANCE_M, output_type="ndarray"
    )
    is_sensor = np.array([plan.roles[name] == "sensor" for name in names])
    reach = np.where(is_sensor[pairs].any(axis=1), rules.sensor_range, rules.head_range)
    lengths = plan.site.layout.distances(places[pairs[:, 0]], places[pairs[:, 1]])
    heard = lengths <= reach + TOLERANCE_M
    margin = _DB_PER_DECADE * np.log10(reach[heard] / np.maximum(lengths[heard], 1e-3))
    strengths: dict[str, dict[str, int]] = {name: {} for name in names}
    for (a, b), dbm in zip(
        pairs[heard].tolist(), np.minimum(_EDGE_DBM + margin, _LOUDEST_DBM).tolist(), strict=True
    ):
        strengths[names[a]][names[b]] = strengths[names[b]][names[a]] = round(dbm)
    return strengths

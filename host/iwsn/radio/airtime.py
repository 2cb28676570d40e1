"""How much of the channel a plan's traffic takes, and whether the radio can carry it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from iwsn.plan.model import Plan
from iwsn.site.model import positions
from iwsn_node import messages, wire
from iwsn_node.children import LINGER_MS
from iwsn_node.gateway import MAX_CHILDREN
from iwsn_node.timing import probe_interval_ms, status_interval_ms
from iwsn_node.uplinks import MAX_HOPS

SERIAL_BYTES_PER_S = 11_520
_LINE_BYTES = 21
# Short of where the simulator shows queues growing and false failovers: see docs/benchmarks.md.
USABLE_SHARE = 0.7


def frame_ms(radio: str, size: float) -> float:
    """The channel time for one frame, with mean back-off and the radio's own acknowledgement."""
    if radio == "xbee":
        # 250 kbit/s; 19 bytes of PHY, MAC and Digi header; 1.44 ms of CSMA; 0.54 ms for the ACK.
        return 0.032 * (size + 19) + 1.98
    # 1 Mbit/s; 43 bytes of 802.11 and vendor header; 0.192 ms preamble, 0.36 contention, 0.31 ACK.
    return 0.008 * (size + 43) + 0.866


@dataclass(frozen=True)
class Airtime:
    """Shares of the time, from 0 to 1 and beyond, at one node."""

    node: str
    role: str
    readings_per_s: float
    own: float  # its own links
    channel: float  # all that it can hear
    serial: float  # a gateway's line to the host

    @property
    def share(self) -> float:
        return max(self.channel, self.serial)


def busiest(plan: Plan, period: float | None = None) -> list[Airtime]:
    """The busiest head and the busiest gateway, if every message travels in a frame of its own."""
    site = plan.site
    period = period or plan.site.network.period
    if plan.model != "field" or not plan.hops:
        return []
    probes = 1000 / probe_interval_ms(round(period * 1000))
    statuses = 1000 / status_interval_ms(round(period * 1000))
    reading_size = messages.READINGS_SIZE + messages.VALUE_SIZE

    def seconds(payload: int) -> float:
        return frame_ms(site.network.radio, wire.OVERHEAD + payload) / 1000

    def link(sensors: int, nodes: int) -> float:
        """One link's share, with so many sensors and nodes behind it."""
        readings = sensors / period
        frames = readings + nodes * statuses
        # On a busy link a confirmation rides on the next answer.
        alone = math.exp(-frames * LINGER_MS / 1000)
        down = alone * seconds(messages.DOWN_SIZE) + (1 - alone) * (
            seconds(messages.DOWN_SIZE) - seconds(0)
        )
        upward = readings * seconds(reading_size) + nodes * statuses * seconds(messages.STATUS_SIZE)
        idle_links = site.rules.sensor_heads - (frames > probes)
        return upward + readings * down + (frames + 2 * idle_links * probes) * seconds(0)

    points = (*plan.heads, *site.gateways)
    sensors = {point.id: plan.loads.get(point.id, 0) for point in points}
    nodes = {node: count + 1 for node, count in sensors.items()}
    below = {node: count * link(1, 1) for node, count in sensors.items()}
    above = dict.fromkeys(sensors, 0.0)
    for head in sorted(plan.hops, key=plan.hops.__getitem__, reverse=True):
        parent = plan.choices[head][0]
        above[head] = link(sensors[head], nodes[head])
        sensors[parent] += sensors[head]
        nodes[parent] += nodes[head]
        below[parent] += above[head]

    # Each end of a link sends about half of it. A head's sensors count as standing where it does.
    sent = np.array(
        [(above[p.id] + below[p.id] + plan.loads.get(p.id, 0) * link(1, 1)) / 2 for p in points]
    )
    tree = KDTree(positions(points))
    pairs = tree.query_pairs(site.rules.head_range + 1e-6, output_type="ndarray")
    heard = sent + np.bincount(pairs.ravel(), sent[pairs[:, ::-1].ravel()], len(points))

    def at(index: int) -> Airtime:
        node = points[index].id
        line = sensors[node] / period * (_LINE_BYTES + reading_size * 4 / 3)
        line += nodes[node] * statuses * (_LINE_BYTES + messages.STATUS_SIZE * 4 / 3)
        own = above[node] + below[node]
        serial = line / SERIAL_BYTES_PER_S * (index >= len(plan.heads))
        return Airtime(
            node, plan.roles[node], sensors[node] / period, own, max(own, heard[index]), serial
        )

    groups = (range(len(plan.heads)), range(len(plan.heads), len(points)))
    return [max(map(at, group), key=lambda airtime: airtime.share) for group in groups]


def capacity_warnings(plan: Plan) -> list[str]:
    """What the plan asks of the radio or the firmware that they cannot give."""
    warnings, network = [], plan.site.network
    worst = max(busiest(plan), key=lambda airtime: airtime.share, default=None)
    if worst and worst.share > USABLE_SHARE:
        periods = (
            p for p in (0.5, 1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 900, 3600) if p > network.period
        )
        fits = next(
            (p for p in periods if all(a.share <= USABLE_SHARE for a in busiest(plan, p))), None
        )
        medium = "serial line" if worst.serial > worst.channel else f"{network.radio_name} channel"
        warnings.append(
            f"A period of {network.period:g} s needs {worst.share:.0%} "
            f"of the airtime on the {medium} "
            f"at {worst.node}, and only about {USABLE_SHARE:.0%} is usable. "
            + (f"Use --period {fits:g}, or add gateways." if fits else "Add gateways.")
        )
    if max(plan.hops.values(), default=0) > MAX_HOPS - 10:
        warnings.append(f"The firmware carries readings at most {MAX_HOPS} hops. Add gateways.")
    for gateway in plan.site.gateways if plan.model == "field" else ():
        if sum(gateway.id in plan.choices[head.id] for head in plan.heads) > MAX_CHILDREN:
            warnings.append(
                f"{gateway.id} links more than the {MAX_CHILDREN} heads that it can. Add gateways."
            )
    return warnings

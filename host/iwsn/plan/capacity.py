"""How busy a plan keeps its heads and gateways, and whether they can carry it."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from iwsn.arrays import Floats, Ints
from iwsn.plan.model import Plan
from iwsn.radio.capacity import Load
from iwsn.radio.links import Links
from iwsn.radio.traffic import Traffic
from iwsn.site.instruments import Instrument
from iwsn.site.model import TOLERANCE_M, positions
from iwsn.site.rhythm import expects_congestion

_PERIODS = (0.5, 1, 2, 3, 5, 10, 15, 20, 30, 60, 120, 300, 900, 3600)
# Hidden senders are counted only around so many nodes.
_BUSIEST = 20


def busiest(plan: Plan, period: float | None = None) -> dict[str, Load]:
    """The estimated load of the busiest head and of the busiest gateway, by their ids."""
    if plan.model != "field" or not plan.hops:
        return {}
    return _busiest(plan, _neighbours(plan), period or plan.site.network.period)


def capacity_warnings(plan: Plan) -> list[str]:
    """What the plan asks of a radio, a processor or a serial line that it cannot give."""
    network = plan.site.network
    warnings = _overloads(plan)
    if network.radio_channel not in (usable := network.radio_kind.usable_channels):
        warnings.append(
            f"MicroPython's Wi-Fi refuses channel {network.radio_channel}, which its default "
            f"country lacks. Use --channel {usable[0]} to {usable[-1]}."
        )
    return warnings


def _overloads(plan: Plan) -> list[str]:
    network, loads = plan.site.network, busiest(plan)
    node = max(loads, key=lambda node: loads[node].fullness, default=None)
    if node is None or loads[node].fullness <= 1:
        return []
    neighbours, part = _neighbours(plan), loads[node].bottleneck

    def fits(period: float) -> bool:
        return all(load.fullness <= 1 for load in _busiest(plan, neighbours, period).values())

    period = next((p for p in _PERIODS if p > network.period and fits(p)), None)
    return [
        f"A period of {network.period:g} s needs {part.share:.0%} of the {part.name} at {node}, "
        f"and only about {part.usable:.0%} is usable. "
        + (f"Use --period {period:g}, or add gateways." if period else "Add gateways.")
    ]


def _neighbours(plan: Plan) -> Ints:
    """Pairs that hear each other at all, both ways round, among the heads and then the gateways."""
    # A link that is too poor to use still keeps a radio from sending.
    lenient = replace(plan.site.rules, min_delivery=0.1, min_rssi=-110)
    links = Links(replace(plan.site, rules=lenient), plan.heads)
    radios = links.heads_at(positions(plan.heads)) + links.gateways
    rows, columns, _ = links.good_pairs(radios, radios, KDTree(radios.xyz), TOLERANCE_M)
    return np.stack([rows, columns])[:, rows != columns]


def _hidden(index: int, neighbours: Ints, sending: Floats) -> float:
    around = np.append(neighbours[1][neighbours[0] == index], index)
    among = neighbours[:, np.isin(neighbours, around).all(axis=0)]
    in_earshot = sending[among[0]] @ sending[among[1]] + sending[around] @ sending[around]
    return float(1 - in_earshot / max(sending[around].sum() ** 2, 1e-12))


def _busiest(plan: Plan, neighbours: Ints, period: float) -> dict[str, Load]:
    site = plan.site
    names = [point.id for point in (*plan.heads, *site.gateways)]
    # A sensor with a period of its own counts for as many as send the same.
    sensors = dict.fromkeys(names, 0.0)
    for sensor in site.sensors:
        own_period = site.instruments.get(sensor.id, Instrument()).period
        sensors[plan.choices[sensor.id][0]] += period / (own_period or period)
    network = replace(site.network, period=period)
    congested = expects_congestion(replace(site, network=network))
    traffic = Traffic(network, site.rules.sensor_heads, congested=congested)
    nodes = {name: count + 1 for name, count in sensors.items()}
    lone = traffic.sensor_link()
    # Each end of a link sends about half of it. A head's sensors count as standing where it does.
    sent = {name: count * lone.channel for name, count in sensors.items()}
    own = dict(sent)
    work = {name: count * lone.processor for name, count in sensors.items()}
    for head in sorted(plan.hops, key=plan.hops.__getitem__, reverse=True):
        parent = plan.choices[head][0]
        flow = traffic.uplink(sensors[head], nodes[head])
        for end in (head, parent):
            sent[end] += flow.channel / 2
            own[end] += flow.channel
            work[end] += flow.processor
        sensors[parent] += sensors[head]
        nodes[parent] += nodes[head]
    sending = np.array(list(sent.values()))
    heard = sending + np.bincount(neighbours[0], sending[neighbours[1]], len(names))
    loads = {
        name: Load(site.network, sensors[name] / period, max(own[name], channel), work[name])
        for name, channel in zip(names, heard.tolist(), strict=True)
    }
    for index in [*np.argsort(-heard)[:_BUSIEST], *range(len(plan.heads), len(names))]:
        hidden = _hidden(index, neighbours, sending)
        loads[names[index]] = replace(loads[names[index]], hidden=hidden)
    for gateway in site.gateways:
        load, line = loads[gateway.id], traffic.host_line(sensors[gateway.id], nodes[gateway.id])
        loads[gateway.id] = replace(
            load,
            processor=load.processor + line.processor,
            serial_up=line.up,
            serial_down=line.down,
        )
    groups = (names[: len(plan.heads)], names[len(plan.heads) :])
    worst = (max(group, key=lambda name: loads[name].fullness) for group in groups)
    return {name: loads[name] for name in worst}

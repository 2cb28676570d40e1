"""How busy a node may be, and how many sensors that leaves room for at one gateway."""

import bisect
from dataclasses import dataclass
from typing import NamedTuple

from iwsn.radio.traffic import (
    HIDDEN_TOLL,
    LEAST_PART,
    USABLE_PROCESSOR,
    USABLE_SERIAL,
    Traffic,
)
from iwsn.site.model import Rules
from iwsn.site.network import NetworkSettings
from iwsn.site.rhythm import sensor_rhythm
from iwsn_node.timing import is_congested

# Besides its first hop, the busiest node of a planned site hears a reading about this often,
# and this share of the senders around it cannot hear each other.
_HEARD_UPLINKS = 1.2
_HIDDEN = 0.33
_MOST_SENSORS = 65_000


class Part(NamedTuple):
    name: str
    share: float
    usable: float


@dataclass(frozen=True)
class Load:
    """Shares of the time at one node, from 0 to 1 and beyond."""

    network: NetworkSettings
    readings_per_s: float
    channel: float  # all that it can hear
    processor: float
    serial_up: float = 0.0
    serial_down: float = 0.0
    hidden: float = 0.0  # the chance that two frames which it hears are from senders out of earshot

    @property
    def bottleneck(self) -> Part:
        channel = f"airtime on the {self.network.radio_name} channel"
        usable = self.network.radio_kind.usable_share * max(
            LEAST_PART, 1 - HIDDEN_TOLL * self.hidden
        )
        parts = (
            Part(channel, self.channel, usable),
            Part("processor", self.processor, USABLE_PROCESSOR),
            Part("serial line to the host", self.serial_up, USABLE_SERIAL),
            Part("serial line from the host", self.serial_down, USABLE_SERIAL),
        )
        return max(parts, key=lambda part: part.share / part.usable)

    @property
    def fullness(self) -> float:
        """Above 1, the node cannot be trusted to keep up."""
        part = self.bottleneck
        return part.share / part.usable

    def __str__(self) -> str:
        text = f"{self.readings_per_s:,.1f} readings/s, channel {self.channel:.0%}"
        text += f", processor {self.processor:.0%}"
        if self.serial_up:
            text += f", serial line {self.serial_up:.0%} up and {self.serial_down:.0%} down"
        return text


def sensors_per_gateway(network: NetworkSettings, rules: Rules) -> int:
    """How many sensors one gateway can carry at this period, before the heads are known."""
    per_head = max(1.0, 0.7 * rules.max_load)

    def fullness(sensors: int) -> float:
        congested = is_congested(sensors * sensor_rhythm(network).messages_per_s)
        traffic = Traffic(network, rules.sensor_heads, congested=congested)
        heads = sensors / per_head
        # As if no head relayed for another, which would save frames.
        uplinks = traffic.uplink(per_head, per_head + 1)
        channel = _HEARD_UPLINKS * heads * uplinks.channel + sensors * traffic.sensor_link().channel
        line = traffic.host_line(sensors, sensors + heads)
        processor = heads * uplinks.processor + line.processor
        rate = sensors / network.period
        return Load(network, rate, channel, processor, line.up, line.down, _HIDDEN).fullness

    return bisect.bisect(range(1, _MOST_SENSORS), 1.0, key=fullness)

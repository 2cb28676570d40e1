"""How busy a node may be, and how many sensors that leaves room for at one gateway."""

import bisect
from dataclasses import dataclass

from iwsn.radio.traffic import Traffic
from iwsn.site.model import Rules
from iwsn.site.network import NetworkSettings

# Short of where the simulator falls behind. The rest goes on collisions, retries and backlogs.
USABLE_SHARE = 0.6
# Besides its first hop, the busiest node of a planned site hears a reading about this often.
_HEARD_UPLINKS = 1.2
_MOST_SENSORS = 65_000


@dataclass(frozen=True)
class Load:
    """Shares of the time at one node, from 0 to 1 and beyond."""

    readings_per_s: float
    channel: float  # all that it can hear
    processor: float
    serial_up: float = 0.0
    serial_down: float = 0.0

    @property
    def shares(self) -> dict[str, float]:
        return {
            "channel": self.channel,
            "processor": self.processor,
            "serial line to the host": self.serial_up,
            "serial line from the host": self.serial_down,
        }

    @property
    def share(self) -> float:
        """Of whatever is busiest."""
        return max(self.shares.values())

    def __str__(self) -> str:
        text = f"{self.readings_per_s:,.1f} readings/s, channel {self.channel:.0%}"
        text += f", processor {self.processor:.0%}"
        if self.serial_up:
            text += f", serial line {self.serial_up:.0%} up and {self.serial_down:.0%} down"
        return text


def sensors_per_gateway(network: NetworkSettings, rules: Rules) -> int:
    """How many sensors one gateway can carry at this period, before the heads are known."""
    traffic = Traffic(network, rules.sensor_heads)
    per_head = max(1.0, 0.7 * rules.max_load)

    def share(sensors: int) -> float:
        heads = sensors / per_head
        # As if no head relayed for another, which would save frames.
        uplinks = traffic.link(per_head, per_head + 1)
        channel = _HEARD_UPLINKS * heads * uplinks.channel + sensors * traffic.link(1, 1).channel
        line = traffic.host_line(sensors, sensors + heads)
        return max(channel, heads * uplinks.processor + line.processor, line.up, line.down)

    return bisect.bisect(range(1, _MOST_SENSORS), USABLE_SHARE, key=share)

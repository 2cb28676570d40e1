"""How often a node reads and is heard: the network's settings, or a sensor's own."""

from dataclasses import dataclass

from iwsn.site.model import Site
from iwsn.site.network import NetworkSettings
from iwsn_node.timing import (
    is_congested,
    most_readings_unsent,
    probe_interval_ms,
    status_interval_ms,
)

_DAY_S = 86_400
# A burst, as when a backlog drains, is so many times the usual traffic.
_BURST = 3


@dataclass(frozen=True)
class Rhythm:
    """`sleep` is 'light', 'deep' or None. Only a sleeper saves its readings up."""

    period: float
    sleep: str | None = None
    send_every: int = 1

    @property
    def send_s(self) -> float:
        return self.period * self.send_every

    @property
    def status_s(self) -> float:
        usual = status_interval_ms(round(self.period * 1000)) / 1000
        return max(usual, self.send_s) if self.sleep else usual

    @property
    def probe_s(self) -> float:
        """How long a link of a node that is awake may lie idle before it is tested."""
        return probe_interval_ms(round(self.period * 1000)) / 1000

    @property
    def messages_per_s(self) -> float:
        return 1 / self.send_s + 1 / self.status_s

    @property
    def quiet_s(self) -> float:
        """The longest that a working sensor goes without sending anything."""
        return min(self.send_s, self.status_s)

    @property
    def backed_off_s(self) -> float:
        """How long a sleeper may take to notice that a host has come."""
        readings = most_readings_unsent(round(self.period * 1000), self.send_every)
        return readings * self.period if self.sleep else 0.0


def rhythm_of(site: Site, sensor: str | None = None) -> Rhythm:
    """Of a sensor; or, with none, of heads and gateways."""
    if sensor is None:
        return Rhythm(float(site.network.period))
    return sensor_rhythm(site.settings_of(sensor).network)


def sensor_rhythm(network: NetworkSettings) -> Rhythm:
    period, sleep = float(network.period), network.sleep
    if sleep in (None, "none"):
        return Rhythm(period)
    return Rhythm(period, sleep, max(1, min(network.send_every, int(_DAY_S // period))))


def expects_congestion(site: Site) -> bool:
    """Whether the sensors send so much that the average gateway should ask for fuller frames."""
    return is_congested(_messages_per_s(site) / max(1, len(site.gateways)))


def can_get_congested(site: Site) -> bool:
    """Whether it could be so at one gateway, in a burst."""
    return is_congested(_BURST * _messages_per_s(site))


def _messages_per_s(site: Site) -> float:
    return sum(rhythm_of(site, sensor.id).messages_per_s for sensor in site.sensors)

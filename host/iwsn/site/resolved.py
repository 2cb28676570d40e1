"""A node's settings, resolved once from all their sources."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from types import MappingProxyType
from typing import Any

from iwsn.site.calibration import Calibration
from iwsn.site.instruments import NO_PIN, Instrument
from iwsn.site.network import NetworkSettings
from iwsn.site.settings.declaration import declared
from iwsn.site.settings.sources import Source

# The settings of the network that a sensor's instrument can override.
OVERRIDABLE = tuple(key for key in declared(Instrument) if key in declared(NetworkSettings))


@dataclass(frozen=True)
class ValueSettings:
    """What the host applies to one of a sensor's values. Each is a setting of `Instrument`."""

    offset: float | None = None
    calibration: Calibration | None = None
    alarm_low: float | None = None
    alarm_high: float | None = None
    alarm_low_low: float | None = None
    alarm_high_high: float | None = None
    deadband: float | None = None
    alarm_delay: float | None = None

    @classmethod
    def of(cls, instrument: Instrument, name: str, is_first: bool) -> "ValueSettings":
        given = {each.name: getattr(instrument, each.name) for each in fields(cls)}
        return cls(**{key: each.of(name, is_first) for key, each in given.items() if each})


# The settings of `Instrument` that never reach a board.
HOST_SIDE = ("description", "calibrated_at", *(each.name for each in fields(ValueSettings)))


@dataclass(frozen=True)
class NodeSettings:
    """All that is set for one node. `network` has the node's own values in place of the shared."""

    network: NetworkSettings
    instrument: Instrument
    # By key, for the settings that do not have their defaults.
    sources: Mapping[str, Source]

    @classmethod
    def resolve(
        cls,
        network: NetworkSettings,
        network_sources: Mapping[str, Source],
        instrument: Instrument,
        own_table: Mapping[str, Any],
    ) -> "NodeSettings":
        """`own_table` is the node's table under [nodes]."""
        given = instrument.given
        own = {key: given[key] for key in OVERRIDABLE if key in given} | dict(own_table)
        if own.get("battery_pin") == NO_PIN:
            own["battery_pin"] = None
        sources = {key: network_sources.get(key, Source.PLAN) for key in _set_in(network)}
        sources |= {key: network_sources[key] for key in network_sources if hasattr(network, key)}
        sources |= {key: instrument.sources.get(key, Source.PLAN) for key in given}
        sources |= dict.fromkeys(own_table, Source.OWN_TABLE)
        return cls(_with(network, tuple(own.items())), instrument, MappingProxyType(sources))

    @property
    def description(self) -> str:
        return self.instrument.description or ""

    def source(self, key: str) -> Source:
        return self.sources.get(key, Source.DEFAULT)

    def value(self, name: str, is_first: bool) -> ValueSettings:
        """For the value with this name. A read() that returns a bare number gives it none."""
        return ValueSettings.of(self.instrument, name, is_first)


# Thousands of sensors share a few of these.
@lru_cache(maxsize=256)
def _with(network: NetworkSettings, own: tuple[tuple[str, Any], ...]) -> NetworkSettings:
    return replace(network, **dict(own))


@lru_cache(maxsize=16)
def _set_in(network: NetworkSettings) -> list[str]:
    settings = declared(NetworkSettings)
    return [key for key, each in settings.items() if getattr(network, key) != each.default]

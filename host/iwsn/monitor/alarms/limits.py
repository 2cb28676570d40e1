"""The limits that the site's settings give a value."""

from iwsn.monitor.alarms.excursion import Limit
from iwsn.monitor.alarms.kinds import Kind
from iwsn.site.model import Site


def limits_of(site: Site, node: str, name: str, *, is_first: bool) -> dict[Kind, Limit]:
    """Of the value with this name. A setting that names no value is for a sensor's first."""
    if node not in site.instruments:
        return {}
    settings = site.settings_of(node).value(name, is_first)
    levels = {
        Kind.LOW: settings.alarm_low,
        Kind.LOW_LOW: settings.alarm_low_low,
        Kind.HIGH: settings.alarm_high,
        Kind.HIGH_HIGH: settings.alarm_high_high,
    }
    deadband, delay_s = settings.deadband or 0.0, settings.alarm_delay or 0.0
    return {
        kind: Limit(level, kind in (Kind.HIGH, Kind.HIGH_HIGH), deadband, delay_s)
        for kind, level in levels.items()
        if level is not None
    }

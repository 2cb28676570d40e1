"""Where a sensor's own setting overrides one that the user gave for the whole network."""

from collections import defaultdict

from iwsn.site.model import Site
from iwsn.site.resolved import OVERRIDABLE
from iwsn.site.settings.sections import SETTINGS
from iwsn.site.settings.sources import Source
from iwsn.text import counted, listing


def overridden_by_sensors(site: Site) -> list[str]:
    """A sentence for each such setting, saying which source has won, and for whom."""
    notes = []
    for key in OVERRIDABLE:
        if (source := site.sources.get(key)) is None:
            continue
        shared = getattr(site.network, key)
        winners: dict[Source, list[str]] = defaultdict(list)
        for sensor in site.instruments:
            settings = site.settings_of(sensor)
            if getattr(settings.network, key) != shared:
                winners[settings.source(key)].append(sensor)
        value = f"{shared:g}" if isinstance(shared, float) else shared
        is_flag = source is Source.FLAG
        loser = f"{SETTINGS[key].option} {value}" if is_flag else f"[network]'s {key} of {value}"
        notes += [
            f"{'warning: ' * is_flag}{loser} is not used for {counted(len(sensors), 'sensor')}, "
            f"whose own {key} in {winner.words} wins: {listing(sensors)}."
            for winner, sensors in winners.items()
        ]
    return notes

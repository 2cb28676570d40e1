"""A site's links tables as they hold on each channel, for `channel = "auto"`."""

from dataclasses import replace

from iwsn.errors import InputError
from iwsn.site.links_table import LinksTable
from iwsn.site.model import Site
from iwsn.site.network import NetworkSettings
from iwsn.site.readers.decoding import Note


def measured_channels(site: Site) -> list[int]:
    """Those that the site's boards can use, and that one of its tables has."""
    kind = site.network.radio_kind
    found = {channel for table in site.links for channel in table.channels_for(kind.uses_wifi)}
    return sorted(found.intersection(kind.usable_channels))


def on_channel(site: Site, channel: int) -> Site:
    """The site on one of its measured channels, without the tables that have only others."""
    is_wifi = site.network.radio_kind.uses_wifi
    links = tuple(
        table.on_channel(channel, is_wifi)
        for table in site.links
        if channel in table.channels_for(is_wifi) or not table.channels
    )
    return replace(site, network=replace(site.network, channel=channel), links=links)


def provisional(
    network: NetworkSettings, tables: tuple[LinksTable, ...], earlier: Site | None
) -> NetworkSettings:
    """Until the planner has chosen: the earlier site's channel, or the one that delivers most."""
    if earlier and earlier.network.radio == network.radio:
        return replace(network, channel=earlier.network.radio_channel)
    kind = network.radio_kind
    delivered = {
        channel: sum(row.delivery for row in table.on_channel(channel, kind.uses_wifi).rows)
        for table in tables
        for channel in table.channels_for(kind.uses_wifi)
        if channel in kind.usable_channels
    }
    return replace(network, channel=max(delivered, key=delivered.__getitem__, default=None))


def for_network(
    tables: tuple[LinksTable, ...], network: NetworkSettings, is_auto: bool, note: Note
) -> tuple[LinksTable, ...]:
    """The tables on the network's channel. While that is still to be chosen, any may be missing."""
    channel, is_wifi = network.radio_channel, network.radio_kind.uses_wifi
    narrowed = []
    for table in tables:
        known = table.channels_for(is_wifi)
        if is_auto and table.channels and not known:
            raise InputError(
                f"{table.source} measures channels that {network.radio_name} does not have, so no "
                "channel can be chosen from it. Check --radio."
            )
        stand_in = known[0] if is_auto and known and channel not in known else channel
        narrowed.append(table.on_channel(stand_in, is_wifi, note))
    return tuple(narrowed)

"""Measured radio links, as a user's table gives them. What they mean is for radio/ to say."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

from iwsn.errors import InputError
from iwsn.text import listing

_BANDS = {True: "Wi-Fi's", False: "802.15.4's"}


@dataclass(frozen=True, slots=True)
class Measurement:
    """One direction of a link: the share of frames that arrived, and their strength in dBm."""

    sender: str
    receiver: str
    delivery: float
    rssi: float | None = None


class Sample(NamedTuple):
    """One row of a table. `time` is in Unix seconds. With no channel, it holds for every one."""

    sender: str
    receiver: str
    delivery: float
    rssi: float | None = None
    channel: int | None = None
    time: float | None = None

    @property
    def link(self) -> tuple[str, str]:
        return self.sender, self.receiver


def means(samples: Iterable[Sample]) -> tuple[Measurement, ...]:
    """Each direction once, as the mean of its samples."""
    by_link: dict[tuple[str, str], list[Sample]] = defaultdict(list)
    for sample in samples:
        by_link[sample.link].append(sample)
    return tuple(Measurement(*link, *_mean(found)) for link, found in by_link.items())


def _mean(samples: Sequence[Sample]) -> tuple[float, float | None]:
    """A signal was measured only on the frames that arrived, so each counts by its delivery."""
    if len(samples) == 1:
        return samples[0].delivery, samples[0].rssi
    heard = [(s.rssi, s.delivery) for s in samples if s.rssi is not None and s.delivery]
    rssi = round(fmean(*zip(*heard, strict=True)), 6) if heard else None
    return round(fmean(sample.delivery for sample in samples), 9), rssi


@dataclass(frozen=True)
class LinksTable:
    """One file's measurements, each direction once. Its names have not been checked."""

    source: str
    rows: tuple[Measurement, ...]
    # 0 for a table given now. One that an installed plan remembers is older by one for each plan.
    age: int = 0
    # The rows as they were measured, on all channels and in order of time. `rows` are the means of
    # all of them, or of one channel's after `on_channel`. A table from plan.json has none.
    samples: tuple[Sample, ...] = field(default=(), compare=False, repr=False)
    # Whether its channels are Wi-Fi's or 802.15.4's. Both have an 11 to 14, so it may not be known.
    is_wifi: bool | None = field(default=None, compare=False)
    # Whether a simulation or the lab made it, and no real boards.
    simulated: bool = field(default=False, compare=False)

    @cached_property
    def channels(self) -> tuple[int, ...]:
        return tuple(sorted({s.channel for s in self.samples if s.channel is not None}))

    def on_channel(
        self, channel: int, is_wifi: bool, note: Callable[[str], None] = lambda text: None
    ) -> "LinksTable":
        """The table for a network on this channel. One that has only another is used as it is."""
        self.require_channel(channel, is_wifi, note)
        if channel not in self.channels_for(is_wifi):
            return self
        return self.with_rows(means(s for s in self.samples if s.channel in (channel, None)))

    def channels_for(self, is_wifi: bool) -> tuple[int, ...]:
        """Its channels, unless they are those of the other kind of radio."""
        return self.channels if self.is_wifi in (None, is_wifi) else ()

    def with_rows(self, rows: Sequence[Measurement]) -> "LinksTable":
        """The table with other rows, which still names all its places."""
        return replace(self, rows=_naming(rows, self.names))

    def require_channel(self, channel: int, is_wifi: bool, note: Callable[[str], None]) -> None:
        """Refuse a table of several channels that lacks this one, and warn of a single other."""
        if channel in self.channels_for(is_wifi):
            return
        is_same_band = self.is_wifi in (None, is_wifi)
        band = _BANDS[is_wifi if self.is_wifi is None else self.is_wifi]
        found = listing([str(number) for number in self.channels], 16)
        wanted = f"the network is on {_BANDS[is_wifi]} channel {channel}"
        if len(self.channels) > 1:
            advice = "Give one of those as --channel" if is_same_band else "Check --radio"
            raise InputError(
                f"{self.source} measures {band} channels {found}, but {wanted}. "
                f"{advice}, or measure that channel."
            )
        if self.channels:
            note(f"warning: {self.source} measures {band} channel {found}, but {wanted}.")

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for row in self.rows for n in (row.sender, row.receiver)))

    def among(self, known: Container[str]) -> "LinksTable":
        """The table without the other names. One that thus loses all its rows gets a silent one."""
        rows = [row for row in self.rows if row.sender in known and row.receiver in known]
        names = [name for name in self.names if name in known]
        samples = tuple(s for s in self.samples if s.sender in known and s.receiver in known)
        return replace(self, rows=_naming(rows, names), samples=samples)


def _naming(rows: Sequence[Measurement], names: Sequence[str]) -> tuple[Measurement, ...]:
    """With a silent row for each place that has none, since a place not named is unmeasured."""
    named = {name for row in rows for name in (row.sender, row.receiver)}
    silent = [
        Measurement(name, names[index - 1], 0.0)
        for index, name in enumerate(names if len(names) > 1 else ())
        if name not in named
    ]
    return (*rows, *silent)

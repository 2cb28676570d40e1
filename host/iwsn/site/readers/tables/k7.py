"""The k7 traces of 6TiSCH testbeds: a line of JSON above links, with no rows for silence."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from iwsn.site.links_table import Sample
from iwsn.site.readers.source_file import SourceFile
from iwsn.site.readers.tables.sheets import Sheet
from iwsn.site.readers.tables.text import text_sheet


def is_k7(file: SourceFile) -> bool:
    return file.starts(rb"(\xef\xbb\xbf)?\s*\{[^\r\n]*\}\s*[\r\n][^{\n]*\bsrc\b[^{\n]*\bdst\b")


def read_k7(file: SourceFile) -> list[Sheet]:
    # The line of JSON becomes an empty one, so that rows keep their numbers.
    _, newline, table = file.text().lstrip().partition("\n")
    return [replace(text_sheet(newline + table, file), is_k7=True)]


def with_silences(samples: list[Sample]) -> list[Sample]:
    """The samples, and a zero for each round in which a link that is ever heard has no row."""
    by_channel: dict[int | None, list[Sample]] = defaultdict(list)
    for sample in samples:
        by_channel[sample.channel].append(sample)
    silences = []
    for channel, heard in by_channel.items():
        links = dict.fromkeys(sample.link for sample in heard)
        for found in _rounds(sorted(heard, key=_time)):
            present = {sample.link for sample in found}
            sent_at = {sample.sender: sample.time for sample in reversed(found)}
            silences += [
                Sample(sender, receiver, 0.0, None, channel, sent_at.get(sender, found[0].time))
                for sender, receiver in links
                if (sender, receiver) not in present
            ]
    return samples + silences


def _rounds(samples: list[Sample]) -> Iterator[list[Sample]]:
    """One channel's samples in order of time, parted so that no link is twice in a round.

    A link that comes again shows that a round has ended, at the longest pause since it last came.
    """
    start = 0
    last_at: dict[tuple[str, str], int] = {}
    for position, sample in enumerate(samples):
        if (before := last_at.get(sample.link, -1)) >= start:
            end = max(
                range(position, before, -1), key=lambda n: _time(samples[n]) - _time(samples[n - 1])
            )
            yield samples[start:end]
            start = end
        last_at[sample.link] = position
    yield samples[start:]


def _time(sample: Sample) -> float:
    return sample.time or 0.0

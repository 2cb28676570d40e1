"""Exporting the stored readings."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from iwsn.errors import InputError
from iwsn.events import to_plain
from iwsn.outputs.means_csv import write_long, write_wide
from iwsn.outputs.readings_csv import write_csv
from iwsn.store.history import History
from iwsn.store.means import Means
from iwsn.store.selection import Selection
from iwsn.store.times import Moment, parse_duration, parse_span
from iwsn.text import counted

_NONE = "There are no such readings in the store. iwsn monitor puts them there."


def export_readings(
    folder: Path,
    stream: TextIO,
    nodes: Iterable[str] | None = None,
    *,
    since: Moment | None = None,
    until: Moment | None = None,
    wide: bool = False,
    every: str | None = None,
    as_json: bool = False,
) -> list[str]:
    """Write what `iwsn readings` prints. Returns what the user should know of the result."""

    def planned() -> Iterable[str]:
        # Loading a plan takes longer than a day's readings, so it is done only if need be.
        from iwsn.deployment.folder import Deployment

        return Deployment(folder).plan.roles

    if as_json and (wide or every is not None):
        raise InputError("--wide and --every give CSV. Leave out --json.")
    span = parse_span(since, until)
    every_s = None if every is None else parse_duration(every)
    with History(folder) as history:
        chosen = history.choose(nodes, planned)
        if as_json:
            events = history.between(chosen, *span)
            stream.writelines(json.dumps(to_plain(event)) + "\n" for event in events)
            return []
        if wide or every_s:
            chosen = history.sensors() if nodes is None else chosen
            means = Means(Selection(history.database, chosen, *span), every_s)
            write = write_wide if wide else write_long
            write(stream, means, to_the_ms=every_s is None or every_s % 1 != 0)
            remarks, is_empty = _remarks(means), means.is_empty
        else:
            remarks = []
            is_empty = not write_csv(stream, Selection(history.database, chosen, *span))
        lost = sum(gap.lost for node in chosen for gap in history.gaps(node, *span))
    if lost:
        return [f"Gaps here lack {counted(lost, 'reading')}. --json lists them.", *remarks]
    return [_NONE] if is_empty else remarks


def _remarks(means: Means) -> list[str]:
    """What a grid has no column for."""
    remarks = []
    if means.from_lab and means.is_of_lab:
        remarks.append("These readings are from the lab's virtual boards.")
    elif means.from_lab:
        remarks.append(f"Left out: {counted(means.from_lab, 'reading')} from the lab.")
    if means.uncertain:
        remarks.append(f"Left out: {counted(means.uncertain, 'reading')} marked uncertain.")
    if means.estimated:
        remarks.append(f"The time is only estimated for {counted(means.estimated, 'reading')}.")
    return remarks

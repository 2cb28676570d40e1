"""Exporting the stored readings."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from iwsn.events import to_plain
from iwsn.outputs.readings_csv import write_csv
from iwsn.store.history import History
from iwsn.store.times import Moment, parse_span
from iwsn.text import counted


def export_readings(
    folder: Path,
    stream: TextIO,
    nodes: Iterable[str] | None = None,
    *,
    since: Moment | None = None,
    until: Moment | None = None,
    as_json: bool = False,
) -> str | None:
    """Write them, the oldest first. Returns what the user should know of the result, if any."""

    def planned() -> Iterable[str]:
        # Loading a plan takes longer than a day's readings, so it is done only if need be.
        from iwsn.deployment.folder import Deployment

        return Deployment(folder).plan.roles

    span = parse_span(since, until)
    with History(folder) as history:
        chosen = history.choose(nodes, planned)
        events = history.between(chosen, *span)
        if as_json:
            stream.writelines(json.dumps(to_plain(event)) + "\n" for event in events)
            return None
        quantities = [quantity for node in chosen for quantity in history.quantities(node)]
        written, lost = write_csv(stream, events, quantities)
    if lost:
        return f"Gaps here lack {counted(lost, 'reading')}. --json lists them."
    if not written:
        return "There are no such readings in the store. iwsn monitor puts them there."
    return None

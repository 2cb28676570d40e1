"""What a survey found, and its file."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from iwsn.deployment.folder import Deployment
from iwsn.errors import InputError
from iwsn.files import read_bytes, write_atomic
from iwsn.plan.link_faults import BadLink, bad_links
from iwsn.plan.model import Plan
from iwsn.report.documents import write_documents
from iwsn.report.link_quality import SURVEY_FILE
from iwsn.site.links_table import LinksTable, Measurement
from iwsn.site.readers.tables.links import read_links
from iwsn.text import spreadsheet_cell

EARLIER_FOLDER = "surveys"
SIMULATED_FILE = "links-simulated.csv"


class Count(NamedTuple):
    """Of one direction: the frames that could have arrived, those that did, and their mean dBm."""

    sent: int
    received: int
    rssi: int


@dataclass(frozen=True)
class Survey:
    """`counts` are by sender and listener. `absent` says why each other node has none."""

    plan: Plan
    counts: Mapping[tuple[str, str], Count]
    absent: Mapping[str, str]
    seconds: float
    # Whether it was of the simulator or the lab, and not of real boards.
    simulated: bool = False

    @cached_property
    def table(self) -> LinksTable:
        """Both directions of each pair that is planned or heard anything, so that all are named."""
        present = [node for node in self.plan.roles if node not in self.absent]
        planned = (link for link in self.plan.planned_links if link not in self.unmeasured)
        pairs = {*self.counts, *planned}
        alone = set(present).difference(*pairs)
        pairs |= {(node, present[at - 1]) for at, node in enumerate(present) if node in alone}
        place = {node: at for at, node in enumerate(present)}
        rows = []
        for a, b in sorted(pairs | {(b, a) for a, b in pairs}, key=lambda p: [*map(place.get, p)]):
            count = self.counts.get((a, b))
            found = (round(count.received / count.sent, 3), count.rssi) if count else (0.0, None)
            rows.append(Measurement(a, b, *found))
        return LinksTable(SURVEY_FILE, tuple(rows), simulated=self.simulated)

    @cached_property
    def unmeasured(self) -> set[tuple[str, str]]:
        """The planned links of the absent nodes."""
        return {link for link in self.plan.planned_links if self.absent.keys() & link}

    @cached_property
    def bad_links(self) -> list[BadLink]:
        return bad_links(self.plan, self.table)

    @property
    def passed(self) -> bool:
        """Whether every planned link is known to be good."""
        return not self.bad_links and not self.unmeasured

    def save(self, deployment: Deployment) -> Path:
        """Write links.csv, keep the one before, and draw the maps and the report again.

        A rehearsal never replaces what real boards measured, and goes beside that instead.
        """
        path = deployment.path / SURVEY_FILE
        if self.simulated and _was_measured(path):
            path = deployment.path / SIMULATED_FILE
        if path.is_file():
            written = datetime.fromtimestamp(path.stat().st_mtime)
            kept = deployment.path / EARLIER_FOLDER / f"{path.stem}-{written:%Y%m%d-%H%M%S}.csv"
            write_atomic(kept, read_bytes(path))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        # Every row says so, which then holds also for rows that are copied into another table.
        mark = {"simulated": "yes"} if self.simulated else {}
        writer.writerow(("from", "to", "delivery", "rssi", *mark))
        for row in self.table.rows:
            ends = map(spreadsheet_cell, (row.sender, row.receiver))
            writer.writerow((*ends, f"{row.delivery:g}", row.rssi, *mark.values()))
        write_atomic(path, text.getvalue())
        write_documents(deployment)
        return path


def _was_measured(path: Path) -> bool:
    """A table that does not say that it is simulated, or cannot be read, may be a real one."""
    try:
        return path.is_file() and not read_links(path).simulated
    except InputError:
        return True

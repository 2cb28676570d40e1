"""What a survey found, and its file."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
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
from iwsn.site.links_table import LinksTable, Sample, means
from iwsn.site.readers.tables.links import read_links
from iwsn.text import spreadsheet_cell

EARLIER_FOLDER = "surveys"
SIMULATED_FILE = "links-simulated.csv"
# A longer table would be slow to read, so successive sweeps then share their rows.
MOST_ROWS = 400_000

Link = tuple[str, str]


class Count(NamedTuple):
    """Of one direction: the frames that could have arrived, those that did, and their mean dBm."""

    sent: int
    received: int
    rssi: int


@dataclass(frozen=True)
class Visit:
    """One measurement of one channel, among `nodes`. Only links that heard anything have counts."""

    channel: int
    time: float
    nodes: frozenset[str]
    counts: Mapping[Link, Count]

    def sample(self, link: Link) -> Sample:
        count = self.counts.get(link)
        delivery, rssi = (count.received / count.sent, count.rssi) if count else (0.0, None)
        return Sample(*link, delivery, rssi, self.channel, math.floor(self.time))


@dataclass(frozen=True)
class Survey:
    """`absent` says why each node that was in none of the `visits` was not."""

    plan: Plan
    visits: Sequence[Visit]
    absent: Mapping[str, str]
    seconds: float
    # Whether it was of the simulator or the lab, and not of real boards.
    simulated: bool = False
    # Why it ended early, if it did.
    cut_short: str = ""

    @cached_property
    def by_channel(self) -> dict[int, list[Visit]]:
        visits = defaultdict(list)
        for visit in self.visits:
            visits[visit.channel].append(visit)
        return dict(visits)

    @cached_property
    def counts(self) -> dict[Link, Count]:
        """Those of the last visit to the working channel."""
        return dict(self.by_channel[self.plan.site.network.radio_channel][-1].counts)

    @cached_property
    def table(self) -> LinksTable:
        """Its rows are the means of the working channel, and its samples all that was measured."""
        links, network = self._links, self.plan.site.network
        together = math.ceil(len(links) * len(self.visits) / MOST_ROWS)
        samples = []
        for visits in self.by_channel.values():
            for first in range(0, len(visits), together):
                samples += _samples(visits[first : first + together], links)
        samples.sort(key=lambda sample: sample.time or 0.0)
        rows = means(sample for sample in samples if sample.channel == network.radio_channel)
        is_wifi = network.radio_kind.uses_wifi
        return LinksTable(SURVEY_FILE, rows, 0, tuple(samples), is_wifi, self.simulated)

    @property
    def _links(self) -> list[Link]:
        """Both directions of each pair that is planned or ever heard, so that all are named."""
        present = [node for node in self.plan.roles if node not in self.absent]
        pairs = {link for link in self.plan.planned_links if self.absent.keys().isdisjoint(link)}
        pairs.update(*(visit.counts for visit in self.visits))
        alone = set(present).difference(*pairs)
        pairs |= {(node, present[at - 1]) for at, node in enumerate(present) if node in alone}
        place = {node: at for at, node in enumerate(present)}
        both_ways = pairs | {(b, a) for a, b in pairs}
        return sorted(both_ways, key=lambda link: (place[link[0]], place[link[1]]))

    @cached_property
    def missed(self) -> dict[int, list[str]]:
        """For each channel, the nodes that took part elsewhere but in no round there."""
        present = [node for node in self.plan.roles if node not in self.absent]
        missed = {
            channel: [node for node in present if all(node not in each.nodes for each in visits)]
            for channel, visits in self.by_channel.items()
        }
        return {channel: nodes for channel, nodes in missed.items() if nodes}

    @cached_property
    def unmeasured(self) -> set[Link]:
        """The planned links of the nodes that were not measured on the working channel."""
        missing = {*self.absent, *self.missed.get(self.plan.site.network.radio_channel, ())}
        return {link for link in self.plan.planned_links if missing.intersection(link)}

    @cached_property
    def bad_links(self) -> list[BadLink]:
        return bad_links(self.plan, self.table)

    def bad_links_on(self, channel: int) -> list[BadLink]:
        is_wifi = self.plan.site.network.radio_kind.uses_wifi
        return bad_links(self.plan, self.table.on_channel(channel, is_wifi))

    @property
    def passed(self) -> bool:
        """Whether every planned link is known to be good."""
        return not self.bad_links and not self.unmeasured

    def save(self, deployment: Deployment) -> Path:
        """Write links.csv, keep the one before, and draw the maps and the report again."""
        return SurveyFile(deployment).finish(self)

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        # Every row says so, which then holds also for rows that are copied into another table.
        mark = {"simulated": "yes"} if self.simulated else {}
        writer.writerow(("from", "to", "delivery", "rssi", "channel", "time", *mark))
        for row in self.table.samples:
            moment = f"{datetime.fromtimestamp(row.time or 0, UTC):%Y-%m-%dT%H:%M:%SZ}"
            figures = (f"{row.delivery:g}", row.rssi, row.channel, moment)
            writer.writerow((*map(spreadsheet_cell, row.link), *figures, *mark.values()))
        return text.getvalue()


def _samples(visits: Sequence[Visit], links: list[Link]) -> list[Sample]:
    """One row for each link that these visits to one channel tried, with 0 if it was not heard."""
    tried = [each.sample(link) for each in visits for link in links if each.nodes.issuperset(link)]
    channel, time = visits[0].channel, math.floor(visits[0].time)
    return [
        Sample(m.sender, m.receiver, round(m.delivery, 3), m.rssi and round(m.rssi), channel, time)
        for m in means(tried)
    ]


class SurveyFile:
    """A folder's links.csv, which one survey may write many times as it goes.

    A rehearsal never replaces what real boards measured, and goes beside that instead.
    """

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._path: Path | None = None

    def write(self, found: Survey) -> Path:
        self._path = self._path or self._make_room(found.simulated)
        write_atomic(self._path, found.to_csv())
        return self._path

    def finish(self, found: Survey) -> Path:
        path = self.write(found)
        write_documents(self._deployment)
        return path

    def _make_room(self, simulated: bool) -> Path:
        folder = self._deployment.path
        path = folder / SURVEY_FILE
        if simulated and _was_measured(path):
            path = folder / SIMULATED_FILE
        if path.is_file():
            written = datetime.fromtimestamp(path.stat().st_mtime)
            kept = folder / EARLIER_FOLDER / f"{path.stem}-{written:%Y%m%d-%H%M%S}.csv"
            write_atomic(kept, read_bytes(path))
        return path


def _was_measured(path: Path) -> bool:
    """A table that does not say that it is simulated, or cannot be read, may be a real one."""
    try:
        return path.is_file() and not read_links(path).simulated
    except InputError:
        return True

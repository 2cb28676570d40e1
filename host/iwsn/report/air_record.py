"""What the report shows of the air over time, and air.json, which keeps that for the next report.

plan.json has only the means of a plan's tables, and the tables themselves may be gone.
"""

import contextlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwsn.arrays import Floats
from iwsn.errors import InputError
from iwsn.files import read_versioned
from iwsn.plan.model import Plan
from iwsn.radio.history import ChannelHours, LinkHistory
from iwsn.radio.trace import Trace
from iwsn.report.link_quality import LinkQuality
from iwsn.site.links_table import LinksTable

FORMAT = 1
AIR_FILE = "air.json"


@dataclass(frozen=True)
class AirRecord:
    """What a survey or a trace showed of the channels and the links over time.

    `start` is in Unix seconds, and `history` is of the plan's links on `channel`.
    """

    source: str
    simulated: bool
    start: float
    channel: int
    hours: ChannelHours | None
    history: LinkHistory | None

    @classmethod
    def of(cls, plan: Plan, table: LinksTable) -> "AirRecord | None":
        """None for a table with one channel and one moment, which has nothing to show."""
        network = plan.site.network
        channels = table.channels_for(network.radio_kind.uses_wifi)
        if len(table.channels) < 2 and len({sample.time for sample in table.samples}) < 2:
            return None
        trace = Trace(plan.site, plan.heads, table)
        history = None
        if len(table.channels) < 2 or network.radio_channel in channels:
            channel = network.radio_channel if len(table.channels) > 1 else None
            history = LinkHistory.of(trace, channel, plan.planned_links)
        hours = ChannelHours.of(trace) if len(table.channels) > 1 else None
        if not (hours or history):
            return None
        name = Path(table.source).name
        return cls(name, table.simulated, trace.start, network.radio_channel, hours, history)

    def fits(self, plan: Plan) -> bool:
        has_links = not self.history or set(self.history.links) == set(plan.planned_links)
        return has_links and self.channel == plan.site.network.radio_channel

    def to_json(self) -> str:
        hours, history = self.hours, self.history
        content = {
            "format": FORMAT,
            "source": self.source,
            "simulated": self.simulated,
            "start": self.start,
            "channel": self.channel,
            "hours": hours and [hours.channels, hours.step_s, _listed(hours.delivery)],
            "history": history
            and [history.links, history.edges.tolist(), _listed(history.delivery)],
        }
        return json.dumps(content, separators=(",", ":")) + "\n"


def air_record(quality: LinkQuality, folder: Path, *, plan_is_newer: bool) -> AirRecord | None:
    """From the newer of the plan's tables and the folder's survey, or else from the last report."""
    plan, surveys = quality.plan, [quality.survey_table] if quality.survey_table else []

    def first_of(tables: Sequence[LinksTable]) -> AirRecord | None:
        return next(filter(None, (AirRecord.of(plan, table) for table in tables)), None)

    def kept() -> AirRecord | None:
        record = _read(folder / AIR_FILE)
        return record if record and record.fits(plan) else None

    if plan_is_newer:
        return first_of(plan.site.links) or kept() or first_of(surveys)
    return first_of(surveys) or kept()


def _read(path: Path) -> AirRecord | None:
    """A damaged file costs only the pictures, which the next survey or plan brings back."""
    with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
        content = read_versioned(path, FORMAT)
        hours = history = None
        if content["hours"]:
            channels, step_s, delivery = content["hours"]
            hours = ChannelHours(tuple(channels), float(step_s), _grid(delivery, len(channels), -1))
        if content["history"]:
            links, edges, delivery = content["history"]
            grid = _grid(delivery, len(links), len(edges) - 1)
            history = LinkHistory(tuple((a, b) for a, b in links), np.array(edges, float), grid)
        source, start = str(content["source"]), float(content["start"])
        return AirRecord(
            source, bool(content["simulated"]), start, content["channel"], hours, history
        )
    return None


def _listed(grid: Floats) -> list[list[float | None]]:
    return [[None if np.isnan(x) else x for x in row] for row in grid.round(4).tolist()]


def _grid(rows: Any, height: int, width: int) -> Floats:
    return np.array(rows, np.float64).reshape(height, width)

"""mounted.json: how each node stood and was set up, before the plans that changed it.

It is begun when a mounted network is first planned again, and lasts through any number of plans.
A node's entry catches up with the plan when there is evidence that the work has been done.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from iwsn.deployment.configs import node_configs
from iwsn.deployment.folder import PLAN_FILE
from iwsn.deployment.inventory import read_inventory
from iwsn.errors import InputError
from iwsn.fields import Fields
from iwsn.files import read_bytes, read_versioned
from iwsn.plan.model import Plan
from iwsn.plan.plan_json import read_plan
from iwsn.report.link_quality import SURVEY_FILE
from iwsn.report.wiring import instrument_wiring
from iwsn.site.model import Point
from iwsn.site.readers.tables.links import read_links

FORMAT = 1
MOUNTED_FILE = "mounted.json"


@dataclass(frozen=True)
class MountedNode:
    """Where one node stands, and how it is set up.

    `stamps` are those of its boards at the time when `settings` were noted.
    """

    place: Point
    settings: dict[str, Any]
    stamps: str


@dataclass(frozen=True)
class Mounted:
    """The network as it stands in the plant, which may lag behind the plan."""

    nodes: dict[str, MountedNode]
    # A digest of the folder's survey when the entries were last brought up to date.
    survey: str

    @classmethod
    def in_folder(cls, folder: Path, coming: Plan, *, is_mounted: bool = False) -> "Mounted | None":
        """For the papers of the `coming` plan, before it is saved. None if nothing is mounted."""
        path, stamps = folder / MOUNTED_FILE, _stamps(folder)
        if not (is_mounted or path.exists() or stamps or coming.site.surveyed):
            return None
        stored = cls._read(path) if path.exists() else None
        try:
            planned = cls(as_planned(read_plan(folder / PLAN_FILE), stamps), _survey_digest(folder))
        except InputError:  # The plan that is being replaced is missing or damaged.
            return stored
        return stored._caught_up(planned, folder, bool(stamps)) if stored else planned

    def _caught_up(self, planned: "Mounted", folder: Path, has_boards: bool) -> "Mounted":
        # A board that has been flashed or updated since has the plan's settings.
        nodes, updated = dict(self.nodes), False
        for name, now in planned.nodes.items():
            if now.stamps and name not in nodes:
                updated = True
            elif now.stamps and now.stamps != nodes[name].stamps:
                nodes[name], updated = replace(now, place=nodes[name].place), True
        # A node that took part in a survey since is where the plan has it.
        surveyed = _surveyed(folder, has_boards) if planned.survey != self.survey else set()
        for name in surveyed & planned.nodes.keys():
            now = planned.nodes[name]
            nodes[name] = replace(nodes.get(name, now), place=now.place) if has_boards else now
        all_set_up = all(
            nodes[name].settings == now.settings if name in nodes else now.stamps
            for name, now in planned.nodes.items()
        )
        if all_set_up and (updated or surveyed.issuperset(planned.nodes)):
            return planned
        return Mounted(nodes, planned.survey)

    def to_json(self) -> str:
        nodes = {name: asdict(node) for name, node in self.nodes.items()}
        return json.dumps({"format": FORMAT, "survey": self.survey, "nodes": nodes}) + "\n"

    @classmethod
    def _read(cls, path: Path) -> "Mounted":
        top = Fields(read_versioned(path, FORMAT), str(path))
        records, nodes = top.table("nodes", required=True), {}
        for name in records.values:
            record = records.table(name, required=True)
            place = record.table("place", required=True)
            z = place.number("z") if place.has("z") else None
            point = Point(name, place.number("x"), place.number("y"), z)
            nodes[name] = MountedNode(point, record.table("settings").values, record.text("stamps"))
        return cls(nodes, top.text("survey"))


def as_planned(plan: Plan, stamps: dict[str, str]) -> dict[str, MountedNode]:
    nodes = {}
    for name, config in node_configs(plan).items():
        wiring = instrument_wiring(plan, name) if plan.roles[name] == "sensor" else ""
        settings = config | ({"instrument": wiring} if wiring else {})
        nodes[name] = MountedNode(plan.points[name], settings, stamps.get(name, ""))
    return nodes


def _stamps(folder: Path) -> dict[str, str]:
    stamps: dict[str, str] = {}
    for _, board in sorted(read_inventory(folder).items()):
        stamps[board.node] = stamps.get(board.node, "") + board.stamp
    return stamps


def _survey_digest(folder: Path) -> str:
    path = folder / SURVEY_FILE
    return hashlib.sha256(read_bytes(path)).hexdigest()[:16] if path.is_file() else ""


def _surveyed(folder: Path, has_boards: bool) -> set[str]:
    """The nodes in the folder's survey. A simulated one says nothing of where real boards are."""
    try:
        table = read_links(folder / SURVEY_FILE)
    except InputError:
        return set()
    return set() if table.simulated and has_boards else set(table.names)

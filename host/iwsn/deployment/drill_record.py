"""drills.json: each head's last drill, and whether its verdict still holds.

A drill proves something of one set of routes, run by one set of boards. Both are kept with the
verdict, and compared with the folder whenever someone asks.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import Any

from iwsn.deployment.folder import Deployment
from iwsn.deployment.inventory import is_virtual
from iwsn.deployment.locks import locked
from iwsn.fields import Fields
from iwsn.files import read_versioned, write_atomic
from iwsn.text import listing

FORMAT = 1
DRILLS_FILE = "drills.json"
# The file's two tables. They are apart so that a rehearsal never replaces a drill of boards.
_DRILLS, _REHEARSALS = "drills", "rehearsals"


class Standing(StrEnum):
    """What is known of the network without one head. Only PASSED is proof."""

    PASSED = "passed"
    FAILED = "failed"
    OUTDATED = "outdated"
    REHEARSED = "rehearsed"
    NEVER = "never"


@dataclass(frozen=True)
class Proof:
    """A head's standing, with the same in words, and the time of the drill that it rests on."""

    standing: Standing
    words: str
    time: str | None = None


@dataclass(frozen=True)
class _Entry:
    passed: bool
    time: str
    # A digest of the places and choices of the nodes that took part.
    routes: str
    # The MACs of each of those nodes.
    boards: dict[str, list[str]]
    # The stamps of those that were stale, and so may not have run the plan's routes.
    stale: dict[str, list[str]]


class DrillRecord:
    """The drills of a deployment, set against its plan and its boards as they are now."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment = deployment
        self._plan = deployment.plan
        self._path = deployment.path / DRILLS_FILE
        # Reading first finds a damaged file before a drill has taken its minutes.
        self._tables = _read(self._path)
        self._macs: dict[str, list[str]] = defaultdict(list)
        self._stamps: dict[str, list[str]] = defaultdict(list)
        for mac, board in sorted(deployment.boards().items()):
            self._macs[board.node].append(mac)
            self._stamps[board.node].append(board.stamp)

    def proofs(self) -> dict[str, Proof]:
        """The standing of every head, and of each gateway that has been drilled."""
        drilled = [g.id for g in self._plan.site.gateways if g.id in self._tables[_DRILLS]]
        return {node: self._proof(node) for node in [*self._heads, *drilled]}

    def untested(self) -> list[str]:
        """The heads that have not passed since their routes or boards changed."""
        return [head for head in self._heads if self._proof(head).standing is not Standing.PASSED]

    def summary(self) -> str:
        """One sentence on how much of the plant's redundancy is proved."""
        untested, count = self.untested(), len(self._heads)
        if not untested:
            return f"All {count:,} heads have passed a drill with their present routes and boards."
        return (
            f"{len(untested):,} of {count:,} heads have not passed a drill with their present "
            f"routes and boards: {listing(untested)}."
        )

    def add(self, outcomes: Mapping[str, bool], *, rehearsal: bool = False) -> None:
        """Keep whether each of these nodes passed, in place of its last verdict of that kind."""
        entries = {node: self._entry(node, passed, rehearsal) for node, passed in outcomes.items()}
        with locked(self._deployment.path, DRILLS_FILE):
            self._tables = _read(self._path)
            self._tables[_REHEARSALS if rehearsal else _DRILLS].update(entries)
            _write(self._path, self._tables)

    def _entry(self, node: str, passed: bool, rehearsal: bool) -> _Entry:
        involved = [] if rehearsal else sorted(self._plan.involved(node))
        return _Entry(
            passed,
            datetime.now().astimezone().isoformat(timespec="seconds"),
            self._routes(node),
            boards={each: self._macs[each] for each in involved},
            stale={each: self._stamps[each] for each in involved if each in self._stale},
        )

    def _proof(self, node: str) -> Proof:
        drill = self._tables[_DRILLS].get(node)
        if drill is None:
            return self._rehearsal(node)
        day = drill.time.partition("T")[0]
        if any(is_virtual(mac) for macs in drill.boards.values() for mac in macs):
            day += " in the lab"
        if not drill.passed:
            return Proof(Standing.FAILED, f"FAILED on {day}", drill.time)
        if change := self._change_since(node, drill):
            return Proof(Standing.OUTDATED, f"passed on {day}, before {change}", drill.time)
        return Proof(Standing.PASSED, f"passed on {day}", drill.time)

    def _rehearsal(self, node: str) -> Proof:
        rehearsal = self._tables[_REHEARSALS].get(node)
        if rehearsal is None or rehearsal.routes != self._routes(node):
            return Proof(Standing.NEVER, "never drilled")
        outcome = "passed" if rehearsal.passed else "FAILED"
        return Proof(Standing.REHEARSED, f"never drilled; {outcome} a rehearsal", rehearsal.time)

    def _change_since(self, node: str, drill: _Entry) -> str | None:
        if drill.routes != self._routes(node):
            return "its routes changed"
        if replaced := [each for each, macs in drill.boards.items() if macs != self._macs[each]]:
            return f"the board of {listing(replaced, 3)} changed"
        if updated := [each for each, was in drill.stale.items() if was != self._stamps[each]]:
            return f"the update of {listing(updated, 3)}"
        return None

    def _routes(self, node: str) -> str:
        plan, network = self._plan, self._plan.site.network
        involved = [plan.points[each] for each in sorted(self._plan.involved(node))]
        facts = [
            [network.radio, network.radio_channel, plan.site.rules.max_load],
            [[p.id, _millimetres([p.x, p.y, p.z or 0]), plan.choices.get(p.id)] for p in involved],
        ]
        return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]

    @property
    def _heads(self) -> list[str]:
        return [head.id for head in self._plan.heads]

    @cached_property
    def _stale(self) -> set[str]:
        return {node for node, state in self._deployment.status().items() if state == "stale"}


def _millimetres(metres: Collection[float]) -> list[int]:
    """Whole numbers, so that a place has one digest however plan.json spells it."""
    return [round(1000 * each) for each in metres]


def _read(path: Path) -> dict[str, dict[str, _Entry]]:
    content = read_versioned(path, FORMAT) if path.exists() else {}
    top = Fields(content, str(path))
    tables = {name: top.table(name) for name in (_DRILLS, _REHEARSALS)}
    return {
        name: {node: _read_entry(table.table(node, required=True)) for node in table.values}
        for name, table in tables.items()
    }


def _read_entry(fields: Fields) -> _Entry:
    def lists_by_node(key: str) -> dict[str, list[str]]:
        table = fields.table(key)
        return {
            node: table.items(node, lambda item: isinstance(item, str), "a list of texts")
            for node in table.values
        }

    return _Entry(
        fields.get("passed", lambda value: isinstance(value, bool), "true or false"),
        fields.text("time"),
        fields.text("routes"),
        lists_by_node("boards"),
        lists_by_node("stale"),
    )


def _write(path: Path, tables: dict[str, dict[str, _Entry]]) -> None:
    content: dict[str, Any] = {"format": FORMAT}
    for name, entries in tables.items():
        content[name] = {node: asdict(entry) for node, entry in entries.items()}
    write_atomic(path, json.dumps(content, ensure_ascii=False) + "\n")

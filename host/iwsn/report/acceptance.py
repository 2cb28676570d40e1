"""A drill's verdicts in words, and as a page to print, sign and file.

People sign this page, so it claims no more than was drilled: each head counts once, the rest of the
plant is named, and what was not measured has no figure.
"""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from importlib.metadata import version

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.events import Verdict
from iwsn.files import read_bytes
from iwsn.report.html import page, table, tag
from iwsn.text import counted, listing

_METHOD = (
    "Each head or gateway was taken out in turn, and judged from the traffic at the gateways "
    "alone. It passed if every sensor behind it was heard while it was out, no sequence number was "
    "missing, no head carried more than its limit, and every node went back to it. Failover is the "
    "time from the first unanswered send until that reading reached a gateway, for the worst node."
)
_NOT_MEASURED = "not measured"


@dataclass
class DrillRun:
    """One run of drills. `chosen` are the nodes to take out, and `conditions` say on what."""

    deployment: Deployment
    chosen: Sequence[str]
    conditions: str
    rehearsal: bool = False
    verdicts: list[Verdict] = field(default_factory=list)
    started: datetime = field(default_factory=lambda: datetime.now().astimezone())

    @property
    def drilled(self) -> list[str]:
        """The nodes that were really taken out, each once."""
        return _each_once([v for v in self.verdicts if v.drilled])

    @property
    def failed(self) -> list[str]:
        return _each_once([v for v in self.verdicts if v.drilled and not v.passed])

    @property
    def passed(self) -> bool:
        return len(self.verdicts) == len(self.chosen) and all(v.passed for v in self.verdicts)

    @property
    def heads_left_out(self) -> list[str]:
        drilled = set(self.drilled)
        return [head.id for head in self.deployment.plan.heads if head.id not in drilled]

    def conclusion(self) -> str:
        sentences = [self._outcome(), *self._obstacles(), *self._coverage()]
        if self.rehearsal:
            sentences.append("This was a rehearsal in the simulator, with no boards.")
        return " ".join(sentences)

    def count(self, nodes: Collection[str]) -> str:
        """Such as '3 heads and 1 gateway'."""
        roles = [self.deployment.plan.roles[node] for node in nodes]
        kinds = [counted(roles.count(role), role) for role in ("head", "gateway") if role in roles]
        return " and ".join(kinds)

    def _outcome(self) -> str:
        drilled = self.count(self.drilled)
        if not drilled:
            return "NOT DRILLED: nothing could be taken out, so nothing is proved."
        if self.failed:
            failed = listing(self.failed)
            return f"FAILED: redundancy does not hold for {failed}, of {drilled} drilled."
        if not self.passed:
            asked = self.count(set(self.chosen))
            return f"INCOMPLETE: {drilled} passed, but not every drill of the {asked} was run."
        failovers = [v.failover_ms for v in self.verdicts if has_failover(v)]
        failover = f"failover at most {max(failovers)} ms, " if failovers else ""
        peak_load = max(v.peak_load for v in self.verdicts)
        return f"PASSED: {drilled} drilled, no reading lost, {failover}peak load {peak_load}."

    def _obstacles(self) -> list[str]:
        missed = [v for v in self.verdicts if not v.drilled]
        if not missed:
            return []
        first = missed[0]
        return [f"Could not drill {listing(_each_once(missed))}. For {first.head}: {_why(first)}."]

    def _coverage(self) -> list[str]:
        total, left_out = len(self.deployment.plan.heads), self.heads_left_out
        if not left_out:
            return ["That is every head of the plant."]
        if not self.drilled:
            return []
        covered = f"That covers {total - len(left_out):,} of the plant's {counted(total, 'head')}."
        return [covered, f"Not drilled: {listing(left_out)}."]


def has_failover(verdict: Verdict) -> bool:
    """Whether every reading behind the node found another way, so that there is a time to give."""
    return verdict.drilled and verdict.affected > 0 and not verdict.stranded


def has_loss_count(verdict: Verdict) -> bool:
    """Whether the sensors behind the node were heard, so that a lost reading would have shown."""
    return verdict.lost > 0 or (verdict.drilled and not verdict.stranded)


def verdict_in_words(verdict: Verdict) -> str:
    """For a terminal: one line, and another for the nodes that moved."""
    if not verdict.drilled:
        return f"{verdict.head}: {_result(verdict)}"
    figures = []
    if has_failover(verdict):
        figures.append(f"failover {verdict.failover_ms} ms")
    if has_loss_count(verdict):
        figures.append(f"{counted(verdict.lost, 'reading')} lost")
    figures.append(f"peak load {verdict.peak_load}")
    if verdict.return_s is not None:
        figures.append(f"all back in {verdict.return_s:g} s")
    moves = ", ".join(f"{node} -> {head}" for node, head in sorted(verdict.moved.items()))
    return f"{verdict.head}: {_result(verdict)}; {', '.join(figures)}\n  moved: {moves or 'nobody'}"


def acceptance_report(run: DrillRun) -> str:
    title = "Redundancy drill: " + ("rehearsal" if run.rehearsal else "acceptance report")
    return page(
        "Redundancy drill",
        tag("h1", title),
        tag("p", run.conclusion(), class_="good" if run.passed else "alert"),
        table((), _facts(run)),
        tag("h2", "Results"),
        _results(run),
        tag("p", _METHOD, class_="fine"),
        tag("h2", "Sign-off"),
        table(
            ("", "Name", "Date", "Signature"),
            [(role, "", "", "") for role in ("Tested by", "Witnessed by")],
        ),
    )


def _facts(run: DrillRun) -> list[tuple[str, str]]:
    deployment, plan = run.deployment, run.deployment.plan
    network, left_out = plan.site.network, run.heads_left_out
    drilled = f"{len(plan.heads) - len(left_out):,} of {counted(len(plan.heads), 'head')}"
    if gateways := [node for node in run.drilled if plan.roles[node] == "gateway"]:
        drilled += f", and {len(gateways)} of {counted(len(plan.site.gateways), 'gateway')}"
    return [
        ("Started", run.started.isoformat(" ", "seconds")),
        ("Run on", run.conditions),
        ("Deployment", f"{deployment.path.resolve().name} (network {deployment.book.network})"),
        ("plan.json, SHA-256", hashlib.sha256(read_bytes(deployment.path / PLAN_FILE)).hexdigest()),
        (
            "Network",
            f"{counted(len(plan.site.sensors), 'sensor')}, {counted(len(plan.heads), 'head')}, "
            f"load limit {plan.site.rules.max_load}",
        ),
        (
            "Radio",
            f"{network.radio_name}, channel {network.radio_channel}, "
            f"a reading every {network.period:g} s",
        ),
        ("Drilled", drilled),
        ("Heads not drilled", ", ".join(left_out) or "none"),
        ("Tool", f"iwsn {version('iwsn')}"),
    ]


def _results(run: DrillRun) -> object:
    # A rehearsal has touched none of the boards that the folder lists.
    inventory = {} if run.rehearsal else run.deployment.boards()
    boards = {record.node: mac for mac, record in inventory.items()}
    rows = [
        {
            "Node": verdict.head,
            "Role": run.deployment.plan.roles[verdict.head],
            "Board": boards.get(verdict.head, ""),
            "Result": _result(verdict),
            "Out for": f"{verdict.outage_s:g} s" if verdict.drilled else "",
            "Sensors behind": verdict.affected,
            "Moved": ", ".join(f"{node} \u2192 {head}" for node, head in verdict.moved.items()),
            "Failover": f"{verdict.failover_ms} ms" if has_failover(verdict) else _NOT_MEASURED,
            "Lost": verdict.lost if has_loss_count(verdict) else _NOT_MEASURED,
            "Peak load": verdict.peak_load if verdict.drilled else _NOT_MEASURED,
            "Return": "" if verdict.return_s is None else f"{verdict.return_s:g} s",
        }
        for verdict in run.verdicts
    ]
    return table(list(rows[0]), [list(row.values()) for row in rows])


def _result(verdict: Verdict) -> str:
    if verdict.passed:
        return "passed"
    return f"{'FAILED' if verdict.drilled else 'NOT DRILLED'}: {_why(verdict)}"


def _why(verdict: Verdict) -> str:
    return "; ".join(reason.removeprefix("not drilled: ") for reason in verdict.reasons)


def _each_once(verdicts: Sequence[Verdict]) -> list[str]:
    return list(dict.fromkeys(verdict.head for verdict in verdicts))

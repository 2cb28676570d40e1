"""A drill's verdicts as a page to print, sign and file."""

import hashlib
from collections.abc import Sequence
from datetime import datetime
from importlib.metadata import version

from iwsn.deployment.folder import PLAN_FILE, Deployment
from iwsn.events import Verdict
from iwsn.files import read_bytes
from iwsn.report.html import page, table, tag
from iwsn.text import counted

_METHOD = (
    "Each head was taken out in turn, and judged from the traffic at the gateway alone. It passed "
    "if every sensor behind it was heard while it was out, no sequence number was missing, no head "
    "carried more than its limit, and every node went back to it. Failover is the time from the "
    "first unanswered send until that reading reached a gateway, for the worst node."
)


def conclusion(verdicts: Sequence[Verdict], planned: int) -> str:
    failed = sum(not verdict.passed for verdict in verdicts)
    if failed:
        drilled = counted(len(verdicts), "head")
        return f"FAILED: redundancy does not hold for {failed} of {drilled} drilled."
    if len(verdicts) < planned:
        return f"INCOMPLETE: stopped after {len(verdicts)} of {counted(planned, 'head')}."
    worst = max(v.failover_ms for v in verdicts)
    peak = max(v.peak_load for v in verdicts)
    return (
        f"PASSED: {counted(len(verdicts), 'head')} drilled, no reading lost, "
        f"failover at most {worst} ms, peak load {peak}."
    )


def acceptance_report(
    deployment: Deployment, verdicts: Sequence[Verdict], planned: int, started: datetime, how: str
) -> str:
    plan = deployment.plan
    text = conclusion(verdicts, planned)
    network = plan.site.network
    boards = {record.node: mac for mac, record in deployment.boards().items()}
    facts = [
        ("Started", started.isoformat(" ", "seconds")),
        ("Run on", how),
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
        ("Drilled", f"{len(verdicts)} of {counted(len(plan.heads), 'head')}"),
        ("Tool", f"iwsn {version('iwsn')}"),
    ]
    rows = [
        (
            v.head,
            boards.get(v.head, ""),
            "passed" if v.passed else f"FAILED: {'; '.join(v.reasons)}",
            f"{v.outage_s:g} s",
            v.affected,
            ", ".join(f"{node} \u2192 {head}" for node, head in v.moved.items()),
            f"{v.failover_ms} ms",
            v.lost,
            v.peak_load,
            "" if v.return_s is None else f"{v.return_s:g} s",
        )
        for v in verdicts
    ]
    return page(
        "Redundancy drill",
        tag("h1", "Redundancy drill: acceptance report"),
        tag("p", text, class_="good" if text.startswith("PASSED") else "alert"),
        table((), facts),
        tag("h2", "Results"),
        table(
            (
                "Head",
                "Board",
                "Result",
                "Out for",
                "Sensors behind",
                "Moved",
                "Failover",
                "Lost",
                "Peak load",
                "Return",
            ),
            rows,
        ),
        tag("p", _METHOD, class_="fine"),
        tag("h2", "Sign-off"),
        table(
            ("", "Name", "Date", "Signature"),
            [(role, "", "", "") for role in ("Tested by", "Witnessed by")],
        ),
    )

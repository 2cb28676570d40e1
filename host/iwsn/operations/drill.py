"""Drilling heads one after another, so that only one is out at a time."""

from collections.abc import Callable, Iterator, Sequence

from iwsn.deployment.drill_record import DrillRecord
from iwsn.events import Verdict
from iwsn.monitor.source import LiveNetwork, Network
from iwsn.operations.outage import Drill
from iwsn.operations.readiness import settle
from iwsn.site.rhythm import can_get_crowded
from iwsn.text import listing


def run_drills(
    network: Network,
    heads: Sequence[str],
    *,
    manual: bool = False,
    note: Callable[[str], None] = lambda text: None,
    blame: Callable[[str], list[str]] = lambda node: [],
) -> Iterator[Verdict]:
    """Drill each head or gateway in turn. With `manual`, `note` says when to cut the power.

    The verdicts of boards go to the store, and to the folder's record of drills. `blame` names the
    bad links around a head that fails, where the air is known.
    """
    record = DrillRecord(network.deployment) if isinstance(network, LiveNetwork) else None
    crowded = can_get_crowded(network.view.plan.site)
    failed: set[str] = set()
    note("Waiting for the network to settle.")
    settle(network)
    for head in heads:
        verdict = Drill(network, head, note, crowded=crowded).run(manual)
        if not verdict.passed and (links := blame(head)):
            verdict.links_at_fault = links
            verdict.reasons.append(f"links at fault: {listing(links)}")
        verdict.received = round(network.now, 3)
        if isinstance(network, LiveNetwork):
            network.keep(verdict)
            network.poll(0)
        if record and verdict.drilled:
            # A head that is drilled again in one run has passed only if it passed every time.
            if not verdict.passed:
                failed.add(head)
            record.add({head: head not in failed})
        yield verdict

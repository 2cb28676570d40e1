"""Drilling heads one after another, so that only one is out at a time."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest

from iwsn.deployment.drill_record import DrillRecord
from iwsn.events import Verdict
from iwsn.monitor.source import LiveNetwork, Network
from iwsn.operations.outage import Drill
from iwsn.operations.readiness import settle
from iwsn.plan.model import Plan
from iwsn.site.rhythm import can_get_congested
from iwsn.text import listing

# Names the bad links around a head, where the air is known.
Blame = Callable[[str], list[str]]


def run_drills(
    network: Network,
    heads: Sequence[str],
    *,
    manual: bool = False,
    note: Callable[[str], None] = lambda text: None,
    blame: Blame = lambda node: [],
) -> Iterator[Verdict]:
    """Drill each head or gateway in turn. With `manual`, `note` says when to cut the power.

    The verdicts of boards go to the store, and to the folder's record of drills.
    """
    record = DrillRecord(network.deployment) if isinstance(network, LiveNetwork) else None
    congested = can_get_congested(network.view.plan.site)
    failed: set[str] = set()
    note("Waiting for the network to settle.")
    settle(network)
    for head in heads:
        with Drill(network, head, note, congested=congested) as drill:
            drill.take_out(manual=manual)
            verdict = _with_blame(drill.see_return(), blame)
        if isinstance(network, LiveNetwork):
            network.keep(verdict)
            network.poll(0)
        if record and verdict.drilled:
            # A head that is drilled again in one run has passed only if it passed every time.
            if not verdict.passed:
                failed.add(head)
            record.add({head: head not in failed})
        yield verdict


def run_drills_back_to_back(
    network: Network, heads: Sequence[str], blame: Blame
) -> Iterator[Verdict]:
    """As `run_drills`, in little over half the time, for a rehearsal.

    Nearly half of a drill is the wait for the nodes to return. Here the next outage begins during
    that wait, in a part of the network that the last one left alone. The verdicts still come in
    the order of `heads`.
    """
    plan = network.view.plan
    congested = can_get_congested(plan.site)
    settle(network)
    verdicts: dict[int, Verdict] = {}
    next_to_yield = 0
    for series in _series(plan, heads):
        drills = [Drill(network, heads[i], lambda text: None, congested=congested) for i in series]
        drills[0].take_out()
        for index, drill, following in zip_longest(series, drills, drills[1:]):
            with drill:
                if following:
                    following.take_out()
                verdicts[index] = _with_blame(drill.see_return(), blame)
            while next_to_yield in verdicts:
                yield verdicts.pop(next_to_yield)
                next_to_yield += 1


def _series(plan: Plan, heads: Sequence[str]) -> Iterator[list[int]]:
    """Places in `heads`, in series in which each head is apart from the one before it."""
    involved = {head: plan.involved(head) for head in heads}
    backups = {head: _backups(plan, head) for head in heads}

    def are_apart(one: str, other: str) -> bool:
        crossing = one in involved[other] or other in involved[one]
        return not crossing and not backups[one] & backups[other]

    waiting = list(range(len(heads)))
    while waiting:
        series = [waiting.pop(0)]
        while apart := [each for each in waiting if are_apart(heads[series[-1]], heads[each])]:
            waiting.remove(apart[0])
            series.append(apart[0])
        yield series


def _backups(plan: Plan, head: str) -> set[str | None]:
    """The heads that take this head's sensors in. Each has a spare slot for one outage only."""
    sensors = [node for node in plan.behind[head] if plan.roles[node] == "sensor"]
    return {plan.first_live(node, dead=head) for node in sensors if plan.choices[node][0] == head}


def _with_blame(verdict: Verdict, blame: Blame) -> Verdict:
    if not verdict.passed and (links := blame(verdict.head)):
        verdict.links_at_fault = links
        verdict.reasons.append(f"links at fault: {listing(links)}")
    return verdict

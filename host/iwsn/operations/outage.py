"""Take a head away, and judge from the traffic alone whether the network does without it."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Self

from iwsn.events import Event, Gap, Reading, Status, Verdict, sent_at
from iwsn.monitor.source import Network, wait_until
from iwsn.operations.readiness import is_ready
from iwsn.plan.model import Plan
from iwsn.text import counted, listing
from iwsn_node.timing import MAX_SILENCE_S, packing_ms, probe_interval_ms

_log = logging.getLogger(__name__)

# Beyond a sensor's longest quiet spell: time to fail over, and to send again what died in the head.
_MARGIN_S = 4
_COMMAND_TRIES = 15
_MANUAL_WAIT_S = 900


def _packing_s(plan: Plan, sensors: list[str]) -> float:
    """How long heads may hold these sensors' readings back in a congested network."""
    period = plan.site.network.period
    hops = max((plan.hops.get(plan.choices[sensor][0], 0) for sensor in sensors), default=0)
    return hops * packing_ms(probe_interval_ms(round(1000 * period))) / 1000


class Drill:
    """One head or gateway, taken out once. Call `take_out`, and then `see_return`."""

    def __init__(
        self, network: Network, head: str, note: Callable[[str], None], *, congested: bool
    ) -> None:
        self._network = network
        self._view = network.view
        self._head = head
        self._note = note
        self._plan = plan = network.view.plan
        behind = plan.behind.get(head, [])
        self._behind = set(behind)
        self._sensors = [node for node in behind if plan.roles[node] == "sensor"]
        self._children = [node for node in behind if plan.choices[node][0] == head]
        self._verdict = Verdict(head, affected=len(self._sensors))
        rhythms = [self._view.rhythm(node) for node in self._sensors or [head]]
        quiet_s = max(rhythm.quiet_s for rhythm in rhythms)
        packing_s = _packing_s(plan, self._sensors) if congested else 0.0
        self._outage_s = math.ceil(quiet_s + packing_s) + _MARGIN_S
        status_s = max(rhythm.status_s for rhythm in (*rhythms, self._view.rhythm(head)))
        self._patience_s = 2 * status_s + 2 * _MARGIN_S
        self._first_delay_ms = 0
        self._rescued: set[str] = set()
        self._start = self._end = math.inf
        self._obeyed = self._head_heard = False
        self._delivered: set[str] = set()
        self._caught_up: set[str] = set()
        self._restarted: set[str] = set()
        self._boots: dict[str, int] = {}
        self._is_over = False  # the outage

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._observe in self._view.watchers:
            self._view.watchers.remove(self._observe)

    def take_out(self, *, manual: bool = False) -> None:
        """Return when the outage is over, or when it is clear that there can be none."""
        verdict = self._verdict
        network = self._network
        if self._outage_s > MAX_SILENCE_S and not manual:
            verdict.reasons.append(
                f"not drilled: its sensors sleep for longer than the {MAX_SILENCE_S} s that a "
                "command can silence it. Use --manual"
            )
            return
        nodes = [self._head, *sorted(self._behind)]
        if not wait_until(
            network, lambda: all(is_ready(network, n) for n in nodes), self._patience_s
        ):
            unready = [node for node in nodes if not is_ready(network, node)]
            verdict.reasons.append(
                f"not drilled: {listing(unready)} not heard, not on the planned head, or behind"
            )
            return
        latest = (self._view.nodes[node].latest for node in self._sensors)
        self._boots = {event.node: event.boot for event in latest if event}
        self._view.watchers.append(self._observe)
        if not (self._cut_by_hand() if manual else self._cut_by_command()):
            cause = "was never seen to stop" if manual else "did not obey the command"
            verdict.reasons.append(f"not drilled: {self._head} {cause}")
            return
        # Where probes found the head dead before any reading did, no reading was held up by it.
        verdict.failover_ms = verdict.failover_ms or self._first_delay_ms
        verdict.outage_s = round(self._end - self._start, 1)
        verdict.stranded = [node for node in self._sensors if node not in self._delivered]
        # A guest that a lossy link sent elsewhere for a moment is in the heads' own counts already.
        carried = Counter(self._view.nodes[sensor.id].head for sensor in self._plan.site.sensors)
        verdict.peak_load = max(
            [verdict.peak_load, *(carried[head] for head in verdict.moved.values())]
        )
        if manual:
            self._note(f"Now restore the power to {self._head}.")
            network.excuse([self._head], _MANUAL_WAIT_S)
            self._wait(self._head_is_back, _MANUAL_WAIT_S)
            network.excuse([self._head], 0)
            self._end = network.now
        self._caught_up.clear()
        self._is_over = True

    def see_return(self) -> Verdict:
        """Wait for every node to come back and catch up, and judge the whole."""
        if self._is_over:
            self._watch_the_return()
            self._judge()
        self._verdict.received = round(self._network.now, 3)
        return self._verdict

    def _wait(self, condition: Callable[[], object], seconds: float) -> bool:
        return wait_until(self._network, condition, seconds)

    def _cut_by_command(self) -> bool:
        for _ in range(_COMMAND_TRIES):
            self._network.silence(self._head, self._outage_s)
            if self._wait(lambda: self._obeyed, 1):
                _log.debug("%s: silent by command, for %d s", self._head, self._outage_s)
                self._wait(lambda: False, self._end - self._network.now)
                return True
        return False

    def _cut_by_hand(self) -> bool:
        """The head is out once a child has left it or it has fallen silent, and stays unheard."""
        self._note(f"Now cut the power to {self._head}.")
        network = self._network
        deadline = network.now + _MANUAL_WAIT_S
        network.excuse([self._head], _MANUAL_WAIT_S + self._outage_s)

        def gone() -> bool:
            left = any(self._view.nodes[child].head != self._head for child in self._children)
            return left or self._view.is_silent(self._head, network.now)

        while self._wait(gone, deadline - network.now):
            self._start = network.now
            self._end = network.now + self._outage_s
            self._head_heard = False
            self._delivered.clear()
            if not self._wait(lambda: self._head_heard, self._outage_s):
                return True
            self._start = self._end = math.inf
            self._verdict.moved.clear()
        network.excuse([self._head], 0)
        return False

    def _head_is_back(self) -> bool:
        status = self._view.nodes[self._head].status
        return status is not None and sent_at(status) > self._start and not status.going_silent

    def _away(self) -> list[str]:
        nodes = self._view.nodes
        head = [] if self._head_is_back() else [self._head]
        return head + [child for child in self._children if nodes[child].head != self._head]

    def _have_returned(self) -> bool:
        """Whether all have been back at once. The first time, that goes into the verdict."""
        if self._verdict.return_s is None and not self._away():
            self._verdict.return_s = round(max(0.0, self._network.now - self._end), 1)
        return self._verdict.return_s is not None

    def _watch_the_return(self) -> None:
        verdict = self._verdict
        if not self._wait(self._have_returned, self._patience_s):
            verdict.reasons.append(f"{listing(self._away())} did not return")
        if not self._wait(lambda: self._caught_up >= set(self._sensors), self._patience_s):
            verdict.reasons.append(
                f"readings of {listing(sorted(set(self._sensors) - self._caught_up))} never came"
            )

    def _observe(self, event: Event) -> None:
        verdict = self._verdict
        if isinstance(event, Gap):
            verdict.lost += event.lost
        if not isinstance(event, Reading | Status):
            return
        node, sent = event.node, sent_at(event)
        if self._is_over and (node == self._head or node in self._children):
            self._have_returned()
        if isinstance(event, Status):
            verdict.peak_load = max(verdict.peak_load, event.peak_load or 0)
            if node == self._head and event.going_silent and not self._obeyed:
                self._obeyed = True
                self._start = sent
                self._end = sent + self._outage_s
        # What the head passed on just as it stopped may still come in, and proves nothing.
        during = self._start + 0.05 < sent and event.received < self._end
        # A status names the head that its node was using before it found that head dead.
        crossed = node == self._head or (isinstance(event, Reading) and event.head == self._head)
        if crossed and self._start + 1 < sent < self._end - 1:
            self._head_heard = True
        if node not in self._behind:
            return
        if self._boots.get(node, event.boot) != event.boot:
            self._restarted.add(node)
        if event.received < self._end and event.rerouted and isinstance(event, Reading):
            verdict.failover_ms = max(verdict.failover_ms, event.delay_ms)
        if during and event.rescued:  # That saves the readings, but proves nothing of the plan.
            self._rescued.add(node)
        elif during and not crossed:
            if node not in self._delivered and node in self._boots:
                self._first_delay_ms = max(self._first_delay_ms, event.delay_ms)
            self._delivered.add(node)
            if node in self._children and event.head and event.head != self._head:
                verdict.moved[node] = event.head
        if sent > self._end and event.queued == 0:
            self._caught_up.add(node)

    def _judge(self) -> None:
        verdict, limit = self._verdict, self._plan.site.rules.max_load
        stranded = [node for node in verdict.stranded if node not in self._rescued]
        peak = verdict.peak_load
        restarted, rescued = sorted(self._restarted), sorted(self._rescued)
        failures = (
            (stranded, f"{listing(stranded)} reached no gateway without {self._head}"),
            (rescued, f"{listing(rescued)} got through only by a rescue, outside the plan"),
            (verdict.lost, f"{counted(verdict.lost, 'reading')} lost"),
            (peak > limit, f"a head carried {peak} sensors, over the limit of {limit}"),
            (restarted, f"{listing(restarted)} restarted, and may have lost readings"),
            (self._head_heard, f"{self._head} was still heard during the outage"),
        )
        verdict.reasons[:0] = [reason for failed, reason in failures if failed]

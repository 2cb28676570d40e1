"""Leading a network through a survey's rounds. `iwsn_node.survey` is the nodes' side."""

import contextlib
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field

from iwsn.errors import InputError, IwsnError
from iwsn.monitor.source import LiveNetwork, Network, wait_until
from iwsn.operations.calls import Ask, NoAnswerError, Task, run_tasks
from iwsn.operations.survey.result import Count, Survey
from iwsn.protocol.room import answer_room
from iwsn.text import counted, listing
from iwsn_node import messages
from iwsn_node import survey as service

Progress = Callable[[str, float], None]

MAX_NODES = 2000
# All other sleepers stay awake until the last has been reached.
LONGEST_SLEEP_S = 3600.0
# With fewer, a link that delivers 70% could pass for one of 90%.
FEWEST_FRAMES = 24
# From 7, so that even a few nodes spread their frames over some seconds.
_PRIMES = [n for n in range(7, service.MOST_SLOTS + 1) if all(n % d for d in range(2, n))]
# For a burst, a tick of its sender's board, and what the clocks of neighbours differ by.
_TURN_MS = 35
_RENEW_S = service.LEASE_MS / 3000
_LOOK_S = 0.25
_RESTART_S = 3.0
# Beyond a node's own silence: for a rescue, and for its first status.
_MARGIN_S = 30
_DISMISS_S, _DISMISS_PER_NODE_S = 8, 0.1


def run_survey(
    network: Network,
    *,
    longest_sleep_s: float = LONGEST_SLEEP_S,
    progress: Progress = lambda status, fraction: None,
) -> Survey:
    """Measure every link between the nodes of a running network, while its readings flow.

    Sensors that sleep for longer than `longest_sleep_s` at a time are left out.
    """
    view = network.view
    if len(view.plan.roles) > MAX_NODES:
        raise InputError(
            f"the plan has {len(view.plan.roles):,} nodes, and a survey takes {MAX_NODES:,}. "
            "Split the site into several deployments."
        )
    began, plan = network.now, view.plan
    absent = {
        node: f"sleeps for longer than {longest_sleep_s:g} s"
        for node in plan.roles
        if (rhythm := view.rhythm(node)).sleep and rhythm.send_s > longest_sleep_s
    }
    unheard = _wait_for([node for node in plan.roles if node not in absent], network, progress)
    absent |= dict.fromkeys(unheard, "not heard")
    nodes = [node for node in plan.roles if node not in absent]
    rounds = math.ceil(len(nodes) / service.MOST_SLOTS)
    counts: dict[tuple[str, str], Count] = {}
    try:
        for number in range(rounds):
            present = [node for node in nodes if node not in absent]
            one = _Round(network, present, nodes[number::rounds])

            def report(status: str, fraction: float, number: int = number) -> None:
                progress(f"Round {number + 1} of {rounds}: {status}", (number + fraction) / rounds)

            absent |= one.run(report)
            counts |= one.counts()
    finally:
        _dismiss(network, nodes)
    if len(plan.roles) - len(absent) < 2:
        raise IwsnError(
            "fewer than two nodes took part, so nothing was measured: "
            f"{listing([f'{node} ({why})' for node, why in absent.items()], 3)}. See iwsn health."
        )
    counts = {pair: count for pair, count in counts.items() if absent.keys().isdisjoint(pair)}
    return Survey(plan, counts, absent, round(network.now - began, 1), _is_simulated(network))


def _is_simulated(network: Network) -> bool:
    statuses = (state.status for state in network.view.nodes.values())
    return not isinstance(network, LiveNetwork) or any(s and s.lab for s in statuses)


def _wait_for(nodes: list[str], network: Network, progress: Progress) -> list[str]:
    """Those that stay unheard. It waits for as long as more keep turning up."""
    view, missing = network.view, list(nodes)

    def some_turn_up() -> bool:
        progress(f"Waiting to hear from {counted(len(missing), 'node')}.", 0)
        before, now = len(missing), network.now
        missing[:] = [n for n in missing if view.nodes[n].heard is None or view.is_silent(n, now)]
        return len(missing) < before

    while missing:
        longest = max(rhythm.status_s + rhythm.backed_off_s for rhythm in map(view.rhythm, missing))
        if not wait_until(network, some_turn_up, longest + _MARGIN_S):
            break
    return missing


def _dismiss(network: Network, nodes: list[str]) -> None:
    """Let the sleepers sleep. Whoever misses this leaves when its lease runs out."""
    deadline = network.now + _DISMISS_S + _DISMISS_PER_NODE_S * len(nodes)

    def end(node: str) -> Task[None]:
        yield Ask(node, messages.SURVEY, bytes([service.END]))

    def mind_the_time() -> None:
        if network.now > deadline:
            raise NoAnswerError

    with contextlib.suppress(IwsnError):
        run_tasks(network, {node: end(node) for node in nodes}, after_poll=mind_the_time)


@dataclass
class _Tally:
    """What one node says of a round."""

    sent: int = 0
    heard: dict[int, dict[str, int]] = field(default_factory=dict)  # by slot


class _Round:
    """All `nodes` listen, and those of `senders` that are among them send."""

    def __init__(self, network: Network, nodes: list[str], senders: list[str]) -> None:
        self._network = network
        self._token = secrets.token_bytes(4)
        self._slots = {node: slot for slot, node in enumerate(n for n in senders if n in nodes)}
        self._size = next(prime for prime in _PRIMES if prime >= len(self._slots))
        settings = network.view.plan.site.network
        uart_ms = service.uart_ms({"kind": settings.radio, "baud": settings.baud})
        self._turn_ms = _TURN_MS + (service.BURST - 1) * uart_ms
        self._most = (answer_room(network.view.plan) - service.SENT.size) // service.HEARD.size
        # Those that the others are waiting for, at each stage.
        self._joining, self._sending, self._telling = set(nodes), set(nodes), set(nodes)
        self._nodes = nodes
        self._ends = 0.0
        self._tallies: dict[str, _Tally] = {}

    def run(self, progress: Progress) -> dict[str, str]:
        """Returns those that dropped out, and why."""
        tasks = {node: self._take_part(node) for node in self._nodes}
        results = run_tasks(self._network, tasks, after_poll=lambda: progress(*self._progress()))
        return {node: str(error) for node, error in results.items() if error}

    def counts(self) -> dict[tuple[str, str], Count]:
        """By sender and listener, wherever anything arrived."""
        senders = {slot: node for node, slot in self._slots.items() if node in self._tallies}
        counts = {}
        for listener, tally in self._tallies.items():
            for slot, heard in tally.heard.items():
                if heard["frames"] and (sender := senders.get(slot)):
                    chances = max(self._tallies[sender].sent - heard["excused"], heard["frames"])
                    counts[sender, listener] = Count(chances, heard["frames"], heard["rssi"])
        return counts

    def _is_measuring(self) -> bool:
        return bool(self._sending) or self._network.now < self._ends

    def _progress(self) -> tuple[str, float]:
        if self._joining:
            return f"waiting for {listing(sorted(self._joining), 3)} to join.", 0
        if self._is_measuring():
            length = service.round_ms(self._size, self._turn_ms) / 1000
            done = 1 - (self._ends - self._network.now) / length if self._ends else 0
            return f"measuring for {length:.0f} s.", 0.9 * min(done, 1)
        return f"collecting from {counted(len(self._telling), 'node')}.", 0.9

    def _take_part(self, node: str) -> Task[None]:
        try:
            while not (yield self._join(node)):
                yield _RESTART_S
            self._joining.remove(node)
            yield from self._stay(node, lambda: bool(self._joining))
            answer = yield from self._ask(node, service.GO)
            ends = self._network.now + service.LEFT.unpack(answer)["ms"] / 1000
            self._ends = max(self._ends, ends)
            self._sending.remove(node)
            yield from self._stay(node, self._is_measuring)
            self._tallies[node] = yield from self._collect(node)
            self._telling.remove(node)
            yield from self._stay(node, lambda: bool(self._telling))
        except NoAnswerError:
            raise IwsnError("stopped answering") from None
        finally:
            for stage in (self._joining, self._sending, self._telling):
                stage.discard(node)

    def _join(self, node: str) -> Ask:
        slot = self._slots.get(node, service.NO_SLOT)
        part = service.PART.pack(slots=self._size, slot=slot, turn_ms=self._turn_ms)
        return Ask(node, messages.SURVEY, bytes([service.JOIN]) + self._token + part)

    def _ask(self, node: str, order: int, arguments: bytes = b"") -> Task[bytes]:
        answer = yield Ask(node, messages.SURVEY, bytes([order]) + self._token + arguments)
        if not answer:
            raise IwsnError("restarted")
        return answer

    def _stay(self, node: str, waiting: Callable[[], bool]) -> Task[None]:
        """Keep the node's lease alive."""
        renewed = self._network.now
        while waiting():
            yield _LOOK_S
            if self._network.now - renewed > _RENEW_S:
                renewed = self._network.now
                with contextlib.suppress(IwsnError):  # The next request will settle its fate.
                    yield from self._ask(node, service.STAY)

    def _collect(self, node: str) -> Task[_Tally]:
        tally, more = _Tally(), True
        while more:
            page = service.PAGE.pack(first=max(tally.heard, default=-1) + 1, most=self._most)
            answer = yield from self._ask(node, service.TELL, page)
            tally.sent = service.SENT.unpack(answer)["frames"]
            starts = range(service.SENT.size, len(answer), service.HEARD.size)
            more = len(starts) == self._most
            tally.heard |= {h["slot"]: h for h in (service.HEARD.unpack(answer, s) for s in starts)}
        excused = max((heard["excused"] for heard in tally.heard.values()), default=0)
        listened = service.PASSES * service.BURST - excused
        if listened < FEWEST_FRAMES or (node in self._slots and tally.sent < FEWEST_FRAMES):
            raise IwsnError("too busy in read()")
        return tally
